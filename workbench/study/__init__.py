"""Simulation studies: reading an experiment, running its fits, and resuming them."""
