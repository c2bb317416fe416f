"""Fits to resampled or simulated data. A replicate's data depend only on the seed and on its number."""

import contextlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.base.terminal import showing_progress
from workbench.data.panel import Panel
from workbench.inference.intervals.penalised_search import limits_along
from workbench.inference.search.maximum import Maximum
from workbench.inference.search.starts import maximize
from workbench.interfaces.executor import Lost
from workbench.interfaces.method import Method
from workbench.interfaces.uncertainty import Refits
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import quantities
from workbench.model.schema import Model
from workbench.simulation.limits import Limits
from workbench.simulation.paths import simulate_panel

BATCH = 20
BATCH_ROWS = 200_000  # Larger data go to the workers in smaller batches, so that all of them have work.
STREAM = 0xB007  # Keeps these draws apart from those of a simulation with the same seed.


@dataclass(frozen=True)
class _Job:
    model: Model  # With the user's starting values.
    fitted: Model
    panel: Panel
    method: Method
    start: Array
    limits: Limits | None  # Of the panel, for simulated data. Without them the units are resampled.

    def __call__(self, replicates: range) -> list[tuple[int, Array | str]]:
        with np.errstate(all="ignore"):
            return [(replicate, self._refit(replicate)) for replicate in replicates]

    def _draw(self, replicate: int) -> Panel:
        random = np.random.default_rng([self.method.seed, STREAM, replicate])
        if self.limits is None:
            return self.panel.take(random.integers(len(self.panel.units), size=len(self.panel.units)))
        # The likelihood conditions on each unit's first values, unless they are hidden, so the simulation does too.
        drawn = simulate_panel(self.fitted, self.panel, self.method.simulator, random, self.limits, conditional=True)
        drawn.values[np.isnan(self.panel.values)] = np.nan
        return drawn

    def _refit(self, replicate: int) -> Array | str:
        try:
            problem = Problem(self.model, self._draw(replicate), self.method)
            maximum = maximize(problem, False, self.start)
        except InputError as error:
            return str(error).splitlines()[0]
        if not maximum.is_maximum:
            return f"status {maximum.stop.status}"
        values, gradients = (each[0] for each in quantities(self.model, maximum.point.mode.theta))
        if len(maximum.information.flat):
            slopes = problem.coordinates.chain(gradients, maximum.x)
            is_open = maximum.information.undetermined(slopes)
            running = is_open & (slopes @ maximum.information.limit != 0)
            if running.any():
                ends = limits_along(problem, maximum.x, maximum.information.limit)
                values = np.where(running & ~np.isnan(ends), ends, values)
            values = np.where(
                is_open & ~running & slopes[:, maximum.information.confounded].any(axis=1), np.nan, values
            )
        return values


def refits(
    problem: Problem, maximum: Maximum, count: int, resample: bool, in_process: bool
) -> tuple[Refits, list[str]]:
    """The refits, and warnings on how their data were censored."""
    model, panel, method, coordinates = problem.model, problem.panel, problem.method, problem.coordinates
    # A parameter at its limit would be slow to come back, so it starts afresh.
    start = np.where(maximum.information.limit != 0, coordinates.start, maximum.x)
    fitted = model.with_values(dict(zip(coordinates.names, maximum.point.theta[coordinates.free].tolist())))
    panel = panel.take(np.argsort(panel.units))
    limits = None if resample else Limits.of(model, panel)
    if limits and limits.faults:
        raise InputError(f"{panel.source}: {limits.faults[0]}\nUse uncertainty.draw=units, or uncertainty=profile.")
    job = _Job(model, fitted, panel, method, start, limits)
    size = min(max(BATCH_ROWS // len(panel.time), 1), BATCH)
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    values, failures = np.full((count, len(model.quantities)), np.nan), {}
    results = (job(each) for each in batches) if in_process else method.executor.map(job, batches)
    with contextlib.closing(results), showing_progress(0, count, not in_process) as advance:
        for batch in results:
            for replicate, outcome in (
                [(each, batch.reason) for each in batch.task] if isinstance(batch, Lost) else batch
            ):
                if isinstance(outcome, str):
                    failures[replicate] = outcome
                else:
                    values[replicate] = outcome
                advance(1)
    doubts = [f"{each} uncertainty.draw=units needs no limits." for each in (limits.guesses if limits else ())]
    return Refits(values, dict(Counter(failures[each] for each in sorted(failures)).most_common())), doubts
