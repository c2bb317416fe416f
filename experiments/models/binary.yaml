# A yes or no whose odds drift in time and differ between units. Laplace's approximation is poor for such data.
states:
  X: {drift: trend, diffusion: 0, initial: level}
parameters:
  mu: {value: 0, prior: Normal(0, 1)}
  sd: {value: 1.5, lower: 0, prior: Gamma(4, 0.5)}
  trend: {value: 0.2, prior: Normal(0, 0.5)}
effects:
  level: Normal(mu, sd)
observations:
  y: Bernoulli(expit(X))
