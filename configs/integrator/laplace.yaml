# A Gaussian fitted at each unit's mode.
name: laplace
scale: unconstrained
