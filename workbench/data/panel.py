"""Data in the shape that one model needs: checked, numeric, and sorted by unit and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from workbench.arrays import Array


@dataclass(frozen=True)
class Doses:
    """What each row of a panel does to the states, shape (rows,). Repeats (ADDL) have rows of their own."""

    amount: Array  # 0 where the row gives no dose.
    rate: Array  # 0 for a bolus; an infusion lasts amount / rate.
    state: Array  # Index of the state that is dosed.
    reset: Array  # True where the states return to `initial`, before the row's dose.


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows `offsets[i]:offsets[i + 1]` belong to `units[i]`, in order of time."""

    units: tuple[str, ...]
    offsets: Array  # (units + 1,), int64
    time: Array  # (rows,)
    values: Array  # (rows, model.measured); NaN where nothing was measured, which needs `observations`.
    covariates: Array  # (rows, model.covariates), as numbers
    columns: Mapping[str, Array] = field(default_factory=dict)  # Covariate columns as read, text or numbers, (rows,)
    doses: Doses | None = None
    lines: Array | None = None  # (rows,), each row's line in the source
    source: str = "data"
    labels: Mapping[str, str] = field(default_factory=dict)  # The user's column for "unit", "time" and each name.
    notes: tuple[str, ...] = ()  # What was assumed or skipped, one sentence each.
