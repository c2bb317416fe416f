"""Simulation of tables from a model, and prediction from a fit."""

from workbench.simulation.design import make_design
from workbench.simulation.paths import simulate_panel

__all__ = ["make_design", "simulate_panel"]
