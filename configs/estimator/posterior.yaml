# Draws from the posterior under the model's priors, by the sampler; the estimates are their means.
name: posterior
