# Theophylline: one-compartment oral absorption; only the concentration is observed.
covariates: [Dose]
states:
  gut:
    drift: -ka * gut
    diffusion: 0
    initial: Dose
  C:
    drift: ka * gut * ke / Cl - ke * C
    diffusion: sigma
    initial: 0
parameters:
  lKe: {value: -2.5}
  lKa: {value: 0.5}
  lCl: {value: -3.2}
  sd_ka: {value: 0.6, lower: 0}
  sd_cl: {value: 0.2, lower: 0}
  sigma: {value: 0.2, lower: 0}
  noise: {value: 0.7, lower: 0}
effects:
  ka: LogNormal(lKa, sd_ka)
  Cl: LogNormal(lCl, sd_cl)
define:
  ke: exp(lKe)
observations:
  conc: Normal(C, noise)
