"""Whole commands beside those of the last release, which is built from the repository's history."""

import functools
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray
import yaml

import workbench as wb
from benchmarks.models import COUPLED, FELLER, LEVELS, ORANGE, OU2D, RATES, Case

RELEASE = "65430b6"
ROOT = Path(__file__).parents[1]
HEADER = ("Command", "Seconds", "CPU seconds", "The release's seconds", "Ratio", "Log-likelihood, less the release's")
TURNS = 7
PEOPLE, TIMES = 400, 40


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    loglik: float


@functools.cache
def _installed(build: Path, commit: str) -> Path:
    """As pip leaves it, beside this environment's libraries. HEAD stands for the working tree."""
    subprocess.run(["git", "status"], cwd=ROOT, capture_output=True)  # In a copied checkout, `stash` fails without it.
    with tempfile.TemporaryDirectory() as source:
        tree = (
            subprocess.check_output(["git", "stash", "create"], cwd=ROOT, text=True).strip() if commit == "HEAD" else ""
        )
        archive = subprocess.check_output(["git", "archive", tree or commit], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", source], input=archive, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--upgrade"]
        subprocess.run([*pip, "--target", build / commit, source], check=True, capture_output=True)
    return build / commit


def _run(site: Path, cache: str, *arguments: object) -> Run:
    """With every core."""
    settings = {key: each for key, each in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, site / "bin" / "sdmem", *map(str, arguments)]
    before, began = os.times(), time.perf_counter()
    printed = subprocess.run(
        command,
        env=settings | {"PYTHONPATH": str(site), "SDMEM_CACHE": cache},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    loglik = re.search(r"^log-likelihood (\S+)", printed, re.MULTILINE)
    cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
    return Run(time.perf_counter() - began, cpu_seconds, float(loglik[1]) if loglik else np.nan)


def _cold(site: Path, *arguments: object) -> Run:
    with tempfile.TemporaryDirectory() as cache:
        return _run(site, cache, *arguments)


def _row(label: str, ours: Run, theirs: Run) -> Sequence[str]:
    seconds = (
        f"{each:.3g}" for each in (ours.seconds, ours.cpu_seconds, theirs.seconds, theirs.seconds / ours.seconds)
    )
    return label, *seconds, "" if np.isnan(gap := ours.loglik - theirs.loglik) else f"{gap:+.4f}"


def _files(build: Path, case: Case, table: pd.DataFrame, blank: bool = False) -> tuple[object, Path]:
    """The model and the table. A `blank` model starts with every parameter at 0, or at 0.5 if it is positive."""
    table.to_csv(data := build / f"{case.name.split()[0]}.csv", index=False)
    if isinstance(case.source, str):
        return case.source, data
    starts = {
        key: {"value": 0.5, "lower": 0} if isinstance(each, dict) else 0
        for key, each in case.source["parameters"].items()
    }
    data.with_suffix(".yaml").write_text(
        yaml.safe_dump(case.source | {"parameters": starts} if blank else case.source, sort_keys=False)
    )
    return data.with_suffix(".yaml"), data


def cached(build: Path, seed: int) -> Iterator[Sequence[str]]:
    """The default fit of a model that was used before: the median of some turns."""
    yield HEADER
    sites = [_installed(build, each) for each in ("HEAD", RELEASE)]
    for case, units, times, more in (
        (ORANGE, 30, 20, []),
        (ORANGE, 30, 20, ["-o", build / "fit.nc"]),
        (OU2D, 20, 20, ["density=cfe"]),
        (FELLER, 20, 20, []),
    ):
        arguments = ["fit", *_files(build, case, case.table(units, times, 1 + seed)), *more]
        with tempfile.TemporaryDirectory() as cache:
            turns = [[_run(site, cache, *arguments) for site in sites] for _ in range(1 + TURNS)][1:]
        label = f"{case.name}, {units} x {times} {' '.join(map(str, more[:1]))}".strip()
        yield _row(label, *(Run(*map(median, zip(*each))) for each in zip(*turns)))


def panels(build: Path, seed: int) -> Iterator[Sequence[str]]:
    """With standard errors and an empty cache; ours is the median of three. The release takes too long for `rates`."""
    yield HEADER
    ours, theirs = (_installed(build, each) for each in ("HEAD", RELEASE))
    steps = np.random.default_rng(seed).uniform(0.2, 1.8, (PEOPLE, TIMES)).round(3)
    design = pd.DataFrame(
        {"unit": np.arange(PEOPLE).repeat(TIMES), "time": (steps.cumsum(axis=1) - steps[:, :1]).ravel()}
    )
    for case in (COUPLED, LEVELS, RATES):
        table = case.table(60, 200, seed) if case is COUPLED else wb.simulate(case.source, design, seed=seed)
        arguments = ["fit", *_files(build, case, table, blank=case is not COUPLED)]
        before = _cold(ours, *arguments)
        other = Run(np.nan, np.nan, np.nan) if case is RATES else _cold(theirs, *arguments)
        own = sorted([before, _cold(ours, *arguments), _cold(ours, *arguments)])[1]
        yield [each.replace("nan", "") for each in _row(case.name, own, other)]


def studies(build: Path) -> Iterator[Sequence[str]]:
    yield *HEADER[:-1], "Fits without a maximum"
    for name in ("paper_orange", "paper_ou2d", "paper_cir"):
        runs = [
            _cold(_installed(build, each), "run", name, "-o", build / f"{name}-{each}.nc") for each in ("HEAD", RELEASE)
        ]
        status = xarray.load_dataset(build / f"{name}-HEAD.nc")["status"]
        yield *_row(f"`run {name}`", *runs)[:-1], str(int((~status.isin(["converged", "boundary"])).sum()))
