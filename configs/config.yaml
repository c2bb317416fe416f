defaults:
  - density: auto
  - integrator: laplace
  - derivatives: auto
  - optimizer: newton
  - uncertainty: wald
  - executor: local
  - _self_

seed: 0
