# Adaptive quadrature on a grid with `nodes` points for each effect.
name: gauss_hermite
scale: unconstrained
nodes: 7
