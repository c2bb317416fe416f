# How many terms does the expansion need? Each order against the exact density, as the step between times grows.
# At a step of 0.1 order 1 diverges, and its fits fail.
model: ou2d
replicates: 200
seed: 1
designs:
  step_0.0125: {units: 20, times: {start: 0, stop: 1, count: 81}}
  step_0.025: {units: 20, times: {start: 0, stop: 1, count: 41}}
  step_0.05: {units: 20, times: {start: 0, stop: 1, count: 21}}
simulator: exact
methods:
  euler: [density=euler, uncertainty=none]
  order_1: [density=cfe, density.order=1, uncertainty=none]
  order_2: [density=cfe, density.order=2, uncertainty=none]
  order_3: [density=cfe, density.order=3, uncertainty=none]
  exact: [density=exact, uncertainty=none]
