"""The flags of the commands that simulate, and the tables that they write."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.base.errors import InputError
from workbench.base.outputs import check_output, replacing
from workbench.base.terminal import harmless
from workbench.cli.arguments import add_config_arguments, add_reader_arguments, reader_options
from workbench.data.reading.options import flag_of

if TYPE_CHECKING:
    import pandas

_NOT_TEXT = (".gz", ".nc", ".parquet", ".xls", ".xlsx", ".zip")


def add_design_arguments(parser: argparse.ArgumentParser, covariate: str, limit: str) -> None:
    add = parser.add_argument
    # Before Python 3.14, argparse takes `--times -1:1:3` for two flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d|-inf$")
    add("--times", metavar="TIMES", help="START:STOP:COUNT, or a comma list; `predict` also takes dates")
    add("--covariate", metavar="NAME=VALUE", action="append", default=[], help=f"{covariate}; may be repeated")
    add("--design", metavar="TABLE", help="a table of units, times, covariates and doses, in place of these")
    for flag, side in (("--lloq", "below"), ("--uloq", "above")):
        meaning = f"{limit} {side} this limit of quantification; may be repeated for several observations"
        add(flag, metavar="[NAME=]VALUE", action="append", default=[], help=meaning)
    add_config_arguments(parser)
    add_reader_arguments(parser)


def design_options(namespace: argparse.Namespace, overrides: Sequence[str]) -> dict[str, Any]:
    """The keywords that `simulate` and `predict` share."""
    from workbench.data.reading.reader import read_data
    from workbench.interfaces.overrides import compose

    options = compose(overrides, namespace.config_dir)
    for key in sorted(options.keys() - {"simulator", "seed"}):
        raise InputError(f"{key} has no bearing on this command, which takes simulator and seed. Leave it out.")
    covariates: dict[str, list[str]] = {}
    for entry in namespace.covariate:
        name, equals, cells = entry.partition("=")
        if not equals or name.strip() in covariates:
            raise InputError(f'--covariate "{entry}": give each covariate once, as in --covariate weight=70.')
        covariates[name.strip()] = cells.split(",")
    source, reading = namespace.design, reader_options(namespace)
    if source is not None:
        options["design"] = read_data(source, **reading)
    elif reading:
        flag = flag_of(next(iter(reading)))
        raise InputError(f"{flag} says how to read a table, but there is no --design. See --help for the flag meant.")
    limits = {key: _limits(f"--{key}", getattr(namespace, key)) for key in ("lloq", "uloq")}
    return options | limits | {"times": namespace.times, "covariates": covariates or None}


def _limits(flag: str, entries: Sequence[str]) -> float | dict[str, float] | None:
    limits: dict[str, float] = {}
    for entry in entries:
        name, _, text = (part.strip() for part in entry.rpartition("="))
        if name in limits or (not name and len(entries) > 1):
            raise InputError(f'{flag} "{entry}": give one limit for each observation, as in {flag} conc=0.1.')
        try:
            limits[name] = float(text)
        except ValueError:
            raise InputError(f'{flag} "{entry}": write a number, as in {flag} 0.1 or {flag} conc=0.1.') from None
    return limits.get("", limits or None)


def check_table_output(output: str | None, *inputs: str | None) -> None:
    if output is not None and output != "-":
        check_output(output, filter(None, inputs))
        if Path(output).suffix.lower() in _NOT_TEXT:
            raise InputError(f"{output}: the table is written as plain CSV. Give a name that ends in .csv.")


def write_table(text: str, output: str | None) -> None:
    if output is None or output == "-":
        sys.stdout.write(text)
    else:
        with replacing(output) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="")


def show_notes(table: "pandas.DataFrame") -> None:
    sys.stdout.flush()
    for note in table.attrs["notes"]:
        print(harmless(note), file=sys.stderr)
