"""sdmem beside TMB: the same tables, density and starts, one thread each, and no standard errors."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean, median

import pandas as pd

import workbench as wb
from benchmarks import commands, tmb
from benchmarks.models import CIR, EXPONENT, FELLER, ORANGE, OU2D, UNEVEN, Case
from benchmarks.tmb import Peer, Timed

SAME = 0.01  # Log-likelihoods this close are one maximum; the searches stop at different places along a flat variance.
PAPER = ((ORANGE, 30, 20), (CIR, 20, 20), (OU2D, 20, 20))
LARGE = tuple((case, 50, 500) for case, _, _ in PAPER)
RESTRICTED = ((CIR, 20, 20), (FELLER, 20, 20))
UNSEPARATED = ((UNEVEN, 30, 100), (EXPONENT, 30, 50))


def ours(case: Case, frames: Sequence[pd.DataFrame]) -> list[Timed]:
    model, found = wb.load_model(case.source), []
    for frame in frames:
        began = time.perf_counter()
        fit = wb.fit(model, frame, density=case.density, uncertainty="none")
        found.append(Timed(time.perf_counter() - began, fit.loglik))
    return found


def repeated(
    sizes: Sequence[tuple[Case, int, int]], turns: int, count: int, build: Path, seed: int
) -> Iterator[Sequence[str]]:
    """Fits of new tables with a model used before. A table counts only if both sides reach the same maximum.

    The sides take turns at `count` tables, since ours are over before a machine's load has changed once.
    """
    yield "Model", "Units x times", "sdmem, ms", "TMB, ms", "Ratio", "Same maximum"
    ratios = []
    for case, units, times in sizes:
        label, pairs = (case.name, f"{units} x {times}"), []
        practice, peer = case.table(units, min(times, 20), 0), tmb.version() and Peer(case, build)
        for turn in range(turns):
            frames = [case.table(units, times, (seed * turns + turn) * count + each) for each in range(1, count + 1)]
            # Both sides first fit one table off the clock, which loads their code.
            mine = ours(case, [practice, *frames])[1:]
            pairs += zip(mine, peer.fit([practice, *frames])[1:] if peer else mine)
        if not peer:
            yield *label, _milliseconds([each for each, _ in pairs]), "", "", ""
            continue
        same = [(a, b) for a, b in pairs if abs(a.loglik - b.loglik) < SAME]
        gaps = sorted(a.loglik - b.loglik for a, b in pairs if (a, b) not in same)
        others = f"; ours less TMB's: {', '.join(f'{each:+.2f}' for each in gaps)}" * bool(gaps)
        if not same:
            raise RuntimeError(f"{case.name}: the two never reach the same maximum{others}")
        ratios.append(median(b.seconds / a.seconds for a, b in same))
        agreement = f"{len(same)} of {len(pairs)}{others}"
        yield *label, *map(_milliseconds, zip(*same)), f"{ratios[-1]:.0f}", agreement
    if ratios:
        yield "geometric mean", "", "", "", f"{geometric_mean(ratios):.0f}", ""


def restricted(count: int) -> Iterator[Sequence[str]]:
    """What Feller's condition adds to a repeated fit. TMB has no counterpart."""
    yield "Model", "Units x times", "Median, ms", "Slowest, ms"
    for case, units, times in RESTRICTED:
        fits = ours(case, [FELLER.table(units, times, seed) for seed in range(count)] * 2)[count:]
        yield case.name, f"{units} x {times}", _milliseconds(fits), _milliseconds([max(fits)])


def first(build: Path) -> Iterator[Sequence[str]]:
    """The whole command with an empty cache, against TMB's compilation and fit."""
    yield "Model", "sdmem, s", "TMB, s", "Ratio"
    for case, units, times in PAPER:
        seconds = median(commands.fit(case, units, times, "density=cfe", "uncertainty=none").seconds for _ in range(3))
        if tmb.version() is None:
            yield case.name, f"{seconds:.3g}", "", ""
            continue
        peer = Peer(case, build)
        theirs = peer.fit([case.table(units, times, 1)])[0].seconds + peer.compile_seconds
        yield case.name, f"{seconds:.3g}", f"{theirs:.3g}", f"{theirs / seconds:.0f}"


def _milliseconds(fits: Sequence[Timed]) -> str:
    return f"{1000 * median(each.seconds for each in fits):.1f}"
