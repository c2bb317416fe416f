# Square-root (Cox-Ingersoll-Ross) process with one Beta and two log-normal effects.
# From Picchini and Ditlevsen (2011), at the true values of its simulation study.
states:
  X:
    domain: positive
    drift: -beta_i * (X - alpha - alpha_i)
    diffusion: sigma_i * sqrt(X)
    initial: 1
parameters:
  alpha: {value: 3, lower: 0}
  p_alpha: {value: 5, lower: 0}
  p_beta1: {value: 0}
  p_beta2: {value: 0.25, lower: 0}
  p_sigma1: {value: 0.1}
  p_sigma2: {value: 0.3, lower: 0}
effects:
  alpha_i: Beta(p_alpha, p_alpha, 0.1, 5)
  beta_i: LogNormal(p_beta1, p_beta2)
  sigma_i: LogNormal(p_sigma1, p_sigma2)
require:
  - 2 * beta_i * (alpha + alpha_i) >= sigma_i^2  # Feller's condition: X never reaches zero.
report:
  beta: exp(p_beta1 + p_beta2^2 / 2)
  sigma: exp(p_sigma1 + p_sigma2^2 / 2)
