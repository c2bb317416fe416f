# Euler-Maruyama steps. Without a step, one is chosen from the design and the speed of the model.
name: euler
step: null
