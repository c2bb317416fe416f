"""`simulate`: from a model and a design to a table."""

import shlex
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.base.errors import InputError
from workbench.data.binding import bind
from workbench.data.design import absent_levels, make_design, refuse_beside_design
from workbench.data.panel import Panel
from workbench.data.reading.options import as_flags
from workbench.interfaces.method import Choice, Method
from workbench.interfaces.models import load_model
from workbench.model.priors import Priors
from workbench.model.schema import Model
from workbench.model.start import as_truth
from workbench.simulation.limits import Limits, asked_limits
from workbench.simulation.paths import simulate_panel
from workbench.simulation.table import simulated_table


def simulate(
    model: Any,
    design: Any = None,
    *,
    units: int | None = None,
    times: Any = None,
    covariates: Mapping[str, Any] | None = None,
    values: Mapping[str, float] | None = None,
    priors: bool = False,
    lloq: float | Mapping[str, float] | None = None,
    uloq: float | Mapping[str, float] | None = None,
    simulator: Choice = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` reads, drawn from a model at its parameters' values, or at `values`.

    Give `units` and `times` (numbers, or text such as "0:10:21"), with `covariates` that map each name to a value or
    to a list that is dealt to the units in turn. Or give a `design`: a table of units, times, covariates and doses.
    `simulator` is a name, or a mapping such as `{"name": "milstein", "step": 0.01}`. The seed is 0 unless given.

    With `priors`, the free parameters that `values` does not name are drawn from their priors, once for the table.
    Its `attrs["values"]` holds them.

    Measurements below `lloq` or above `uloq` are censored. Each is a number, or maps observations to numbers. Without
    them, a design that has censored values lends its own limits.

    The table's `attrs["notes"]` say which scheme was taken, and what was assumed about the design.
    """
    method, model = Method({"simulator": simulator, "seed": seed}), as_truth(load_model(model), values)
    random, drawn = np.random.default_rng(method.seed), {}
    if priors:
        drawn = Priors(model.with_values(fixed=list(values or ()))).draw(random)
        model = model.with_values(drawn)
    panel = _design(model, design, units, times, covariates)
    limits = Limits.of(model, panel, asked_limits(model, lloq, uloq))
    simulated = simulate_panel(model, panel, method.simulator, random, limits)
    for message in (*panel.warnings, *absent_levels(model, panel), *limits.guesses, *limits.faults, *simulated.notes):
        warnings.warn(message, stacklevel=2)
    table = simulated_table(simulated, model)
    flags = shlex.join(as_flags(table.attrs.get("read", {})))
    reading = [f"Once this table is saved, read it with {flags}."] * bool(flags)
    counts = zip(model.measured, simulated.censored.sum(axis=0), np.isfinite(simulated.values).sum(axis=0))
    censored = [f"Censored {count} of the {total} values of {name}." for name, count, total in counts if count]
    table.attrs["notes"] = [*panel.notes, *censored, *reading, f"Simulator: {simulated.scheme}. Seed: {method.seed}."]
    if priors:
        table.attrs["values"] = drawn
        table.attrs["notes"].insert(0, f"From the priors: {', '.join(f'{k} = {v:.6g}' for k, v in drawn.items())}.")
    return table


def _design(model: Model, table: Any, units: int | None, times: Any, covariates: Mapping[str, Any] | None) -> Panel:
    if table is not None:
        refuse_beside_design(units=units, times=times, covariates=covariates)
        return bind(table, model, design=True)
    if units is None or times is None:
        raise InputError(
            "There is no design to simulate.\nGive both --units and --times, or a table with --design "
            "(units=, times= and design= in Python)."
        )
    return make_design(model, units, times, covariates)
