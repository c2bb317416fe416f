"""The Kalman filter for models with `observations`, as a recursion over rows."""
