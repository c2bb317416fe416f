"""Prints the benchmarks' tables as Markdown."""

import argparse
import os
import platform
import shlex
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

# Before NumPy loads. R and the timed commands inherit it.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks import beside, commands, defaults, doses, growth, maxima, particles, posteriors, release, tmb


def main() -> None:
    parts: dict[str, Callable[[], Iterator[Sequence[str]]]] = {
        "paper": lambda: beside.repeated(beside.PAPER, 5, 15, build, options.seed),
        "large": lambda: beside.repeated(beside.LARGE, 1, 3, build, options.seed),
        "unseparated": lambda: beside.repeated(beside.UNSEPARATED, 1, 3, build, options.seed),
        "require": lambda: beside.restricted(50),
        "first": lambda: beside.first(build),
        "doses": lambda: doses.beside(doses.MODELS, build, given),
        "laws": lambda: doses.beside(doses.MEASURED, build, given),
        "growth": growth.growth,
        "dose-growth": doses.growth,
        "occasion-growth": doses.occasion_growth,
        "commands": lambda: commands.commands([shlex.split(each) for each in options.also]),
        "referee": commands.referee,
        "cached": lambda: release.cached(build, options.seed),
        "panels": lambda: release.panels(build, options.seed),
        "studies": lambda: release.studies(build),
        "maxima": lambda: maxima.maxima(options.seed),
        "defaults": lambda: defaults.defaults(options.seed),
        "particles": lambda: particles.particles(given.get("particles")),
        "posteriors": lambda: posteriors.posteriors(options.posterior, options.peer),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--build", type=Path, metavar="FOLDER", help="keep TMB's compiled templates here")
    parser.add_argument("--also", action="append", default=[], metavar="'fit MODEL DATA'", help="a command to time")
    parser.add_argument("--table", action="append", default=[], metavar="MODEL=FILE", help="for `doses` and `laws`")
    parser.add_argument("--posterior", action="append", default=[], nargs=2, metavar=("MODEL", "TABLE"))
    parser.add_argument("--peer", type=Path, metavar="SCRIPT", help="another tool's sampler, for `posteriors`")
    parser.add_argument("--seed", type=int, default=0, help="other tables, for most parts")
    options = parser.parse_args()
    given = {name: Path(path) for name, _, path in (each.partition("=") for each in options.table)}
    for name in given.keys() - {*doses.MODELS, *doses.MEASURED, "particles"}:
        parser.error(f"there is no model {name}; choose from {', '.join([*doses.MODELS, *doses.MEASURED])}")
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", UserWarning)  # What single fits say about their data.
    peer = f"TMB {tmb.version()}" if tmb.version() else f"no TMB, so only sdmem's side. On Debian: {tmb.INSTALL}"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {peer}")
    with tempfile.TemporaryDirectory() as scratch:
        build = (options.build or Path(scratch)).resolve()
        build.mkdir(parents=True, exist_ok=True)
        for name in options.parts or parts:
            print(f"\n## {name}\n")
            for position, row in enumerate(parts[name]()):
                print(f"| {' | '.join(row)} |" + ("" if position else "\n|" + "---|" * len(row)), flush=True)


if __name__ == "__main__":
    main()
