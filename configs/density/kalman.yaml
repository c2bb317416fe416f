# The Kalman filter, for a model with observations: exact if it is linear, else extended.
name: kalman
substeps: 1
tolerance: 0.01
