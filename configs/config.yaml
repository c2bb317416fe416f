defaults:
  - density: auto
  - integrator: laplace
  - derivatives: auto
  - optimizer: newton
  - uncertainty: wald
  - simulator: auto
  - executor: local
  - _self_

seed: 0
