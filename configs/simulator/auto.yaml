# exact where the transition is known, else milstein where the noise commutes, else euler.
name: auto
step: null
