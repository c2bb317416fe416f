"""Dates on the scale of time, and in the time zone, of a table that was fitted."""

import contextlib
import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.base.arrays import Array
from workbench.base.errors import InputError
from workbench.data.design import MOST_ROWS, read_times
from workbench.data.reading.data import Data
from workbench.data.reading.dates import SCALE, are_compact_dates
from workbench.data.reading.options import SECONDS, Calendar
from workbench.data.reading.reader import read_data

MICROSECOND, MINUTE = np.timedelta64(1, "us"), np.timedelta64(1, "m")
_RANGE = re.compile(r"(\d{4}-.+?):(\d{4}-.+):(\d+)")


def on_calendar(data: Data, calendar: Calendar | None) -> Data:
    """Dates and clock times in the unit, and from the origin, of another table. Plain numbers stay as they are."""
    if data.calendar is None or calendar is None:
        return data
    microseconds, since = np.round(data.time * (SECONDS[data.calendar.unit] * 1e6)), ""
    if data.calendar.origin and calendar.origin:
        origin, moments = (
            np.datetime64(calendar.origin),
            np.datetime64(data.calendar.origin) + microseconds * MICROSECOND,
        )
        if calendar.zone and not data.calendar.zone:
            moments = _in_utc(moments, calendar, data.source)
        microseconds = (moments - origin) / MICROSECOND
        since = " since " + str(np.datetime_as_string(origin, "auto")).replace("T", " ") + " UTC" * bool(calendar.zone)
        if calendar.zone == "" and data.calendar.zone:
            since += " (which had no time zone, and is taken as UTC)"
    notes = [note for note in data.notes if not note.startswith(SCALE)]
    notes.append(f"{SCALE} {calendar.unit}{since}, as in the fitted data.")
    return replace(data, time=microseconds / (SECONDS[calendar.unit] * 1e6), notes=tuple(notes), calendar=calendar)


def _in_utc(clocks: Array, calendar: Calendar, source: str) -> Array:
    """Moments that were written without a zone, read in the calendar's."""
    if not isinstance(calendar.zone, str):
        return np.asarray(clocks - _offsets(clocks - _offsets(clocks, calendar), calendar))
    zoned = pd.DatetimeIndex(clocks).tz_localize(calendar.zone, ambiguous="NaT", nonexistent="NaT")
    if zoned.hasnans:
        raise InputError(
            f"{source}: {pd.Timestamp(clocks[zoned.isna()][0])} is skipped or repeated when the clocks change in "
            f"{calendar.zone}.\nGive the dates with their offsets, as in 2024-10-27T02:30+01:00."
        )
    return zoned.tz_convert(None).to_numpy()


def _offsets(moments: Array, calendar: Calendar) -> Array:
    """That of the last fitted row before each moment."""
    starts, minutes = zip(*calendar.zone or ())
    latest = np.array(starts, "M8[us]").searchsorted(moments.astype("M8[us]"), "right") - 1
    return np.asarray(np.array(minutes)[np.maximum(latest, 0)] * MINUTE)


def _cells(times: Any) -> list[Any]:
    if isinstance(times, str):
        return [each.strip() for each in times.split(",")]
    return list(times) if np.ndim(times) else [times]


def are_dates(times: Any, calendar: Calendar | None) -> bool:
    """True if these times are dates, or durations, and not plain numbers."""
    with contextlib.suppress(InputError):
        return are_compact_dates(read_times(times)) and bool(calendar and calendar.origin)
    kinds = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
    return any(
        isinstance(each, kinds)
        or (isinstance(each, str) and re.match(r"\d{1,4}[-/.]\w{1,9}[-/.]\d|\d{4}-\d\d$", each))
        or (isinstance(each, str) and calendar and re.search(r"[A-Za-z]{3}.*\d{4}", each))
        for each in _cells(times)
    )


def times_at(dates: Any, calendar: Calendar | None) -> Array:
    """From dates of any kind, or from text: a comma list of them, and of ranges START:STOP:COUNT."""
    if calendar is None:
        raise InputError("The times are dates, but the fitted table's were numbers.\nGive numbers, on the fit's scale.")
    times = []
    for cell in _cells(dates):
        if isinstance(cell, str) and (span := _RANGE.fullmatch(cell)):
            if not 2 <= int(span[3]) <= MOST_ROWS:
                raise InputError(f'the times "{cell}" cannot be read: COUNT must be from 2 to {MOST_ROWS}.')
            # Evenly on the clock, so that days stay whole where it changes.
            start, stop = (_moment(each, calendar) for each in span.groups()[:2])
            if start.calendar.zone or stop.calendar.zone:
                first, last = (on_calendar(each, calendar).time[0] for each in (start, stop))
                times += np.linspace(first, last, int(span[3])).tolist()
            else:
                ends = (each.calendar.origin for each in (start, stop))
                times += on_calendar(_read(pd.date_range(*ends, periods=int(span[3]))), calendar).time.tolist()
        else:
            times.append(on_calendar(_moment(cell, calendar), calendar).time[0])
    return np.array(times)


def _read(cells: Any) -> Any:
    return replace(read_data(pd.DataFrame({"time": cells, "value": 0.0})), source="the times")


def _moment(cell: Any, calendar: Calendar) -> Any:
    try:
        data = _read([cell])
    except InputError:
        data = None
    if data is None or data.calendar is None:
        raise InputError(f'the time "{cell}" is no clear date.\nWrite every one as in 2024-01-31 or 2024-01-31T14:30.')
    if data.calendar.origin and not calendar.origin:
        raise InputError("The times are dates, but the fitted table had none.\nGive numbers, on the fit's scale.")
    return data


def dates_at(times: Array, calendar: Calendar) -> Any:
    """The inverse of `times_at`, in the calendar's time zone; durations, if it has no dates."""
    spans = np.round(times * (SECONDS[calendar.unit] * 1e6), -1) * MICROSECOND
    if not calendar.origin:
        return spans
    moments = np.datetime64(calendar.origin) + spans
    if not calendar.zone:
        return moments
    zoned = pd.DatetimeIndex(moments, tz="UTC")
    if isinstance(calendar.zone, str):
        return zoned.tz_convert(calendar.zone)
    offsets = _offsets(moments, calendar) // MINUTE
    return [each.tz_convert(datetime.timezone(datetime.timedelta(minutes=int(at)))) for each, at in zip(zoned, offsets)]
