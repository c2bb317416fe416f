"""A study's numbers, summarised over its replicates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.base.arrays import Array
from workbench.base.frames import pd
from workbench.interfaces.estimator import MAXIMA, STATUSES

if TYPE_CHECKING:
    import xarray

AVERAGED = (*MAXIMA, "evaluated")
_MOMENTS = ("mean", "median", "lower", "upper", "skewness", "kurtosis", "bias", "rmse", "mc_error")


def _cells(dataset: xarray.Dataset) -> Iterator[tuple[tuple[int, int], tuple[str, str]]]:
    """Each design and method: their positions, and their names."""
    designs, methods = (enumerate(map(str, dataset[name].to_numpy())) for name in ("design", "method"))
    for (row, design), (column, method) in itertools.product(designs, methods):
        yield (row, column), (design, method)


def estimates(dataset: xarray.Dataset) -> pd.DataFrame:
    """A row for each quantity that a method estimates; parameters that it fixes or lacks have none."""
    names = ("estimate", "ci_lower", "ci_upper", "at_limit", "role", "status", "truth")
    estimate, lower, upper, at_limit, role, status, truth = (dataset[name].to_numpy() for name in names)
    truths = np.broadcast_to(truth[:, None], estimate[:, 0].shape)
    truths = dataset["replicate_truth"].to_numpy() if "replicate_truth" in dataset else truths
    confounded = dataset["confounded"].to_numpy() if "confounded" in dataset else np.zeros(estimate.shape)
    rows, tests, is_ranked = [], [], "rank" in dataset and "replicate_truth" in dataset
    for cell, labels in _cells(dataset):
        used = np.isin(status[cell], AVERAGED)
        has_interval = used[:, None] & ~np.isnan(lower[cell]) & ~np.isnan(upper[cell])
        for position, name in enumerate(dataset["parameter"].to_numpy()):
            if role[cell][0, position] not in ("free", "report"):
                continue
            true = truths[cell[0], :, position]
            # A confounded estimate is only where its search began.
            kept = used & np.isfinite(estimate[cell][:, position]) & (confounded[cell][:, position] != 1)
            values = estimate[cell][kept, position]
            covers = has_interval[:, position] & (lower[cell][:, position] <= true) & (true <= upper[cell][:, position])
            # Over all replicates: leaving out those without an interval would flatter the method that fails most.
            coverage = covers.mean() if has_interval.any() and not np.isnan(true).any() else math.nan
            counts = (len(values), np.count_nonzero(at_limit[cell][used, position]), has_interval[:, position].sum())
            moments = _moments(values, shared := truth[cell[0], position])
            if math.isnan(shared) and not np.isnan(true).any():
                moments[-3:] = _moments(values - true[kept], 0)[-3:]
            rows.append((*labels, str(name), shared, *moments, coverage, *counts))
            tests += [
                _uniformity(dataset["rank"].to_numpy()[cell][:, position])
                if is_ranked and math.isnan(shared)
                else math.nan
            ]
    columns = ["design", "method", "parameter", "truth", *_MOMENTS, "coverage", "averaged", "at_limit", "intervals"]
    frame = pd.DataFrame(rows, columns=columns).set_index(columns[:3])
    return frame.assign(ranks_p=tests) if is_ranked else frame


def _uniformity(ranks: Array) -> float:
    """The p-value of Cramér and von Mises's test."""
    from scipy.stats import cramervonmises

    known = ranks[~np.isnan(ranks)]
    return float(cramervonmises(known, "uniform").pvalue) if len(known) > 1 else math.nan


def _moments(values: Array, truth: float) -> list[float]:
    """In the order of `_MOMENTS`. Skewness is m3 / m2^1.5 and kurtosis m4 / m2^2, which is 3 for a normal."""
    if not len(values):
        return [math.nan] * len(_MOMENTS)
    # Estimates on a ridge to infinity can be so large that their powers would overflow.
    scale = 2.0 ** math.floor(math.log2(np.abs(values).max() or 1))
    mean = (values / scale).mean() * scale
    centred = values / scale - mean / scale
    m2, m3, m4 = ((centred**power).mean() if np.ptp(values) else 0.0 for power in (2, 3, 4))
    shape = [m3 / m2**1.5, m4 / m2**2] if m2 > 0 and len(values) > 2 else [math.nan] * 2
    error = scale * math.sqrt(m2 / (len(values) - 1)) if len(values) > 1 else math.nan
    rmse = math.hypot(mean - truth, scale * math.sqrt(m2))
    return [mean, *np.quantile(values, (0.5, 0.025, 0.975)), *shape, mean - truth, rmse, error]


def outcomes(dataset: xarray.Dataset) -> pd.DataFrame:
    """`share_converged` counts `boundary` too; `seconds` is the median over every fit that was timed."""
    status, seconds = dataset["status"].to_numpy(), dataset["seconds"].to_numpy()
    rows = []
    for cell, labels in _cells(dataset):
        counts = [int((status[cell] == each).sum()) for each in STATUSES]
        timed = seconds[cell][~np.isnan(seconds[cell])]
        share = math.nan if counts[-1] else sum(counts[:2]) / sum(counts)
        rows.append((*labels, sum(counts), *counts, share, np.median(timed) if len(timed) else math.nan))
    columns = ["design", "method", "fits", *STATUSES, "share_converged", "seconds"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def failures(dataset: xarray.Dataset) -> list[dict[str, Any]]:
    """For each design, method and status that is left out of the averages: the count and the first example."""
    status, message = dataset["status"].to_numpy(), dataset["message"].to_numpy()
    rows = []
    for cell, (design, method) in _cells(dataset):
        for each in (each for each in STATUSES if each not in AVERAGED):
            if len(replicates := np.flatnonzero(status[cell] == each)):
                first = {"replicate": int(dataset["replicate"][replicates[0]]), "message": message[cell][replicates[0]]}
                rows.append({"design": design, "method": method, "status": each, "count": len(replicates), **first})
    return rows


def simulation_warnings(dataset: xarray.Dataset) -> list[tuple[str, int, str]]:
    """For each design whose simulation gave warnings: its name, in how many replicates, and the first."""
    rows = []
    if "simulation_warnings" in dataset:
        for design, texts in zip(dataset["design"].to_numpy(), dataset["simulation_warnings"].to_numpy()):
            if (warned := texts != "").any():
                rows.append((str(design), int(warned.any(axis=0).sum()), str(texts[warned][0])))
    return rows
