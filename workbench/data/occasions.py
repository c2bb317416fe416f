"""The occasions of a panel: the distinct values that a column takes within each unit."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.base.frames import pd
from workbench.data.panel import Panel
from workbench.data.reading.numbers import as_number
from workbench.model.schema import Model


def occasion_codes(cells: Array) -> Array:
    """A number for each label, the same in every table: its own, or a digest of its text."""
    if cells.dtype != object:
        return cells.astype(float)
    index, labels = pd.factorize(cells)
    digests = [int.from_bytes(hashlib.sha256(str(each).encode()).digest()[:6]) + 0.5 for each in labels]
    numbers = np.array([as_number(str(each)) for each in labels])
    return np.where(np.isfinite(numbers), numbers, digests)[index]


class Occasions(NamedTuple):
    """Those of one effect, unit by unit, and within a unit in the order in which they begin."""

    of_row: Array  # (rows,): each row's occasion
    first_row: Array  # (occasions,)
    unit: Array  # (occasions,)
    rank: Array  # (occasions,): the place among the unit's own, from 0


def occasions_of(model: Model, panel: Panel) -> dict[str, Occasions]:
    """For each effect per occasion, by name."""
    occasions = {}
    for covariate, codes in zip(model.covariates, panel.covariates.T):
        if covariate.is_effect:
            of_row = pd.factorize(pd.factorize(codes)[0] * len(panel.units) + panel.unit_of_row)[0]
            first_row = np.unique(of_row, return_index=True)[1]
            unit = panel.unit_of_row[first_row]
            occasions[covariate.name] = Occasions(
                of_row, first_row, unit, np.arange(len(unit)) - unit.searchsorted(unit)
            )
    return occasions


def occasions_among(model: Model, design: Panel, units: Array, fitted: Panel) -> dict[str, Array]:
    """For each effect per occasion, which of the `fitted` panel's occasions each row of a design has; -1 for a new one.

    `units` are the fitted units that the design's own go on from.
    """
    matches, known = {}, occasions_of(model, fitted)
    for position, name in ((k, each.name) for k, each in enumerate(model.covariates) if each.is_effect):
        theirs = pd.MultiIndex.from_arrays([known[name].unit, fitted.covariates[known[name].first_row, position]])
        own = pd.MultiIndex.from_arrays([units[design.unit_of_row], design.covariates[:, position]])
        matches[name] = theirs.get_indexer(own)
    return matches


def with_effects(model: Model, panel: Panel, by_row: dict[str, Array]) -> Panel:
    """The panel with these numbers, each of shape (rows,), in place of the codes of the effects' occasions."""
    if not by_row:
        return panel
    columns = [by_row.get(each.name, column) for each, column in zip(model.covariates, panel.covariates.T)]
    return replace(panel, covariates=np.column_stack(columns).astype(float))
