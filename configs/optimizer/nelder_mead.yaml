# The simplex method within bounds, restarted until a fresh simplex gains nothing.
name: nelder_mead
starts: 1
evaluations: 50000
