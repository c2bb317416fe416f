"""What the commands share: arguments, exit statuses and warnings. It imports nothing heavy, for `--help`."""

import argparse
import dataclasses
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from workbench.base.errors import InputError
from workbench.base.terminal import harmless
from workbench.data.reading.options import PAIRS, ReaderOptions, flag_of

_OVERRIDE = re.compile(r"[+~]{0,2}[A-Za-z_][\w.]*(@[\w.]*)?=|~[A-Za-z_][\w.@]*$|hydra/[\w/]+=")
DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def add_words(parser: argparse.ArgumentParser, usage: str, meaning: str) -> None:
    """The files and the `key=value` overrides, which may come in any order; `split_words` parts them."""
    parser.usage = f"%(prog)s {usage} [key=value ...] [options]"
    parser.add_argument("words", nargs="*", metavar=f"{usage} [key=value ...]", help=meaning)


def is_override(word: str) -> bool:
    return bool(_OVERRIDE.match(word)) and not os.path.isfile(word)


def split_words(words: Sequence[str], *names: str) -> tuple[list[str], list[str]]:
    """The files, one for each of `names`, and the overrides."""
    overrides = [word for word in words if is_override(word)]
    files = [word for word in words if word not in overrides]
    if len(files) < len(names):
        raise InputError(f"{' and '.join(names[len(files) :])} must be given. --help shows the usage.")
    if len(files) > len(names):
        raise InputError(
            f'"{files[len(names)]}" is one argument too many. Write a setting as key=value, without spaces.'
        )
    return files, overrides


def add_value_arguments(parser: argparse.ArgumentParser, fixing: bool = True) -> None:
    add = parser.add_argument_group("parameters").add_argument
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="replace a parameter's value; may be repeated")
    if fixing:
        add("--fix", metavar="NAME[=VALUE]", action="append", default=[], help="hold a parameter at its value")
        add(
            "--free", metavar="NAME", action="append", default=[], help="estimate a parameter that the model file fixes"
        )


def value_options(namespace: argparse.Namespace) -> tuple[dict[str, float], dict[str, bool]]:
    """The values by name, and which parameters to fix or to free."""
    fixes, frees = getattr(namespace, "fix", []), getattr(namespace, "free", [])
    values: dict[str, float] = {}
    for flag, entry in [
        *(("--set", each) for each in namespace.set),
        *(("--fix", each) for each in fixes if "=" in each),
    ]:
        name, _, text = (part.strip() for part in entry.partition("="))
        try:
            value = float(text)
        except ValueError:
            raise InputError(f'{flag} "{entry}": write a name and a number, as in {flag} sigma=0.1.') from None
        if name in values and values[name] != value:
            raise InputError(f"{name} is given two values, {values[name]:g} and {value:g}. Keep one.")
        values[name] = value
    fixed = {entry.partition("=")[0].strip(): True for entry in fixes}
    for name in fixed.keys() & set(frees):
        raise InputError(f"{name} is given to both --fix and --free. Keep one.")
    return values, fixed | dict.fromkeys(frees, False)


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each keyword of `read_data`."""
    add = parser.add_argument_group("columns of the table").add_argument
    add("--unit", metavar="COL", help="column that labels the units (default: unit or ID)")
    add("--time", metavar="COL", help="column of times or dates (default: time)")
    add(
        "--column",
        dest="columns",
        metavar="NAME=COL",
        action="append",
        help="column for a state, covariate or observation (default: its name); may be repeated",
    )
    add("--series", metavar="COL", help="column that parts a unit into series, each of which starts afresh")
    add(
        "--endpoint",
        dest="endpoints",
        metavar="NAME=CODE",
        action="append",
        help="an observation's code in DVID or the like (default: its name or position); may be repeated",
    )
    add("--ignore", metavar="COL", action="append", help="drop a column; may be repeated")
    add("--missing", metavar="TEXT", action="append", help="a further mark of a missing value; may be repeated")
    add(
        "--carry", metavar="WAY", help="between rows a covariate is carried forward (default), or backward as in NONMEM"
    )
    add("--wide", action="store_true", default=None, help="the table has one column per unit")
    add(
        "--transpose", action="store_true", default=None, help="the table has one row per unit, and times as its header"
    )
    add("--time-unit", metavar="UNIT", help="what dates become: seconds, minutes, hours, days (default), weeks, years")

    add = parser.add_argument_group("form of the table (detected unless given)").add_argument
    add("--sheet", metavar="NAME", help="sheet of a workbook, by name or by number from 1")
    add("--header", metavar="LINE", type=int, help="number of the line that holds the column names")
    add("--separator", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="text encoding, such as cp1252")
    add("--date-order", metavar="ORDER", help="order of day, month and year: dmy, mdy or ymd")


def reader_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `read_data`; only those that were given."""
    given = ((each.name, getattr(namespace, each.name)) for each in dataclasses.fields(ReaderOptions))
    return {name: _pairs(name, value) if name in PAIRS else value for name, value in given if value is not None}


def _pairs(keyword: str, entries: Sequence[str]) -> dict[str, str]:
    flag, noun = flag_of(keyword), "column" if keyword == "columns" else "code"
    pairs: dict[str, str] = {}
    for entry in entries:
        name, _, value = (part.strip() for part in entry.partition("="))
        if not name or not value:
            raise InputError(
                f'{flag} "{entry}": write the model\'s name, then the {noun}, as in {flag} {PAIRS[keyword]}.'
            )
        if pairs.setdefault(name, value) != value:
            raise InputError(f'{flag} gives {name} two {noun}s, "{pairs[name]}" and "{value}". Keep one.')
    return pairs


def warn(message: object) -> None:
    print(f"warning: {harmless(str(message))}", file=sys.stderr)


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """Hydra's flags, for the commands that compose settings."""
    add = parser.add_argument_group("settings").add_argument
    add("--cfg", action="store_true", help="print the composed settings, and do nothing else")
    add(
        "--config-dir",
        "-cd",
        metavar="FOLDER",
        help="a folder of your own groups, with files such as density/fine.yaml",
    )


def without_cfg_value(arguments: Sequence[str]) -> list[str]:
    """Hydra's users write `--cfg job`. There are no other settings, so the word may be left out."""
    words = [part for each in arguments for part in (each.split("=", 1) if each.startswith("--cfg=") else [each])]
    follows = [each == "--cfg" for each in ["", *words]]
    if any(flag and word == "hydra" for flag, word in zip(follows, words)):
        raise InputError("Hydra only composes the settings here, and has none of its own. Write --cfg job.")
    return [word for flag, word in zip(follows, words) if not (flag and word in ("job", "all"))]


def print_config(namespace: argparse.Namespace, kinds: Sequence[str], preset: Sequence[str] = ()) -> int:
    """As YAML: these kinds' back ends with all their options; one document for each method of a sweep."""
    import yaml

    from workbench.interfaces.method import Method
    from workbench.interfaces.overrides import compose, sweep

    overrides, folder = [*preset, *(each for each in namespace.words if is_override(each))], namespace.config_dir
    for label, each in (sweep(overrides, folder) if getattr(namespace, "multirun", False) else {"": overrides}).items():
        method = Method(compose(each, folder))
        fitting = method.fitting * ("executor" in kinds)
        config = method.config(*fitting, *kinds) | ({"checks": method.checks} if fitting else {})
        print(f"--- # {label}\n" * bool(label) + yaml.safe_dump(config, sort_keys=False), end="")
    return DONE
