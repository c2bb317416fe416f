"""A panel as the filter's rows. Each holds what happens at one time, and the step that then follows."""

from typing import NamedTuple

import numpy as np

from workbench.plugin import Array, Panel


class Timeline(NamedTuple):
    offsets: Array  # (units + 1,)
    records: Array  # (panel rows,): the row that stands for each of the panel's
    held: Array  # (rows,): the panel's row whose covariates hold
    time: Array  # (rows,)
    step: Array  # (rows,), zero on a unit's last row
    reset: Array  # (rows,): true where the states start from `initial`
    bolus: Array  # (rows, states)
    inflow: Array  # (rows, states): the sum of the rates of the infusions that run during the step


def timeline(panel: Panel, states: int, initial_time: float | None, substeps: int) -> Timeline:
    """Rows for the records, for `initial_time` and for the ends of infusions, with substeps in every gap."""
    count, firsts, doses = len(panel.time), panel.offsets[:-1], panel.doses
    starts = np.zeros(count, bool)
    starts[firsts] = True
    occasion = np.cumsum(starts if doses is None else starts | doses.reset) - 1
    # An infusion stops at a reset, and need not run past the unit's last record.
    infused = np.empty(0, np.int64) if doses is None else np.flatnonzero(doses.rate > 0)
    stops = np.empty(0) if doses is None else panel.time[infused] + doses.amount[infused] / doses.rate[infused]
    closing = np.searchsorted(occasion, occasion[infused], side="right")
    stops = np.minimum(stops, panel.time[np.minimum(closing, panel.offsets[panel.unit_of_row[infused] + 1] - 1)])
    early = firsts[:0] if initial_time is None else firsts
    source = np.concatenate([early, np.arange(count), infused])
    time = np.concatenate([np.full(len(early), initial_time, float), panel.time, stops])
    order = np.lexsort((time, occasion[source]))
    place = np.argsort(order)
    records, ends = place[len(early) : len(early) + count], place[len(early) + count :]
    time, held, unit = time[order], np.maximum.accumulate(source[order]), panel.unit_of_row[source[order]]
    reset = np.diff(unit, prepend=-1) > 0
    gap = np.where(np.append(reset[1:], True), 0, np.diff(time, append=0))
    bolus, inflow = np.zeros((len(time), states)), np.zeros((len(time), states))
    if doses is not None:
        reset[records] |= doses.reset
        gap[np.append(reset[1:], True)] = 0
        bolus[records, doses.state] = np.where(doses.rate > 0, 0, doses.amount)
        # Not a running sum of starts and stops, which would leave a trickle of rounding after the last.
        lengths = ends - records[infused]
        running = np.repeat(infused, lengths)
        np.add.at(inflow, (records[running] + _ranks(lengths), doses.state[running]), doses.rate[running])
    usual = np.bincount(unit, gap) / np.maximum(np.bincount(unit, gap > 0), 1)
    lengths = np.rint(np.divide(gap, usual[unit], out=np.zeros_like(gap), where=gap > 0))
    pieces = np.where(gap > 0, substeps * np.maximum(lengths, 1), 1).astype(np.int64)
    event, rank = np.repeat(np.arange(len(time)), pieces), _ranks(pieces)
    step, opens = (gap / pieces)[event], rank == 0
    return Timeline(
        offsets=np.searchsorted(unit[event], np.arange(len(panel.units) + 1)),
        records=np.flatnonzero(opens)[records],
        held=held[event],
        time=time[event] + rank * step,
        step=step,
        reset=reset[event] & opens,
        bolus=bolus[event] * opens[:, None],
        inflow=inflow[event],
    )


def _ranks(counts: Array) -> Array:
    """0, 1, ..., count - 1 for each count in turn."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
