"""Dates, timestamps and clock times as elapsed time."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from workbench.base.arrays import Array
from workbench.base.errors import InputError, quoted
from workbench.base.frames import pd
from workbench.data.reading.cells import Cells, distinct, pc
from workbench.data.reading.numbers import MISSING
from workbench.data.reading.options import SECONDS, Calendar, ReaderOptions, option, stem
from workbench.data.reading.table import Table

_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:end]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for end in (3, 4, None)}
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(?P<minus>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_RESPELLINGS: list[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]]] = [
    (re.compile(r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)?(Z?)$"), r"\1 \2:\3:\4\5"),  # 20240131T143000
    (re.compile(r":(Z?)$"), r"\1"),  # What the line above leaves of absent seconds.
    (re.compile(r"^(\d\d?[A-Za-z]{3}\d{2,4}):"), r"\1 "),  # SAS: 31JAN2024:14:30:00
    (re.compile(r"^(\w{3} \w{3} +\d\d?) (\d\d:.+) (\d{4})$"), r"\1 \3 \2"),  # C: Wed Jan 31 14:30:00 2024
    (re.compile(r"^(\d{1,4})\.(\d\d:\d\d:\d\d)"), r"\1 days \2"),  # .NET, and so plate readers: 1.01:30:00
    (re.compile(r"^[Qq]([1-4])[ /-]?(\d{4})$"), r"\2Q\1"),
    (re.compile(r"^(\d{4})[ :/-]?[Qq]([1-4])$"), lambda quarter: f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}"),
    (re.compile(r"^(\d{4}) ?M(\d\d?)$"), r"\1-\2"),  # Statistical offices: 2024M01
]
_SPAN = re.compile(r"(-?\d{1,6}) days?(?:,? \+?(\d\d?:\d\d:[\d.]+))?")  # As pandas and Python write a duration.
_ZONE_NAME = re.compile(r"(?<=:\d\d| [AP]M) (?!GMT)([A-Z]{2,4}T)$")
_DATE_NAMES = {"date": None, "dat1": "dmy", "dat2": "ymd", "day": None}  # DAT1 and DAT2 are NONMEM's.
_ZONED = re.compile(r"\d\d?:\d\d.*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.IGNORECASE)
_OFFSET = r"(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
MOST_OFFSETS = 200
SCALE = "Time is in"
_EPOCH = datetime.date(1970, 1, 1).toordinal()
Refusal = Callable[[int, str], InputError]


def elapsed(table: Table, index: int, options: ReaderOptions) -> tuple[Array, Calendar, str | None, str]:
    """The column as time since its earliest date, that scale, a column of days, and a note on what was assumed.

    Empty cells are NaN. Clock times without a date are durations, unless another column holds their days.
    """
    name, unit, header = table.headers[index], options.time_unit or "days", None
    moments, form = _moments(table, index, options)
    if moments.dtype.kind == "m" and (dated := _days_of_clocks(table, index, moments, options)):
        header, days, form = dated
        moments, name = days + moments, f"{header} and {name}"
    since, calendar = "", Calendar(unit, None)
    if moments.dtype.kind == "M" and not np.isnat(moments).all():
        origin = np.nanmin(moments)
        moments, calendar = moments - origin, Calendar(unit, str(origin), _zone(table, index, moments))
        since = " since " + str(np.datetime_as_string(origin, "auto")).replace("T", " ")
    time = np.where(
        np.isnat(moments), np.nan, moments.astype("m8[ns]" if _is_fine(moments) else "m8[us]").view(np.int64)
    )
    time /= SECONDS[unit] * (1e9 if _is_fine(moments) else 1e6)
    other = "" if options.time_unit else f"; {option('time_unit')} sets another unit"
    note = f"{SCALE} {unit}{since}, from {name}{f' read as {form}' if form else ''}{other}."
    return time, calendar, header, note


def _zone(table: Table, index: int, moments: Array) -> str | list[tuple[str, int]]:
    """As `Calendar` holds it."""
    zone, cells, is_known = table.zones.get(table.headers[index]), table.cells[index], ~np.isnat(moments)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if zone is not None:
        clocks = pd.DatetimeIndex(moments[is_known], tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
        offsets = (clocks - moments[is_known]) // np.timedelta64(1, "m")
    elif isinstance(cells, np.ndarray) or not _ZONED.search(_respelt(cells[int(is_known.argmax())].as_py())):
        return ""
    else:
        parts = pc.extract_regex(cells.filter(is_known), _OFFSET).combine_chunks()
        sign, hours, minutes = (parts.field(each) for each in range(3))
        hours, minutes = (pc.utf8_lpad(each, 1, "0").cast(pa.int64()).to_numpy() for each in (hours, minutes))
        offsets = np.where(pc.equal(sign, "-").to_numpy(zero_copy_only=False), -1, 1) * (60 * hours + minutes)
    order = moments[is_known].argsort(kind="stable")
    changes = order[np.diff(offsets[order], prepend=math.inf) != 0]
    if len(changes) > MOST_OFFSETS:  # Several places at once.
        return "UTC"
    return [(str(moment), int(offset)) for moment, offset in zip(moments[is_known][changes], offsets[changes])]


def _days_of_clocks(table: Table, index: int, clocks: Array, options: ReaderOptions) -> tuple[str, Array, str] | None:
    """The header of a column of dates or of numbered days, its values, and the form that they were read in."""
    names = {stem(header).removesuffix("=drop"): each for each, header in enumerate(table.headers) if each != index}
    for name in (name for name in _DATE_NAMES if name in names):
        header = table.headers[names[name]]
        codes, texts = distinct(table.cells[names[name]])
        if all(text in MISSING or re.fullmatch(r"-?\d{1,5}", text) for text in texts):
            if (clocks > np.timedelta64(1, "D")).any():
                continue  # The times are elapsed ones, and count the days already.
            days = np.array(["NaT" if text in MISSING else int(text) for text in texts], "m8[D]")
            return header, days[codes], "numbered days and hours:minutes"
        if name == "day" and not any(_fields(text) and re.search(r"\d\W", text) for text in texts):
            continue  # Weekdays, or labels of visits.
        ordered = replace(options, date_order=options.date_order or _DATE_NAMES[name])
        dates, form = _moments(table, names[name], ordered)
        if dates.dtype.kind == "M":
            return header, dates, form
    return None


def _is_fine(moments: Array) -> bool:
    return np.datetime_data(moments.dtype)[0] == "ns"


def are_compact_dates(numbers: Array) -> bool:
    """Whether every number is a date written like 20240131, or a moment like 202401311430 or 20240131143000."""
    for scale in (10**4, 10**6):
        if 19000101 * scale <= numbers[0] <= 21001232 * scale:
            clock = numbers % scale * (10**6 // scale)
            if not ((clock % 1 == 0) & (clock < 240000) & (clock % 10**4 < 6000) & (clock % 100 < 60)).all():
                return False
            numbers = numbers // scale
    if not (19000101 <= numbers[0] <= 21001231 and numbers.min() >= 19000101 and numbers.max() <= 21001231):
        return False
    return all(value % 1 == 0 and _day([f"{value:.0f}"], "ymd", 0) is not None for value in np.unique(numbers))


def _moments(table: Table, index: int, options: ReaderOptions) -> tuple[Array, str]:
    """The cells as datetime64, or timedelta64 if they have no dates; and the form that they were read in."""
    cells = table.cells[index]
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        return cells, ""
    if options.date_order in (None, "ymd") and (iso := _iso_moments(cells)) is not None:
        return iso, ""
    codes, texts = distinct(cells)

    def refuse(position: int, cause: str) -> InputError:
        row = int(np.argmax(codes == position))
        return InputError(f"{table.place(row)}: {table.headers[index]} is {quoted(texts[position])}, {cause}")

    dates: dict[str, int] = {}  # Each distinct date, and the first of `texts` that has it.
    zone_names: dict[str, int] = {}
    parts = {}
    for position, text in enumerate(texts):
        if text not in MISSING:
            text, *zone_name = _ZONE_NAME.split(_respelt(text))
            zone_names.setdefault("".join(zone_name), position)
            parts[position] = _split_clock(text)
    if len(zone_names) > 1:
        remedy = "Such names are ambiguous; write each zone as an offset, like +01:00."
        raise refuse(list(zone_names.values())[1], f"but other rows are in another time zone. {remedy}")
    for position, (date, _, _) in parts.items():
        dates.setdefault(date, position)
    zoned = {has_zone: position for position, (_, _, has_zone) in reversed(parts.items())}
    days, form = ({"": 0}, "hours:minutes") if set(dates) <= {""} else _days(dates, options.date_order, refuse)
    if len(zoned) > 1:
        raise refuse(zoned[False], "without a time zone, but other rows have one. Give all a zone, or none.")
    moments = np.full(len(texts), "NaT", "m8[us]")
    moments[list(parts)] = [days[date] * 86_400_000_000 + clock for date, clock, _ in parts.values()]
    if "" in days:
        return moments[codes], form
    return np.datetime64(0, "us") + moments[codes], form + " in UTC" * (True in zoned)


def _iso_moments(cells: Cells) -> Array | None:
    if isinstance(cells, np.ndarray):
        return None
    for zone in (None, "UTC"):
        try:
            return cells.cast(pa.timestamp("us", zone)).to_numpy()
        except pa.ArrowInvalid:
            continue
    return None


def _respelt(text: str) -> str:
    """The moment with its date first, and then its clock with colons."""
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def _split_clock(text: str) -> tuple[str, int, bool]:
    """The date's text, the microseconds after its midnight, and whether a time zone was given."""
    if span := _SPAN.fullmatch(text):
        rest, microseconds, _ = _split_clock(span[2] or "0:00")
        return rest, int(span[1]) * 86_400_000_000 + microseconds, False
    clock = _CLOCK.search(text) if len(text) < 80 else None
    if clock is None:
        return text, 0, False
    date, hours = text[: clock.start()].rstrip("T_, ").removesuffix(" at"), int(clock["hours"])
    if (date and (hours > 24 or clock["minus"])) or (clock["half"] and hours > 12):
        return text, 0, False
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(clock["minutes"]) + float((clock["seconds"] or "0").replace(",", "."))
    if clock["sign"]:
        seconds -= int(clock["sign"] + "1") * (3600 * int(clock["east"]) + 60 * int(clock["east_minutes"] or 0))
    return date, round(seconds * 1e6) * (-1 if clock["minus"] else 1), bool(clock["utc"] or clock["sign"])


