"""Fits to resampled or simulated data. A replicate's data depend only on the seed and on its number."""

import contextlib
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Array
from workbench.backends.executor import Lost
from workbench.backends.method import Method
from workbench.data.panel import Panel
from workbench.errors import InputError
from workbench.estimation.problem import Problem
from workbench.estimation.quantities import quantities, quantity_names
from workbench.estimation.search import ACCEPTED, Maximum, maximize
from workbench.estimation.walk import limiting
from workbench.model.schema import Model

BATCH = 20
BATCH_ROWS = 200_000  # Larger data go to the workers in smaller batches, so that all of them have work.
STREAM = 0xB007  # Keeps these draws apart from those of a simulation with the same seed.


class Refits(NamedTuple):
    values: Array  # (replicates, quantities): NaN in a failed replicate; a quantity at a limit has the limit's value.
    failures: dict[str, int]  # How many replicates failed, by cause.


@dataclass(frozen=True)
class _Job:
    model: Model  # With the user's starting values.
    fitted: Model
    panel: Panel
    method: Method
    start: Array
    resample: bool

    def __call__(self, replicates: range) -> list[tuple[int, Array | str]]:
        with np.errstate(all="ignore"):
            return [(replicate, self._refit(replicate)) for replicate in replicates]

    def _draw(self, replicate: int) -> Panel:
        random = np.random.default_rng([self.method.seed, STREAM, replicate])
        if self.resample:
            return self.panel.take(random.integers(len(self.panel.units), size=len(self.panel.units)))
        from workbench.simulation import simulate_panel

        # The likelihood conditions on each unit's first values, so the simulation does too.
        conditional = not self.model.observations
        drawn = simulate_panel(self.fitted, self.panel, self.method.simulator, random, conditional=conditional)
        drawn.values[np.isnan(self.panel.values)] = np.nan
        return drawn

    def _refit(self, replicate: int) -> Array | str:
        try:
            problem = Problem(self.model, self._draw(replicate), self.method)
            maximum = maximize(problem, False, self.start)
        except InputError as error:
            return str(error).splitlines()[0]
        if maximum.status not in ACCEPTED:
            return f"status {maximum.status}"
        assert maximum.x is not None and maximum.shape is not None
        values, gradients = (each[0] for each in quantities(self.model, maximum.point.mode.theta))
        if maximum.shape.limit.any():
            coordinates = problem.coordinates
            slopes = gradients[:, coordinates.free] * coordinates.natural(maximum.x)[1]
            running = maximum.shape.undetermined(slopes) & (slopes @ maximum.shape.limit != 0)
            ends = limiting(problem, maximum.x, maximum.shape.limit)
            values = np.where(running & ~np.isnan(ends), ends, values)
        return values


def refits(problem: Problem, maximum: Maximum, count: int, resample: bool, in_process: bool) -> Refits:
    from workbench.study.progress import showing_progress

    assert maximum.x is not None and maximum.shape is not None
    model, panel, method, coordinates = problem.model, problem.panel, problem.method, problem.coordinates
    # A parameter at its limit would be slow to come back, so it starts afresh.
    start = np.where(maximum.shape.limit != 0, coordinates.start, maximum.x)
    fitted = model.with_values(dict(zip(coordinates.names, maximum.point.theta[coordinates.free].tolist())))
    job = _Job(model, fitted, panel.take(np.argsort(panel.units)), method, start, resample)
    size = min(max(BATCH_ROWS // len(panel.time), 1), BATCH)
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    values, failures = np.full((count, len(quantity_names(model))), np.nan), {}
    results = (job(each) for each in batches) if in_process else method.executor.map(job, batches)
    with contextlib.closing(results), showing_progress(0, count, not in_process) as advance:
        for batch in results:
            for replicate, found in [(each, batch.reason) for each in batch.task] if isinstance(batch, Lost) else batch:
                if isinstance(found, str):
                    failures[replicate] = found
                else:
                    values[replicate] = found
                advance(1)
    return Refits(values, dict(Counter(failures[each] for each in sorted(failures)).most_common()))
