# Two-dimensional Ornstein-Uhlenbeck process with four Gamma effects of mean one.
# From Picchini and Ditlevsen (2011), at the true values of its simulation study.
states:
  X1:
    drift: -(beta11 * b11 * (X1 - alpha1) + beta12 * b12 * (X2 - alpha2))
    diffusion: sigma1
    initial: 3
  X2:
    drift: -(beta21 * b21 * (X1 - alpha1) + beta22 * b22 * (X2 - alpha2))
    diffusion: sigma2
    initial: 3
parameters:
  alpha1: {value: 1}
  alpha2: {value: 1.5}
  beta11: {value: 3, lower: 0}
  beta12: {value: 2.5, lower: 0}
  beta21: {value: 1.8, lower: 0}
  beta22: {value: 2, lower: 0}
  sigma1: {value: 0.3, lower: 0}
  sigma2: {value: 0.5, lower: 0}
  nu11: {value: 45, lower: 0}
  nu12: {value: 100, lower: 0}
  nu21: {value: 100, lower: 0}
  nu22: {value: 25, lower: 0}
effects:
  b11: Gamma(nu11, 1 / nu11)
  b12: Gamma(nu12, 1 / nu12)
  b21: Gamma(nu21, 1 / nu21)
  b22: Gamma(nu22, 1 / nu22)
