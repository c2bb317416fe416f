"""Which column of the data each name of a model reads."""

import numpy as np

from workbench.base.errors import InputError, listed, suggestion
from workbench.data.reading.data import Data
from workbench.data.reading.numbers import Column, as_number
from workbench.data.reading.options import absent, column_option, find_column, fold, matching, option, stem
from workbench.model.schema import Model

# NONMEM's items, each with the other names that Monolix and nlmixr2 have for it.
ITEMS = {
    "AMT": ("AMOUNT", "DOSE"),
    "DV": ("OBSERVATION", "Y"),
    "EVID": (),
    "MDV": (),
    "DVID": ("YTYPE", "OBSID"),
    "CENS": (),
    "LIMIT": (),
    "CMT": ("ADM", "ADMID"),
    "RATE": (),
    "DUR": ("TINF",),
    "II": (),
    "ADDL": (),
    "SS": (),
}
OF_VALUES = ("EVID", "MDV", "DVID", "CENS")  # These act without doses too.
OF_DOSES = ("RATE", "DUR", "II", "ADDL", "SS")
_ITEM_NAMES = frozenset(fold(name) for item, others in ITEMS.items() for name in (item, *others))
_TIME, _UNIT = -2, -1


class Roles:
    """Indices into `Data.columns`, which stay valid when rows are dropped or added."""

    def __init__(self, data: Data, model: Model, design: bool) -> None:
        covariates = list(dict.fromkeys(covariate.column for covariate in model.covariates))
        self._data, self._model, self._names = data, model, (*model.measured, *covariates)
        self._headers = [*(column.name for column in data.columns), data.time_name, data.unit_name or ""]
        self._spelt = {form(header) for header in self._headers for form in (fold, stem)}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        for name, column in data.renamed.items():
            if name not in self._names and not any(name in (item, *others) for item, others in ITEMS.items()):
                raise InputError(
                    f'Column "{column}" was given for {name}, but {model.source} reads nothing of that name; it reads '
                    f"{listed(self._names, 20)}.{suggestion(name, self._names)}\n"
                    "Correct or omit that --column (columns= in Python)."
                )
        self.measured = self._own_values()
        self.covariates = {name: index for name in covariates if (index := self._find(name)) is not None}
        self._has_items = bool(data.renamed) or not self._spelt.isdisjoint(_ITEM_NAMES)
        self.items = {name: index for name in OF_VALUES if (index := self._item(name)) is not None}
        values = next(iter(self._candidates("DV")), None) if len(self.measured) < len(model.measured) else None
        if (amount := self._amount(values)) is not None:
            self.items = {"AMT": amount} | self.items
        further = [*OF_DOSES] if amount is not None and model.observations else []
        further += ["CMT"] if model.observations and (further or self._find("CMT") is not None) else []
        further += ["LIMIT"] if "CENS" in self.items else []
        self.items |= {name: index for name in further if (index := self._item(name)) is not None}
        self.endpoint = self._endpoint()
        lacking = {name for name in model.measured if name not in self.measured and not design}
        if lacking:
            self._share(values)
        self.nouns = dict.fromkeys(covariates, "covariate") | {str(e.per): "occasion" for e in model.occasion_effects}
        self.covariates = {name: self._required(name, f"{noun} {name}") for name, noun in self.nouns.items()}
        self._refuse_double_use()
        indices = list(self.measured.values())
        # The names whose rows only a code can tell: they have no column to themselves.
        self.sharing = lacking | {name for name, index in self.measured.items() if indices.count(index) > 1}
        self.labels = {"unit": data.unit_name or "unit", "time": data.time_name}
        if data.series_name:
            self.labels["series"] = data.series_name
        for name, index in (self.measured | self.covariates).items():
            is_own = not (data.wide and index == 0) and indices.count(index) < 2
            self.labels.setdefault(name, self._headers[index] if is_own else name)
        self.used = dict.fromkeys([*self.measured.values(), *self.covariates.values(), *self.items.values()])
        self.notes += filter(None, (data.columns[index].note for index in self.used if index >= 0))

    def unused(self, data: Data) -> list[Column]:
        others = (column for index, column in enumerate(data.columns) if index not in self.used)
        return [column for column in others if column.name not in (data.series_name, data.date_name)]

    def _find(self, name: str) -> int | None:
        if name in self._data.renamed:
            index = self._headers.index(self._data.renamed[name])
        elif fold(name) not in self._spelt or (match := find_column(name, self._headers, self._data.source)) is None:
            return None
        else:
            index, header = match, self._headers[match]
            # A column that is exactly another name's is not also this one's in a different letter case.
            if (
                header != name
                and name not in ITEMS
                and (header in self._names or header in self._data.renamed.values())
            ):
                return None
        return index if index < len(self._data.columns) else index - len(self._headers)

    def _required(self, name: str, role: str) -> int:
        index = self._find(name)
        if index is None:
            remedy = f"Name its column with {column_option(name)}."
            if name in self._model.measured and self._model.observations and "dv" in self._spelt:
                remedy += (
                    f" If DV holds several quantities, name the column of their codes with {column_option('DVID')}."
                )
            if self._data.unit_name is None and len(self._data.columns) > 2 and len(self._names) == 1:
                remedy += f" If each column is a unit, give {option('wide')}."
            if not self._model.observations and "DVID" in self.items and name in self._model.measured:
                remedy += " Several quantities in one column need `observations` in the model."
            raise absent(name, role, self._headers[:-3:-1] + self._headers[:-2], self._data.source, remedy)
        if name not in self._data.renamed and fold(self._headers[index]) != fold(name):
            self.notes.append(f'Took column "{self._headers[index]}" for {name}.')
        return index

    def _own_values(self) -> dict[str, int]:
        """The measured names that have a column."""
        data, model, names = self._data, self._model, self._model.measured
        if data.wide:
            if len(names) > 1 or names[0] in data.renamed:
                raise InputError(
                    f"{data.source}: a wide or transposed table holds a single quantity, and "
                    f"{model.source} reads {listed(names)}.\n"
                    "Use a long table, or give no --column (columns= in Python) for the values."
                )
            return {names[0]: 0}
        return {name: self._required(name, name) for name in names if self._find(name) is not None}

    def _candidates(self, item: str) -> list[int]:
        """The columns that may be an item, by its own name first. Other names give way to the model's covariates."""
        names, data = (item, *ITEMS[item]), self._data
        if not self._has_items or not any(name in data.renamed or fold(name) in self._spelt for name in names):
            return []
        if given := [name for name in names if name in data.renamed and (name == item or name not in self._names)]:
            indices = [self._find(given[0])]
        else:
            taken = {*self.covariates.values(), *map(self._find, data.renamed)}
            own = self._find(item)
            indices = [own] if own not in taken or item not in ("DV", "DVID", "CENS") else []
            others = (name for name in names[1:] if fold(name) in self._spelt)
            indices += [index for name in others for index in matching(name, self._headers) if index not in taken]
        free = set(range(len(data.columns))) - (set() if item == "DV" else set(self.measured.values()))
        return [index for index in indices if index is not None and index in free]

    def _item(self, name: str) -> int | None:
        indices = self._candidates(name)
        for other in (self._headers[index] for index in indices[1:]):
            taken, choice = self._headers[indices[0]], column_option(name, other)
            self.notes.append(f'Took "{taken}" for {name}, not "{other}"; {choice} chooses.')
        return indices[0] if indices else None

    def _amount(self, values: int | None) -> int | None:
        """AMT; or a column by one of its other names, unless that only says which dose a unit had."""
        data, shown = self._data, self._data.renamed.values()
        for index in self._candidates("AMT"):
            column = data.columns[index]
            if index == self._find("AMT") or column.name in shown:
                return index
            measured = [
                data.columns[each] for each in (*self.measured.values(), values) if each is not None and each >= 0
            ]
            items = {name: data.columns[each] for name in ("EVID", "MDV", *OF_DOSES) for each in self._candidates(name)}
            verdict = holds_doses(data, column, measured, items)
            if verdict and self._model.observations:
                return index
            if verdict:
                self.warnings.append(
                    f"{column.name} seems to hold doses, which were not given: they need `observations` in the model. "
                    f"If it holds none, give {option('ignore', column.name)}."
                )
            elif verdict is None and self._model.observations:
                self.warnings.append(
                    f"{column.name} was not taken for doses, since its rows also hold measurements. If they are doses, "
                    f"give {column_option('AMT', column.name)}; if not, {option('ignore', column.name)}."
                )
        return None

    def _endpoint(self) -> int | None:
        """The column that says which quantity a row holds. Monolix's ADM does not, nor what the model reads itself."""
        compartment = self.items.get("CMT")
        is_own = compartment == self._find("CMT") and compartment not in self.covariates.values()
        return self.items.get("DVID", compartment if is_own else None)

    def _share(self, values: int | None) -> None:
        """Give DV to the names that lack a column, if it holds only one quantity or the table tells them apart."""
        model = self._model
        is_told_apart = bool(model.observations) and self.endpoint is not None
        # Y is too common a name to go by, outside a table of records.
        is_shared = (len(model.measured) == 1 or is_told_apart) and (values == self._find("DV") or bool(self.items))
        for name in (name for name in model.measured if name not in self.measured):
            if values is None or not is_shared:
                self._required(name, f"{'observation' if model.observations else 'state'} {name}")
            else:
                self.measured[name] = values
        self.measured = {name: self.measured[name] for name in model.measured}

    def _refuse_double_use(self) -> None:
        others = {_TIME: "the time", _UNIT: "the unit"}
        for name, index in self.measured.items():
            if index in others:
                noun = "observation" if self._model.observations else "state"
                raise InputError(
                    f'{self._data.source}: column "{self._headers[index]}" would be both {others[index]} and {noun} '
                    f"{name}.\nName another column with {column_option(name)}."
                )
            if self.endpoint is None or not self._model.observations:
                others[index] = name


