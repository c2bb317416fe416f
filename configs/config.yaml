defaults:
  - estimator: maximum_likelihood
  - density: auto
  - integrator: laplace
  - derivatives: auto
  - optimizer: newton
  - sampler: adaptive
  - uncertainty: wald
  - simulator: auto
  - executor: local
  - _self_

seed: 0
# Checks of the approximations, and residuals: auto (when they are cheap), always or never.
checks: auto
