# Percentile intervals from refits, to data simulated at the estimate or to resampled units.
name: bootstrap
replicates: 1000
draw: parametric  # or units
