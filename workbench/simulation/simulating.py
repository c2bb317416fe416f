"""`simulate`: from a model and a design to a table."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.backends.method import Method
from workbench.data import bind, panel_to_frame
from workbench.errors import InputError
from workbench.estimation.fitting import Choice, adjusted
from workbench.model import Model, load_model
from workbench.model.schema import Law
from workbench.simulation.design import absent_levels, make_design, refuse_beside_design
from workbench.simulation.paths import simulate_described


def simulate(
    model: Any,
    design: Any = None,
    *,
    units: int | None = None,
    times: Any = None,
    covariates: Mapping[str, Any] | None = None,
    values: Mapping[str, float] | None = None,
    simulator: Choice = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` reads, drawn from a model at its parameters' values, or at `values`.

    Give `units` and `times` (numbers, or text such as "0:10:21"), with `covariates` that map each name to a value or
    to a list that is dealt to the units in turn. Or give a `design`: a table of units, times, covariates and doses.
    `simulator` is a name, or a mapping such as `{"name": "milstein", "step": 0.01}`. The seed is 0 unless given.

    The table's `attrs["notes"]` say which scheme was taken, and what was assumed about the design.
    """
    method, model = Method({"simulator": simulator, "seed": seed}), as_truth(model, values)
    if design is not None:
        refuse_beside_design(units=units, times=times, covariates=covariates)
        panel = bind(design, model, design=True)
    elif units is None or times is None:
        raise InputError(
            "There is no design to simulate.\nGive both --units and --times, or a table with --design "
            "(units=, times= and design= in Python)."
        )
    else:
        panel = make_design(model, units, times, covariates)
    simulated, scheme = simulate_described(model, panel, method.simulator, np.random.default_rng(method.seed))
    for message in (*absent_levels(model, panel), *simulated.notes):
        warnings.warn(message, stacklevel=2)
    table = panel_to_frame(simulated, model)
    table.attrs["notes"] = [*panel.notes, f"Simulator: {scheme}. Seed: {method.seed}."]
    return table


def as_truth(model: Any, values: Mapping[str, float] | None) -> Model:
    """The model at other true values. An effect's spread of zero is held fixed, since no fit can start there."""
    loaded = load_model(model)
    laws = (effect.law for effect in loaded.effects if isinstance(effect.law, Law))
    spreads = {symbol.name for law in laws for argument in law.arguments[1:] for symbol in argument.free_symbols}
    changed = loaded.with_values(values).parameters if values else ()
    return adjusted(loaded, values, [each.name for each in changed if each.name in spreads and each.value == 0])
