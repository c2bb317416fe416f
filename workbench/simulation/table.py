"""Simulated data as the table that a user gets."""

from __future__ import annotations

import numpy as np

from workbench.base.frames import pd
from workbench.data.panel import Panel
from workbench.data.storage import panel_to_frame
from workbench.model.schema import Model


def simulated_table(simulated: Panel, model: Model) -> pd.DataFrame:
    """A table that `fit` reads, in which counts and scores are integers."""
    table = panel_to_frame(simulated, model)
    for observation, values in zip(model.observations, simulated.values.T):
        if not observation.law.distribution.discrete or (np.abs(values) >= 2.0**63).any():
            continue
        column = table[observation.name]
        if column.dtype == object:  # Some cells are text, such as <3.0.
            table[observation.name] = pd.Series([_whole(cell) for cell in column], dtype=object)
        else:
            table[observation.name] = column.astype("Int64" if column.isna().any() else "int64")
    return table


def _whole(cell: str | float) -> str | float:
    return cell.removesuffix(".0") if isinstance(cell, str) else cell if np.isnan(cell) else int(cell)
