# Seeded quasi-Monte Carlo with at least `nodes` points for each unit; reports its Monte Carlo error.
name: importance
scale: unconstrained
nodes: 2048
