"""Dosing records in the layout of NONMEM, Monolix and nlmixr2."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.base.arrays import Array
from workbench.base.errors import counted, listed
from workbench.data.panel import MODELLED_DURATION, MODELLED_RATE, Doses
from workbench.data.reading.data import Data
from workbench.data.reading.numbers import Column
from workbench.data.reading.options import column_option, fold, option, stem
from workbench.model.schema import Model

MOST_REPEATS = 2_000_000


class Records:
    """The dosing columns of a table, checked. Arrays have shape (rows,); a missing cell or column is zero."""

    def __init__(self, data: Data, model: Model, columns: Mapping[str, Column]) -> None:
        self._data, self._model, self._columns = data, model, columns
        self.doses = self._read() if columns else Doses.none(len(data.time))

    def _read(self) -> Doses:
        amount, steady, interval = map(self._numbers, ("AMT", "SS", "II"))
        self._refuse("AMT", amount < 0, "but a dose cannot be negative", "Correct the cell.")
        endless = (steady == 1) & (amount == 0) & (interval == 0) & (self._numbers("RATE") != 0)
        event = self._events((amount > 0) | endless)
        dosed = (event == 1) | (event == 4) | (event == 101)
        amount = self._amounts(amount, dosed, endless)
        unmeasured = self._numbers("MDV")
        remedy = f"Correct the cell, or drop the column with {option('ignore')}."
        self._refuse("MDV", (unmeasured != 0) & (unmeasured != 1), "but it must be 0 or 1", remedy)
        self._check_steady(steady, interval, dosed, endless)
        self._check_repeats(interval, dosed)
        state = self._states(dosed)
        rate, timed = self._rates(amount, (amount > 0) | endless, dosed, state)
        return Doses(
            amount=amount,
            rate=rate,
            state=state,
            reset=(event == 3) | (event == 4),
            sampled=(event == 0) & (unmeasured == 0),
            timed=timed,
            steady=steady.astype(np.int64),
            interval=np.where(steady > 0, interval, 0.0),
        )

    @property
    def repeats(self) -> tuple[Array, Array]:
        """How many further doses each row gives, and the time between them."""
        return self._numbers("ADDL").astype(np.int64), self._numbers("II")

    def _numbers(self, name: str) -> Array:
        if name not in self._columns:
            return np.zeros(len(self._data.time))
        numbers = self._data.numbers(self._columns[name], remedy="Correct the cell.")
        return np.where(np.isnan(numbers), 0.0, numbers)

    def _refuse(self, name: str, marked: Array, cause: str, remedy: str) -> None:
        if name in self._columns:
            self._data.refuse(marked, self._columns[name], cause, remedy)

    def _events(self, implied: Array) -> Array:
        if "EVID" not in self._columns:
            return implied.astype(float)
        event = np.where(np.isnan(self._columns["EVID"].numbers), implied, self._numbers("EVID"))
        remedy = (
            "Use 0 (observation), 1 or 101 (dose), 2 (neither), 3 (reset) or 4 (reset and dose), with CMT and RATE; "
            f"or drop the column with {option('ignore')}."
        )
        self._refuse("EVID", ~np.isin(event, (0, 1, 2, 3, 4, 101)), "which is not supported", remedy)
        if not self._model.observations:
            cause = f"but {self._model.source} has no `observations`, and doses and resets need them"
            remedy = f"Describe what is measured under `observations`; or to start afresh, give {option('series')}."
            self._refuse("EVID", (event != 0) & (event != 2), cause, remedy)
        return event

    def _amounts(self, amount: Array, dosed: Array, endless: Array) -> Array:
        if "AMT" not in self._columns:
            cause = "which is a dose, but the table has no AMT"
            self._refuse("EVID", dosed, cause, f"Name the column of amounts with {column_option('AMT')}.")
            return amount
        column = self._columns["AMT"]
        if stem(column.name) == "amt":  # A column such as DOSE may go on through the rows that follow the dose.
            cause = "but EVID says that the row is no dose"
            self._refuse("AMT", ~dosed & (amount > 0), cause, "Set EVID to 1, or AMT to 0.")
        absent = dosed & ~endless & np.isnan(column.numbers)
        self._refuse("AMT", absent, "but EVID says that it is a dose", "Give the amount.")
        return np.where(dosed, amount, 0.0)

    def _check_steady(self, steady: Array, interval: Array, dosed: Array, endless: Array) -> None:
        remedy = "Use 1 (the steady state replaces earlier doses), 2 (it adds to them) or 0."
        self._refuse("SS", ~np.isin(steady, (0, 1, 2)), "which is not supported", remedy)
        self._refuse("SS", (steady > 0) & ~dosed, "but the row is no dose", "Set it to 0, or give the dose.")
        remedy = "Give the time between doses in II. An endless infusion has SS 1, AMT 0, II 0 and a RATE."
        self._refuse("SS", (steady > 0) & (interval <= 0) & ~endless, "but II is not above 0", remedy)
        cause = "but an endless infusion has no duration"
        self._refuse("RATE", endless & (self._numbers("RATE") == MODELLED_DURATION), cause, "Give its rate, or -1.")

    def _rates(self, amount: Array, flows: Array, dosed: Array, state: Array) -> tuple[Array, Array]:
        """Each record's rate, and whether that comes from a duration. `flows` marks the doses that are not empty."""
        rate, duration = self._numbers("RATE"), self._numbers("DUR")
        remedy = "Give the rate, 0 for a bolus, -1 for the model's rate, or -2 for the model's duration."
        unknown = dosed & (rate < 0) & ~np.isin(rate, (MODELLED_RATE, MODELLED_DURATION))
        self._refuse("RATE", unknown, "which is no rate", remedy)
        remedy = "Give the duration, or 0 for a bolus. RATE -2 asks for the model's."
        self._refuse("DUR", dosed & (duration < 0), "but a duration cannot be negative", remedy)
        self._refuse("RATE", (rate > 0) & dosed & ~flows, "but AMT is 0", "Give the amount that is infused.")
        self._require_rules(np.where(flows, rate, 0), state)
        implied = np.divide(amount, duration, out=np.zeros_like(amount), where=duration > 0)
        clash = (rate != 0) & (implied > 0) & ~np.isclose(rate, implied, rtol=1e-3, atol=0)
        if "DUR" in self._columns and stem(self._columns["DUR"].name) in {
            fold(each.column) for each in self._model.covariates
        }:
            clash &= rate > 0  # The model's duration may be this very column.
        remedy = f"Give only one of them on a row, or drop a column with {option('ignore')}."
        self._refuse("DUR", clash, "but RATE says otherwise", remedy)
        return np.where(flows, np.where(rate != 0, rate, implied), 0.0), (rate == 0) & (implied > 0)

    def _require_rules(self, rate: Array, state: Array) -> None:
        rules = {rule.state: rule.expressions for rule in self._model.doses}
        for code, key in ((MODELLED_RATE, "rate"), (MODELLED_DURATION, "duration")):
            for position in np.unique(state[rate == code]):
                if key not in rules.get(name := self._model.states[position].name, ()):
                    self._refuse(
                        "RATE",
                        (rate == code) & (state == position),
                        f"which asks for the model's {key}, but {self._model.source} has none for {name}",
                        f"Add `doses: {{{name}: {{{key}: ...}}}}` to the model, or give the infusion's own rate.",
                    )

    def _check_repeats(self, interval: Array, dosed: Array) -> None:
        repeats = self._numbers("ADDL")
        self._refuse("ADDL", (repeats < 0) | (repeats % 1 != 0), "but it counts further doses", "Give a whole number.")
        self._refuse("ADDL", (repeats > 0) & ~dosed, "but the row is no dose", "Set it to 0.")
        self._refuse("ADDL", (repeats > 0) & (interval <= 0), "but II is not above 0", "Give the time between doses.")
        if repeats.sum() > MOST_REPEATS:
            cause = f"and the table repeats more than {MOST_REPEATS:,} doses in all, which is the limit"
            self._refuse("ADDL", repeats == repeats.max(), cause, "End the doses at the last observation, or use SS.")

    def _states(self, dosed: Array) -> Array:
        if "CMT" not in self._columns:
            return np.zeros(len(dosed), np.int64)
        model, column = self._model, self._columns["CMT"]
        names, number = [state.name for state in model.states], np.nan_to_num(column.numbers)
        is_off = (
            number < 0 if column.text is None else np.char.startswith(column.text.astype(str), "-") & column.is_filled
        )
        remedy = "Remove the row. To empty all states, use EVID 3."
        self._refuse("CMT", is_off, "which switches a compartment off, and that is not supported", remedy)
        if column.text is not None and column.is_word is not None:
            known = {form(name): position for form in (fold, str) for position, name in enumerate(names, 1)}
            number[column.is_word] = [
                known.get(word) or known.get(fold(word), -1) for word in column.text[column.is_word]
            ]
        states = listed((f"{position} or {name}" for position, name in enumerate(names, 1)), 20)
        unknown = dosed & ~np.isin(number, np.arange(len(names) + 1))
        self._refuse("CMT", unknown, f"which is no state of {model.source}", f"Give the state that is dosed: {states}.")
        return np.where(dosed, np.maximum(number - 1, 0), 0).astype(np.int64)

    def leave_out(self, rows: Array) -> None:
        """Take these rows for no observations, as with MDV 1."""
        if rows.any():
            self.doses = replace(self.doses, sampled=self.doses.sampled & ~rows)

    def unused_values(self, column: Column) -> list[str]:
        """A note if dose rows hold what looks like a measurement."""
        held = (self.doses.amount > 0) & (np.nan_to_num(column.unsigned.numbers) != 0) & (self._numbers("MDV") == 0)
        if not held.any():
            return []
        rows, first = counted(int(held.sum()), "dose row"), self._data.line(self._data.first(held))
        return [f"A dose is not an observation, so {column.name} was left out on {rows} (first: {first})."]
