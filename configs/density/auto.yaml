# kalman for a model with observations, exact where the density is known, else cfe of this order.
name: auto
order: 2
