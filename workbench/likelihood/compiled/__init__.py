"""Laplace's approximation and its search as machine code, for fits so small that Python would take most of the time."""
