"""Predictions that the fitted data do not bear: at covariates that they lack, or along what they leave open."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import listed, number_text
from workbench.data.panel import Panel
from workbench.model.schema import Model
from workbench.model.start import is_valid

STEP = 1e-4  # Along a flat direction, as a share of the parameters' sizes.
FELT, ROUNDING = 0.25, 1e-2  # A change over the whole of that size: in standard deviations, and as a share of the mean.


def covariate_doubts(model: Model, fitted: Panel, designs: Sequence[Panel]) -> tuple[list[str], list[str]]:
    """Warnings for covariates that never varied in the fitted data, and notes for values beyond their range."""
    asked, warnings, notes = np.vstack([each.covariates for each in designs]), [], []
    for covariate, known, values in zip(model.covariates, fitted.covariates.T, asked.T):
        outside = values[(values < known.min()) | (values > known.max())]
        if covariate.is_effect or not len(outside):
            continue
        name, (low, high) = covariate.name, map(number_text, (known.min(), known.max()))
        value = number_text(outside[np.abs(outside - known.mean()).argmax()])
        if low == high:
            warnings.append(
                f"{name} is {value} here, but {low} throughout the fitted data. They say nothing of its effect, so the "
                "prediction rests on the model and its starting values or priors alone."
            )
        else:
            notes.append(f"{name} is {value} here, beyond the fitted data's range of {low} to {high}.")
    return warnings, notes


def new_covariates(model: Model, fitted: Panel, designs: Sequence[Panel]) -> list[str]:
    """The covariates in which the designs' rows differ from the fitted rows nearest to them."""
    used = [k for k, each in enumerate(model.covariates) if not each.is_effect]
    known, differs = np.unique(fitted.covariates[:, used], axis=0), np.zeros(len(used), bool)
    for row in np.unique(np.vstack([each.covariates[:, used] for each in designs]), axis=0)[:100]:
        counts = (known != row).sum(axis=1)
        differs |= (known[counts == counts.min()] != row).any(axis=0)
    return [model.covariates[k].name for k, flag in zip(used, differs) if flag]


def open_variables(
    model: Model, theta: Array, flat: Array, names: Sequence[str], paths: Callable[[Array], Iterator[Array]]
) -> tuple[list[str], list[str]]:
    """The predicted variables that change along a direction in which the likelihood does not; and its parameters.

    `paths(theta)` gives arrays of shape (paths, times, variables), always from the same random numbers.
    """
    sizes = np.maximum(np.abs(theta), np.abs(list(model.values.values())))
    sizes, is_open, is_moved = np.where(sizes > 1e-8, sizes, 1), np.zeros(len(names), bool), np.zeros(len(theta), bool)
    for direction in flat[:, : len(theta)]:
        shares = np.abs(direction / sizes) / np.abs(direction / sizes).max()
        ends = [theta + sign * STEP * direction / np.abs(direction / sizes).max() for sign in (-1, 1)]
        ends = [each if is_valid(model, dict(zip(model.values, each.tolist()))) else theta for each in ends]
        for below, above in zip(*map(paths, ends)):
            mean, sd = below.mean(axis=0), below.std(axis=0)
            change = (np.abs(above.mean(axis=0) - mean) + np.abs(above.std(axis=0) - sd)) / (2 * STEP)
            is_felt = (change > FELT * sd + ROUNDING * np.abs(mean)).any(axis=0)
            is_open, is_moved = is_open | is_felt, is_moved | (is_felt.any() & (shares > 1e-3))
    return list(np.array(names)[is_open]), list(np.array(list(model.values))[is_moved])


def open_warning(variables: Sequence[str], parameters: Sequence[str], covariates: Sequence[str]) -> str:
    where = f" at this {listed(covariates)}" * bool(covariates)
    return (
        f"The fitted data do not determine {listed(variables)}{where}: other values of {listed(parameters)} fit as "
        "well, and predict otherwise. The starting values decide it, and the band does not show that."
    )
