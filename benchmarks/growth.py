"""How a fit's time and memory grow with the table."""

import time
import tracemalloc
from collections.abc import Iterator, Sequence
from statistics import median

import workbench as wb
from benchmarks.models import ORANGE, THEOPH, UNEVEN, Case


def _cost(case: Case, units: int, times: int) -> tuple[float, float]:
    """The median seconds over three tables, and the peak of the bytes that a fit allocates."""
    model, seconds = wb.load_model(case.source), []
    for seed in range(3):
        frame = case.table(units, times, seed)
        began = time.perf_counter()
        wb.fit(model, frame, density=case.density, checks="never")
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    wb.fit(model, frame, density=case.density, checks="never")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median(seconds), peak


def growth() -> Iterator[Sequence[str]]:
    yield "Model", "Units x times", "Seconds", "MB", "10 x units: time, memory", "10 x times: time, memory"
    for case, units, times in ((ORANGE, 1000, 200), (UNEVEN, 100, 100), (THEOPH, 100, 20)):
        seconds, size = _cost(case, units, times)
        grown = [_cost(case, 10 * units, times), _cost(case, units, 10 * times)]
        factors = [f"{longer / seconds:.1f}, {larger / size:.1f}" for longer, larger in grown]
        yield case.name, f"{units} x {times}", f"{seconds:.2g}", f"{size / 2**20:.1f}", *factors
