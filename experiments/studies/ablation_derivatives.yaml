# The providers of derivatives should agree on every estimate, and differ only in time.
model: orange
replicates: 50
seed: 1
designs:
  M30_n20: {units: 30, times: {start: 118, stop: 1582, count: 20}}
simulator: {name: milstein, step: 1}
methods:
  sympy: [density=cfe, derivatives=sympy, uncertainty=none]
  autograd: [density=cfe, derivatives=autograd, uncertainty=none]
  finite_difference: [density=cfe, derivatives=finite_difference, uncertainty=none]
