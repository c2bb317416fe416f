"""The sampler's effective draws for each CPU second, beside those of a script for another tool."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import workbench as wb

SEEDS = (1, 2, 3)
# As for the other tool, the imports are not counted.
PROGRAM = """
import sys, time, scipy.special, workbench as wb
sample, _ = wb.sample, wb.plugins()
began = time.process_time()
posterior = sample(sys.argv[1], wb.read_data(sys.argv[2], **READING), executor={"workers": 1}, seed=int(sys.argv[3]))
print(time.process_time() - began, posterior.summary().ess_bulk.min())
"""


def _ours(model: str, table: Path, seed: int) -> tuple[float, float]:
    """The CPU seconds with an empty cache, and the lowest bulk ESS. The columns are the unit, time and value."""
    unit, time, value = table.read_text().partition("\n")[0].replace('"', "").split(",")[:3]
    reading = {"unit": unit, "time": time, "columns": {wb.load_model(model).measured[0]: value}}
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", PROGRAM.replace("READING", repr(reading)), model, table, str(seed)]
        printed = subprocess.check_output(command, env=os.environ | {"SDMEM_CACHE": cache})
    seconds, size = map(float, printed.split())
    return seconds, size


def posteriors(pairs: Sequence[Sequence[str]], peer: Path | None) -> Iterator[Sequence[str]]:
    """For pairs of a model file and a table; without any, for the shipped model `binary`.

    `peer MODEL_NAME TABLE` must print JSON with `ess_per_cpu_second`. Our figures are the means over three seeds.
    """
    yield "Posterior", "CPU seconds", "Lowest bulk ESS", "ESS a second", "The other's", "Ratio"
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        wb.simulate("binary", units=30, times="0:5:6").to_csv(own := Path(folder, "binary.csv"), index=False)
        for model, table in pairs or [("binary", own)]:
            seconds, size = (sum(each) / len(SEEDS) for each in zip(*(_ours(model, Path(table), s) for s in SEEDS)))
            theirs = math.nan
            if peer:
                printed = subprocess.check_output([sys.executable, peer, Path(model).stem, table])
                theirs = json.loads(printed)["ess_per_cpu_second"]
            ratios.append(size / seconds / theirs)
            figures = (f"{each:.0f}" for each in (size, size / seconds, theirs))
            yield Path(model).stem, f"{seconds:.1f}", *figures, f"{ratios[-1]:.1f}"
    yield "geometric mean", "", "", "", "", f"{math.prod(ratios) ** (1 / len(ratios)):.1f}"
