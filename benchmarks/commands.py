"""Whole `sdmem` commands, from starting Python to the last line of output."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.models import FELLER, ORANGE, OU2D, UNEVEN, Case

HEADER = ("Command", "Seconds", "Peak MB")
# The peak that the kernel reports for a child includes its parent's size, so a small parent stands in between.
WATCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status)
"""
UNREFEREED = """
from workbench.cli import launch
from workbench_plugins.density import Auto
Auto.referee = lambda self, model: None
launch()
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def row(self, label: str) -> tuple[str, ...]:
        return label, f"{self.seconds:.3g}", f"{self.megabytes:.0f}"


def sdmem(*arguments: object, program: str | None = None) -> Cost:
    """The cost of a command, with an empty cache of derivations. A `program` in Python may stand in for `sdmem`."""
    launcher = [sys.executable, "-c", program] if program else [Path(sys.executable).with_name("sdmem")]
    command = [sys.executable, "-S", "-c", WATCHER, *launcher, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"SDMEM_CACHE": cache})
        seconds = time.perf_counter() - began
    if done.returncode:
        raise RuntimeError(f"sdmem {arguments} ended with status {done.returncode}:\n{done.stderr}")
    return Cost(seconds, float(done.stdout))


def fit(case: Case, units: int, times: int, *overrides: str, program: str | None = None) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        model, table = case.source, Path(folder, "table.csv")
        if not isinstance(model, str):
            model = Path(folder, "model.yaml")
            model.write_text(yaml.safe_dump(case.source, sort_keys=False))
        case.table(units, times, 1).to_csv(table, index=False)
        return sdmem("fit", model, table, *overrides, program=program)


def commands(further: Sequence[Sequence[str]]) -> Iterator[Sequence[str]]:
    yield HEADER
    yield sorted(sdmem("--help") for _ in range(5))[2].row("`--help`")
    trees = ["--unit", "Tree", "--time", "age", "--column", "X=circumference"]
    yield sdmem("fit", "orange", "orange", *trees).row("the real orange trees")
    yield sdmem("fit", "theoph", "theoph", "--unit", "Subject", "--time", "Time").row("theophylline")
    yield fit(ORANGE, 30, 20, "uncertainty=bootstrap", "uncertainty.replicates=1000").row("1,000 bootstrap fits")
    yield fit(ORANGE, 10_000, 1000).row("orange, 10 million rows")
    yield fit(UNEVEN, 1000, 1000).row("uneven, 1 million rows")
    for arguments in further:
        yield sdmem(*arguments).row(" ".join(Path(each).name for each in arguments))


def referee() -> Iterator[Sequence[str]]:
    """The default fit, and the same without the density's referee: the least of seven turns each."""
    yield "Model", "Units x times", "Seconds", "Without the referee", "Added"
    for case, units, times in ((ORANGE, 30, 20), (ORANGE, 5, 7), (FELLER, 20, 20), (OU2D, 20, 20)):
        turns = [[fit(case, units, times, program=each).seconds for each in (None, UNREFEREED)] for _ in range(7)]
        checked, plain = map(min, zip(*turns))
        yield case.name, f"{units} x {times}", f"{checked:.2f}", f"{plain:.2f}", f"{checked / plain - 1:.0%}"