def _fields(date: str) -> list[str]:
    text = _ORDINAL.sub("", _WEEKDAY.sub("", date.lower()))
    if not re.fullmatch(r"\w[\w\s/.,-]{5,40}", text) or re.fullmatch(r"\d+[.,]\d+", text):
        return []
    return re.findall(r"[0-9]+|[a-z]+", text)


def _days(dates: dict[str, int], given: str | None, refuse: Refusal) -> tuple[dict[str, int], str]:
    """Days since 1970 of each date, in the one order of day, month and year that fits them all."""
    fields = {date: _fields(date) for date in dates}
    first = next(iter(dates))
    if all(len(each) == 2 and each[0] in _MONTHS and re.fullmatch(r"\d\d", each[1]) for each in fields.values()):
        return _months(fields, lambda cause: refuse(dates[first], cause)), "month-year"
    orders = [given] if given else list(_ORDERS)
    readings = {}
    for order in orders:
        start = _first_year([each[order.index("y")] for each in fields.values() if len(each) == 3])
        readings[order] = {date: _day(each, order, start) for date, each in fields.items()}
    fitting = [order for order in orders if None not in readings[order].values()]
    if not fitting:
        order = min(orders, key=lambda order: list(readings[order].values()).count(None))
        date = next(date for date, day in readings[order].items() if day is None)
        if given or any(day is not None for day in readings[order].values()):
            raise refuse(dates[date], f"which is not a date in the order {_ORDERS[order]}. Correct the cell.")
        raise refuse(dates[date], "which is neither a number nor a date like 2024-01-31. Correct the cell.")
    # By convention a short year leads only in 24-01-31, and dotted dates start with the day.
    if len(fitting) > 1 and not re.match(r"\d\d-\d\d-\d\d$", first):
        fitting = [order for order in fitting if order != "ymd"]
    if "dmy" in fitting and re.match(r"\d+\. ?\d+\.", first):
        fitting = ["dmy"]
    chosen = readings[fitting[0]]
    for other in fitting[1:]:
        if differing := [date for date in dates if readings[other][date] != chosen[date]]:
            raise refuse(
                dates[differing[0]],
                f"and no date in the column shows whether that is {_ORDERS[fitting[0]]} or {_ORDERS[other]}.\n"
                f"Give {option('date_order', fitting[0])} or {option('date_order', other)}.",
            )
    is_plain = len(fields[first]) == 3 and len(fields[first][0]) < 4 and "".join(fields[first]).isdigit()
    return {date: day or 0 for date, day in chosen.items()}, _ORDERS[fitting[0]] if is_plain else "dates"


