"""What the user may say about a table: its options, and the names of its columns."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from workbench.base.errors import InputError, listed, number_text, quoted, suggestion

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800, "years": 31_557_600}
_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": tuple(SECONDS),
    "carry": ("forward", "backward"),
}
_SPELLINGS = {
    "separator": {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"},
    "decimal": {"point": ".", "comma": ","},
    "time_unit": {name[:-1]: name for name in SECONDS},
}
PAIRS = {"columns": "X=volume", "endpoints": "conc=2"}  # Options that map the model's names, with an example.
LISTS = ("ignore", "missing")
SWITCHES = ("wide", "transpose")
UNIT_NAMES = ("unit", "ID")
_BRACKETED_END = re.compile(r"\s*[(\[].*[)\]]$")


class Calendar(NamedTuple):
    """How dates or clock times became numbers."""

    unit: str
    origin: str | None  # The moment of time 0, in ISO form; None for durations.
    # For moments in a time zone, which `origin` then has in UTC: its name, or each moment from which an offset held,
    # with that offset in minutes. Empty if they have none, and None if that is not known.
    zone: str | list[tuple[str, int]] | None = None


def flag_of(name: str) -> str:
    return "--" + (name.removesuffix("s") if name in PAIRS else name.replace("_", "-"))


def as_flags(keywords: Mapping[str, Any]) -> list[str]:
    """The words of a command that say what these keywords of `read_data` do."""
    words = []
    for name, given in keywords.items():
        if name in SWITCHES:
            words.append(flag_of(name))
            continue
        entries = map("=".join, given.items()) if name in PAIRS else given if name in LISTS else [str(given)]
        for entry in ("tab" if each == "\t" else each for each in entries):
            words += [f"{flag_of(name)}={entry}"] if entry.startswith("-") else [flag_of(name), entry]
    return words


def option(name: str, value: str | None = None) -> str:
    """An option as users of the command and of Python write it."""
    flag = flag_of(name)
    if value is None:
        return f"{flag} ({name}= in Python)"
    return f'{flag} {value} ({name}="{value}" in Python)'


def column_option(name: str, column: str | None = None) -> str:
    return pair_option("columns", name, column)


def pair_option(keyword: str, name: str, value: str | None = None) -> str:
    flag, blank = flag_of(keyword), "COLUMN" if keyword == "columns" else "CODE"
    return f'{flag} {name}={value or blank} ({keyword}={{"{name}": {quoted(value) if value else "..."}}} in Python)'


@dataclass(frozen=True)
class ReaderOptions:
    """The keywords of `read_data`; None leaves the choice to the reader."""

    unit: str | None = None
    time: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    wide: bool = False
    sheet: str | int | None = None
    header: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    transpose: bool = False
    series: str | None = None
    endpoints: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    carry: str | None = None

    def __post_init__(self) -> None:
        for name in ("unit", "time", "series", *PAIRS, *LISTS):
            object.__setattr__(self, name, _as_text(name, getattr(self, name)))
        for name, spellings in _SPELLINGS.items():
            object.__setattr__(self, name, spellings.get(str(getattr(self, name)), getattr(self, name)))
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                known = " or ".join(f'"{choice}"' for choice in choices)
                raise InputError(f'{option(name)} is "{value}". Give {known}.')
        mark = self.separator
        if mark is not None and (
            not isinstance(mark, str) or len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'
        ):
            raise InputError(f'{option("separator")} is "{mark}". Give one ASCII character, "tab" or "space".')
        if self.header is not None and (not isinstance(self.header, int) or self.header < 1):
            raise InputError(f"{option('header')} is {self.header}. Give the header's line, counting from 1.")
        if self.wide and self.unit is not None:
            raise InputError(f"A wide table has one column per unit, so it takes no {option('unit')}.")
        if self.wide and self.transpose:
            raise InputError(
                f"Give {option('wide')} if each unit has a column, or {option('transpose')} if each has a row."
            )

    @property
    def given(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value}

    @property
    def named(self) -> tuple[str, ...]:
        """The columns that were given a role."""
        return tuple(filter(None, (self.unit, self.time, self.series, *self.columns.values())))


def _as_text(name: str, given: Any) -> Any:
    """In Python and in YAML, a column, a code or a mark may be a number, and a list may be its one entry."""

    def text(value: Any) -> str:
        return (
            number_text(value) if isinstance(value, float) and name not in ("unit", "time", "columns") else str(value)
        )

    if name in PAIRS:
        if not isinstance(given, Mapping | None):
            example = '{{"{}": "{}"}}'.format(*PAIRS[name].split("="))
            raise InputError(f"{name}= is {given!r}. Map names of the model to {name}, as in {example}.")
        return {str(key): text(value) for key, value in (given or {}).items()}
    if name in LISTS:
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        return () if given is None else tuple(map(text, [given] if is_one else given))
    return None if given is None else text(given)


def tidy(text: str) -> str:
    """Text without the differences that nobody can see: outer spaces, and how accents are composed."""
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


@functools.lru_cache(4096)
def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


@functools.lru_cache(4096)
def stem(name: str) -> str:
    """A folded header without its unit of measure: `time` for `Time (days)`."""
    return _BRACKETED_END.sub("", fold(name)[:200])


def matching(name: str, headers: Sequence[str]) -> list[int]:
    """Indices of the headers that are `name`: exactly, else in any letter case, else but for a unit in brackets."""
    return list(_matching(name, *headers))


@functools.lru_cache(256)
def _matching(name: str, *headers: str) -> list[int]:
    matches = [index for index, header in enumerate(headers) if header == name]
    for wanted, form in ((tidy, tidy), (fold, fold), (fold, stem)):
        if not matches:
            target = wanted(name)
            matches = [index for index, header in enumerate(headers) if header and form(header) == target]
    return matches


def find_column(name: str, headers: Sequence[str], source: str) -> int | None:
    matches = matching(name, headers)
    if len(matches) > 1:
        both = listed(f'"{headers[index]}" (column {index + 1})' for index in matches)
        raise InputError(f'{source}: more than one column could be "{name}": {both}. Rename all but one.')
    return matches[0] if matches else None


def absent(name: str, role: str, headers: Sequence[str], source: str, remedy: str) -> InputError:
    """The error for a column that is not there."""
    named = [header for header in headers if header]
    columns = f"the columns are {listed(map(quoted, named), 20)}" if named else "the table has no columns"
    return InputError(f'{source}: no column "{name}" for {role}; {columns}.{suggestion(name, named)}\n{remedy}')
