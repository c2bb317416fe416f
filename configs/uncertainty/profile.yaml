# Likelihood-ratio intervals, one-sided at a bound; the standard errors stay Wald's.
name: profile
