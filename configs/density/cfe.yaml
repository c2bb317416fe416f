# The closed-form expansion up to step^order; for any smooth model.
name: cfe
order: 2
