defaults:
  - density: auto
  - integrator: laplace
  - derivatives: auto
  - optimizer: newton
  - uncertainty: wald
  - _self_

seed: 0
