"""The result of a study: every method's fit to every replicate of every design."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.results import summaries
from workbench.results.result import Result

if TYPE_CHECKING:
    from workbench.study.experiment import Experiment


class Study(Result):
    """Prints as its summary tables. `dataset` holds every number, and `save` writes it."""

    kind = "study"

    @property
    def experiment(self) -> dict[str, Any]:
        """The experiment with its models and tables written out; `run` repeats the study from it."""
        return dict(json.loads(self.dataset.attrs["experiment"]))

    @cached_property
    def _experiment(self) -> "Experiment":
        """Each design's model at its true values and its panel, and the simulator."""
        from workbench.documents import Entry
        from workbench.study.reader import read_experiment

        return read_experiment(Entry(self.experiment, "the study's experiment"))

    def summary(self) -> pd.DataFrame:
        """The estimates against the truth, by design, method and parameter; docs/studies.md defines the columns."""
        return summaries.estimates(self.dataset)

    def outcomes(self) -> pd.DataFrame:
        """How the fits ended and how long they took, by design and method."""
        return summaries.outcomes(self.dataset)

    def data(self, design: str, replicate: int) -> pd.DataFrame:
        """One replicate's table, simulated again from its seed."""
        from workbench.study.replicates import replicate_table

        return replicate_table(self._experiment, design, replicate)

    def __str__(self) -> str:
        from workbench.results.comparison import compare

        return str(compare(self))

    def _repr_html_(self) -> str:
        from workbench.results.comparison import compare

        return compare(self)._repr_html_()
