# Are the posterior's draws exact with five units and a variance near zero? The true values' ranks should be uniform.
model:
  states:
    X: {drift: rate * (level - X), diffusion: sigma, initial: 0}
  parameters:
    log_rate: {value: -0.5, prior: Normal(-0.5, 0.5)}
    sd: {value: 0.3, lower: 0, prior: Normal(0, 0.5)}
    level: {value: 2, prior: Normal(2, 1)}
    sigma: {value: 0.5, lower: 0, prior: LogNormal(-0.7, 0.4)}
  effects:
    rate: LogNormal(log_rate, sd)
  report:
    half_life: log(2) / exp(log_rate)
replicates: 1000
seed: 1
designs:
  priors: {units: 5, times: {start: 0, stop: 6, count: 7}, parameters: priors}
methods:
  posterior: [estimator=posterior, sampler.chains=2, sampler.draws=500]
