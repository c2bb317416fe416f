# What do long steps and measurement error do to each density? A double well, whose drift has a time scale of about 0.3.
# The size of the error is known. `euler` and `cfe` take the measurements for the state itself.
model:
  states:
    X: {drift: a * X - b * X^3, diffusion: s, initial: "Normal(0, 1)"}
  parameters:
    a: {value: 1.5}
    b: {value: 1, lower: 0}
    s: {value: 0.9, lower: 0}
    error: {value: 0.1, fixed: true}
  observations:
    Y: Normal(X, error)
replicates: 6
seed: 1
designs:
  step_0.05_error_0.02: {units: 12, times: {start: 0, stop: 0.5, count: 11}, parameters: {error: 0.02}}
  step_0.2_error_0.02: {units: 12, times: {start: 0, stop: 2, count: 11}, parameters: {error: 0.02}}
  step_0.8_error_0.02: {units: 12, times: {start: 0, stop: 8, count: 11}, parameters: {error: 0.02}}
  step_0.05_error_0.4: {units: 12, times: {start: 0, stop: 0.5, count: 11}, parameters: {error: 0.4}}
  step_0.2_error_0.4: {units: 12, times: {start: 0, stop: 2, count: 11}, parameters: {error: 0.4}}
  step_0.8_error_0.4: {units: 12, times: {start: 0, stop: 8, count: 11}, parameters: {error: 0.4}}
simulator: {name: euler, step: 0.001}
methods:
  euler: {model: well, columns: {X: Y}, overrides: [density=euler]}
  cfe: {model: well, columns: {X: Y}, overrides: [density=cfe]}
  kalman: [density=kalman]
  grid: [density=grid, density.tolerance=0.05]
  particle: [density=particle]
  auto: []
start: truth
