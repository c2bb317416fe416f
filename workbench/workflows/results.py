"""The results that users hold: the stored numbers, with their text, their tables and their simulated data."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from workbench.base.errors import InputError
from workbench.base.frames import pd
from workbench.base.outputs import PathLike
from workbench.reports.comparison import Comparison
from workbench.reports.printing import fit_text
from workbench.results.comparison import side_by_side
from workbench.results.posterior import PosteriorResult
from workbench.results.result import FitResult, Result, StudyResult, SweepResult
from workbench.results.schema import read_groups, read_result


class Fit(FitResult):
    """Prints as a table. `dataset` holds every number, and `save` writes it."""

    def __repr__(self) -> str:
        return fit_text(self)

    def _repr_html_(self) -> str:
        from workbench.reports.blocks import fragment
        from workbench.reports.printing import fit_summary

        return fragment(list(fit_summary(self)))


class Posterior(PosteriorResult, Fit):
    """Prints as a table. `groups` holds the draws, `dataset` their summary and the data, and `save` writes both."""


class Study(StudyResult):
    """Prints as its summary tables. `dataset` holds every number, and `save` writes it."""

    def data(self, design: str, replicate: int) -> pd.DataFrame:
        """One replicate's table, simulated again from its seed."""
        from workbench.study.reader import experiment_of
        from workbench.study.replicates import replicate_table

        return replicate_table(experiment_of(self), design, replicate)

    def __repr__(self) -> str:
        return str(compare(self))

    def _repr_html_(self) -> str:
        return compare(self)._repr_html_()


class Sweep(SweepResult):
    """Prints as a comparison of its fits."""

    _fit_class = Fit

    def __repr__(self) -> str:
        comparison, shared = compare(self), next(iter(self.fits.values()))._panel.notes
        comparison.notes += shared
        for label, fit in self.fits.items():
            comparison.notes += [f"{label}: {note}" for note in fit._lines("notes") if note not in shared]
        return str(comparison)

    def _repr_html_(self) -> str:
        return compare(self)._repr_html_()


def load(path: PathLike) -> Result:
    """The fit, posterior or study that `save`, or a command's `-o`, wrote."""
    dataset = read_result(path)
    classes: tuple[type[Result], ...] = (Fit, Posterior, Study, Sweep)
    result = next(each for each in classes if each.kind == dataset.attrs["kind"])._from_dataset(dataset)
    if isinstance(result, Posterior):
        result.groups = read_groups(path)
    return result


def compare(*results: Any, test: bool = False) -> Comparison:
    """Set fits or studies side by side. Each is a result or the path of one; a mapping gives them names.

    Fits of the same data are ranked by AIC and BIC. `test` adds the likelihood-ratio test of each fit against the
    next larger, allowing for a variance of zero.
    """
    return Comparison(*side_by_side(*named_results(results), test))


def named_results(results: Sequence[Any]) -> tuple[dict[str, FitResult], dict[str, StudyResult]]:
    """The fits and the studies among results, paths, lists and mappings of them, under distinct names."""
    given: list[tuple[str | None, Any]] = []
    for each in results:
        if isinstance(each, Mapping):
            given += [(str(name), result) for name, result in each.items()]
        else:
            given += [(None, result) for result in (each if isinstance(each, list | tuple) else [each])]
    if not given:
        raise InputError("There is nothing to compare. Give one or more results, or their paths.")
    loaded: list[tuple[str, Result]] = []
    for name, result in given:
        if isinstance(result, str | os.PathLike):
            name, result = name or os.fspath(result), load(result)
        if not isinstance(result, FitResult | StudyResult | SweepResult):
            raise InputError(f"Only fits and studies, or their paths, can be compared, not a {type(result).__name__}.")
        name = name or result.model.name
        if isinstance(result, SweepResult):
            loaded += [(f"{name} " * (len(given) > 1) + label, fit) for label, fit in result.fits.items()]
        else:
            loaded.append((name, result))
    seen: Counter[str] = Counter()
    named: dict[str, Result] = {}
    for name, result in loaded:
        label = name
        while label in named:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        named[label] = result
    fits = {name: each for name, each in named.items() if isinstance(each, FitResult)}
    return fits, {name: each for name, each in named.items() if isinstance(each, StudyResult)}