def _months(fields: dict[str, list[str]], refuse: Callable[[str], InputError]) -> dict[str, int]:
    """Days since 1970 of dates like Jan-24, if they lie closer together as months than as days of one year."""
    start = _first_year([year for _, year in fields.values()])
    months = {date: _day([month, "1", year], "mdy", start) or 0 for date, (month, year) in fields.items()}
    days = [day for each in fields.values() if (day := _day([*each, "2000"], "mdy", 0)) is not None]
    if len(days) == len(months) and np.ptp(days) < np.ptp(list(months.values())) / 30:
        raise refuse("which may be a month of a year, or a day of a month.\nWrite each year in four digits.")
    return months


def _first_year(years: list[str]) -> int:
    """The start of the hundred years in which years of two digits lie closest together."""
    short = sorted({int(year) for year in years if len(year) == 2 and year.isdigit()})
    if not short:
        return 1969
    _, first = max(((year - before - 1) % 100, year) for before, year in zip(short[-1:] + short, short))
    return first + (1900 if first >= 69 or first > short[0] else 2000)


def _day(fields: list[str], order: str, first_year: int) -> int | None:
    """Days since 1970, or None. A year of four digits in front, or a month's name, overrules `order`."""
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    elif len(fields) == 2:
        month, year = sorted(fields, key=lambda field: len(field) == 4 and field.isdigit())
        fields = [year, month, "1"] if len(year) == 4 else []
    if len(fields) != 3:
        return None
    if fields[0] in _MONTHS:
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1] in _MONTHS and order == "mdy":
        order = "dmy"
    day, month, year = (fields[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full_year = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
        return datetime.date(full_year, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None
