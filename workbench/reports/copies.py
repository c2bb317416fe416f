"""Many simulated copies of one design, from which a figure takes its bands."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.backends.method import Method
from workbench.backends.simulator import Simulator
from workbench.data import Panel
from workbench.model import Model
from workbench.reports.designs import repeated
from workbench.simulation.paths import measure, new_effects, simulate_paths

SPARED = 0.0025  # The share of paths that may blow up: a tenth of those beyond one end of a 95% band.


class Copies(NamedTuple):
    values: Array  # (copies, rows, measured); NaN in a path that blew up
    notes: tuple[str, ...]


def simulate_copies(
    model: Model,
    design: Panel,
    count: int,
    seed: int,
    *,
    effects: Array | None = None,
    simulator: Simulator | None = None,
    conditional: bool = True,
    everywhere: bool = False,
) -> Copies:
    """Each copy has new effects, or `effects`, of shape (units, effects).

    Without `observations`, a state starts from its first value in the design if `conditional`, or if it has no
    `initial`. With them, measurements are drawn where the design has values, or `everywhere`.
    """
    many, random = repeated(design, count), np.random.default_rng(seed)
    constants = {each.name: np.full(len(many.units), each.value) for each in model.parameters}
    if effects is None:
        constants |= new_effects(model, many, constants, random)
    else:
        constants |= {each.name: np.tile(column, count) for each, column in zip(model.effects, effects.T)}
    given = np.full((len(many.units), len(model.states)), np.nan)
    if not model.observations:
        taken = [conditional or state.initial is None for state in model.states]
        given[:, taken] = many.values[many.offsets[:-1]][:, taken]
    simulator, spare = simulator or Method().simulator, int(SPARED * len(many.units))
    paths = simulate_paths(model, many, constants, given, model.initial_time, simulator, random, spare)
    values = paths.states
    if model.observations:
        wanted = (everywhere | ~np.isnan(many.values)) & np.isfinite(values).all(axis=1, keepdims=True)
        values = measure(model, many, constants, values, wanted, random)
    return Copies(values.reshape(count, *design.values.shape), paths.warnings)


def quantiles(values: Array, levels: tuple[float, ...], axis: int | None = None) -> Array:
    """Of the paths that did not blow up. `nanquantile` loops in Python, so it is kept for when some did."""
    return np.asarray((np.nanquantile if np.isnan(values).any() else np.quantile)(values, levels, axis=axis))
