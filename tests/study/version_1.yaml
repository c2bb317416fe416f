# Every key of the first version of the format. Later versions must read it alike.
version: 1
model:
  covariates: [group]
  states:
    X:
      drift: mu + shift * (group == "treated")
      diffusion: sigma
      initial: 0
  parameters:
    mu: {value: 1}
    shift: {value: 0.5}
    sigma: {value: 0.3, lower: 0}
replicates: 3
seed: 7
designs:
  listed:
    units: 4
    times: [0, 0.5, 1.5, 2]
    covariates: {group: [control, treated]}
  spaced:
    units: 6
    times: {start: 0, stop: 2.5, count: 6}
    covariates: {group: [control, control, treated]}
    parameters: {sigma: 0.25}
  tabled:
    table:
      rat: [a, a, a, b, b]
      time: [0, 1, 3, 0, 2]
      group: [control, control, treated, treated, treated]
    read: {unit: rat}
    units: 4
simulator: {name: euler, step: 0.25}
methods:
  full: [density=euler, optimizer.iterations=50]
  pooled:
    model:
      states:
        Y: {drift: mu, diffusion: sigma}
      parameters:
        mu: {value: 2}
        sigma: {value: 1, lower: 0}
    columns: {Y: X}
    overrides: [density=euler, uncertainty=none]
start: perturbed
