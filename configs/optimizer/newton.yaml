# Trust-region Newton steps with the exact gradient; bounds hold by a change of scale.
name: newton
starts: 1
iterations: 200