def holds_doses(data: Data, column: Column, measured: list[Column], items: dict[str, Column]) -> bool | None:
    """True if a column such as DOSE gives doses, False if it labels units or is empty, and None if it may be either."""
    if "EVID" in items and np.isin(items["EVID"].numbers, (1, 4, 101)).any():
        return True
    marked, starts = column.is_filled & (column.numbers != 0), np.flatnonzero(np.append(True, ~data.follows))
    if np.array_equal(np.logical_and.reduceat(marked, starts), np.logical_or.reduceat(marked, starts)):
        return False
    has_value = np.any(
        [np.nan_to_num(each.unsigned.numbers) != 0 for each in measured] or [np.zeros_like(marked)], axis=0
    )
    if "MDV" in items:
        has_value &= items["MDV"].numbers != 1
    return True if has_value[marked].mean() < 0.5 or items.keys() & set(OF_DOSES) else None


def column_at(data: Data, index: int) -> Column:
    """The column of a role. A covariate may be the time, or the unit's label."""
    if index == _TIME:
        return Column(data.time_name, data.time)
    if index == _UNIT:
        numbers = np.array([as_number(unit) for unit in data.units])
        labels = Column(data.unit_name or "unit", numbers, np.array(data.units, object), np.isnan(numbers))
        return labels.take(data.unit_of_row)
    return data.columns[index]
