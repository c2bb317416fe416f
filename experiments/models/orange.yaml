# Logistic growth; the asymptote and the time scale vary between trees.
# From Picchini and Ditlevsen (2011), at the true values of its simulation study.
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
effects:
  b1: Normal(0, sd_phi1)
  b3: Normal(0, sd_phi3)
define:
  A: phi1 + b1
  tau: phi3 + b3
