"""A design as paths and legs.

A path starts with each unit and at each reset. A leg is a stretch of a path over which covariates and infusions stay
constant; one leads to each row of the design, and one to the end of each infusion.
"""

from dataclasses import dataclass

import numpy as np

from workbench.arrays import Array
from workbench.data.panel import Doses, Panel


@dataclass(frozen=True)
class Course:
    first_row: Array  # (paths,): the design's row that opens each path
    offsets: Array  # (paths + 1,): legs `offsets[i]:offsets[i + 1]` make path i
    start: Array  # (legs,)
    length: Array  # (legs,); zero between rows at the same time
    covariates: Array  # (legs, model.covariates + infused): the model's, then the rates of infusion
    boluses: Array  # (legs, dosed), added at the leg's end
    leg_of_row: Array  # (rows,)
    infused: tuple[int, ...] = ()  # Indices of states.
    dosed: tuple[int, ...] = ()

    @property
    def path_of_leg(self) -> Array:
        return np.repeat(np.arange(len(self.first_row)), np.diff(self.offsets))

    def take(self, paths: Array) -> "Course":
        """Some of the paths, with no tie to the design's rows."""
        counts = np.diff(self.offsets)[paths]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        legs = np.arange(offsets[-1]) + np.repeat(self.offsets[paths] - offsets[:-1], counts)
        by_leg = (self.start[legs], self.length[legs], self.covariates[legs], self.boluses[legs])
        return Course(self.first_row[paths], offsets, *by_leg, legs[:0], self.infused, self.dosed)


def plan(design: Panel, initial_time: float | None) -> Course:
    """Units start at `initial_time`, or without one at their first rows."""
    doses, rows = design.doses, np.arange(len(design.time))
    first_row = design.offsets[:-1] if doses is None else np.union1d(design.offsets[:-1], np.flatnonzero(doses.reset))
    time, held, leg_of_row, inflows = design.time, rows, rows, np.empty((len(rows), 0))
    infused: tuple[int, ...] = ()
    if doses is not None and (doses.rate > 0).any():
        infused = tuple(np.unique(doses.state[doses.rate > 0]).tolist())
        time, held, leg_of_row, inflows = _with_ends_of_infusions(design.time, doses, first_row, infused)
    first_leg = leg_of_row[first_row]
    before = np.arange(len(time)) - 1
    before[first_leg] = first_leg
    start, inflows = time[before], inflows[before]
    inflows[first_leg] = 0
    if initial_time is not None:
        start[first_leg if doses is None else first_leg[~doses.reset[first_row]]] = initial_time
    dosed: tuple[int, ...] = ()
    boluses = np.zeros((len(time), 0))
    if doses is not None:
        amount = np.where(doses.rate > 0, 0, doses.amount)
        dosed = tuple(np.unique(doses.state[amount > 0]).tolist())
        boluses = np.zeros((len(time), len(dosed)))
        boluses[leg_of_row] = amount[:, None] * (doses.state[:, None] == np.array(dosed))
    covariates = np.concatenate([design.covariates[held[before]], inflows], axis=1)
    offsets = np.append(first_leg, len(time))
    return Course(first_row, offsets, start, time - start, covariates, boluses, leg_of_row, infused, dosed)


def _with_ends_of_infusions(
    time: Array, doses: Doses, first_row: Array, infused: tuple[int, ...]
) -> tuple[Array, Array, Array, Array]:
    """For the rows and the ends together: their times, the last row so far, each row's place, and the rates after."""
    stops = np.append(first_row[1:], len(time))
    path, infusions = np.repeat(np.arange(len(first_row)), stops - first_row), np.flatnonzero(doses.rate > 0)
    ends = np.minimum(
        time[infusions] + doses.amount[infusions] / doses.rate[infusions], time[stops - 1][path[infusions]]
    )
    source, times = np.concatenate([np.arange(len(time)), infusions]), np.concatenate([time, ends])
    order = np.lexsort((times, path[source]))
    is_row, source = order < len(time), source[order]
    switches = np.where(is_row, 1, -1) * (doses.rate[source] > 0)
    switches = switches[:, None] * (doses.state[source, None] == np.array(infused))
    # Counting the running infusions makes the rate exactly zero between them, whatever the sum's rounding.
    rates = np.cumsum(switches * doses.rate[source, None], axis=0) * (np.cumsum(switches, axis=0) > 0)
    return times[order], np.maximum.accumulate(np.where(is_row, source, 0)), np.flatnonzero(is_row), rates
