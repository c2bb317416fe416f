# Are the posterior's draws exact where Laplace's approximation is poor? The true values' ranks should be uniform.
model: binary
replicates: 1000
seed: 1
designs:
  priors: {units: 30, times: [0, 1, 2], parameters: priors}
methods:
  posterior: [estimator=posterior, sampler.chains=2, sampler.draws=500]
