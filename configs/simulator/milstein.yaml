# Milstein steps. Without a step, one is chosen from the design and the speed of the model.
name: milstein
step: null
