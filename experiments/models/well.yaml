# A particle in a double well. The expansion fails on it at long steps.
states:
  X:
    drift: a * X - b * X^3
    diffusion: s
    initial: 1
parameters:
  a: {value: 1.5}
  b: {value: 1, lower: 0}
  s: {value: 0.9, lower: 0}
