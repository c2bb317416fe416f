# The expansion takes measurement error for system noise. From what size of error on is the filter needed?
# The paper's orange trees, measured with error. System noise adds an sd of about 7 between two times.
model:
  states:
    X:
      domain: positive
      drift: X * (A - X) / (A * tau)
      diffusion: sigma * sqrt(X)
      initial: 30
  parameters:
    phi1: {value: 195, lower: 0}
    phi3: {value: 350, lower: 0}
    sigma: {value: 0.08, lower: 0}
    sd_phi1: {value: 25, lower: 0}
    sd_phi3: {value: 52.5, lower: 0}
    noise: {value: 1, lower: 0}
  effects:
    b1: Normal(0, sd_phi1)
    b3: Normal(0, sd_phi3)
  define:
    A: phi1 + b1
    tau: phi3 + b3
  observations:
    Y: Normal(X, noise)
replicates: 200
seed: 1
designs:
  noise_0.25: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 0.25}}
  noise_0.5: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 0.5}}
  noise_1: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 1}}
  noise_2: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 2}}
  noise_4: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 4}}
  noise_6: {units: 30, times: {start: 118, stop: 1582, count: 20}, parameters: {noise: 6}}
simulator: {name: milstein, step: 1}
methods:
  cfe: {model: orange, columns: {X: Y}, overrides: [density=cfe]}
  kalman: [density=kalman]
start: truth
