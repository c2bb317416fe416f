# Every key of format version 1. Files like this one must load for ever: never edit it.
version: 1
covariates: [weight, sex]
states:
  share: {domain: [0, 1], drift: k * (m - share), diffusion: [s * share * (1 - share), 0], initial: Beta(2, 3)}
  level:
    domain: positive
    drift: -rate * max(0, level) + responds * (sex == "F")
    diffusion: [c, s]
    initial: weight / 70
parameters:
  k: {value: 0.5, fixed: true}
  m: {value: 0.4, lower: 0, upper: 1}
  s: {value: 1e-1, lower: 0, upper: inf}
  p: {value: 0.3, lower: 0, upper: 1}
  rho: -0.2
effects:
  c: Normal(0, s)
  r: LogNormal(0, s)
  responds: Discrete([0, 1], [1 - p, p])
define:
  rate: half * r
  half: k / 2
require:
  - 2 * k * m >= s^2
report:
  half_life: log(2) / half
correlations:
  - [c, r, rho]
observations:
  y: Normal(share + level, s)
initial_time: -1
