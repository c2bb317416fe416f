# Fourth-order central differences, with steps in each unit's own posterior standard deviations.
name: finite_difference
step: 0.03
