"""An experiment, checked and ready to run, and the files that it names."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from workbench.base.documents import Entry
from workbench.base.errors import InputError
from workbench.base.shipped import Kind, find, shipped
from workbench.data.panel import Panel
from workbench.interfaces.method import Method
from workbench.interfaces.models import load_model
from workbench.model.schema import Model
from workbench.simulation.limits import Limits

TREATMENTS = ("keep", "drop", "halve")


@dataclass(frozen=True)
class Design:
    name: str
    model: Model  # At this design's true values.
    panel: Panel  # Its `columns` include covariates that only a fitted model uses.
    limits: Limits
    document: Mapping[str, Any]
    is_drawn: bool = False  # Whether each replicate draws its own true values from the priors.


@dataclass(frozen=True)
class Arm:
    """An entry of `methods`: how to fit, and which model."""

    name: str
    model: Model
    method: Method
    columns: tuple[int, ...]  # For each of the model's measured names, its position among the simulated ones.
    censored: str  # What becomes of censored values before the fit: one of TREATMENTS.
    is_simulated: bool  # Whether this is the model that the data come from.
    document: Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """Its fits are numbered by replicate, then design, then method, so that any stretch costs about the same."""

    model: Model
    designs: tuple[Design, ...]
    arms: tuple[Arm, ...]
    replicates: int
    seed: int
    simulator: Any
    start: str
    inputs: tuple[str, ...]  # The files that were read.

    @property
    def size(self) -> int:
        return self.replicates * len(self.designs) * len(self.arms)

    def identity(self, cell: int) -> tuple[int, Design, Arm]:
        """A fit's replicate, design and method."""
        rest, arm = divmod(int(cell), len(self.arms))
        replicate, design = divmod(rest, len(self.designs))
        return replicate, self.designs[design], self.arms[arm]

    @property
    def document(self) -> dict[str, Any]:
        """An experiment file that needs no other file, and leaves no option to a default."""
        return {
            "version": 1,
            "model": self.model.document,
            "replicates": self.replicates,
            "seed": self.seed,
            "designs": {design.name: design.document for design in self.designs},
            "simulator": self.simulator.config(),
            "methods": {arm.name: arm.document for arm in self.arms},
            "start": self.start,
        }


@contextlib.contextmanager
def blaming(entry: Entry) -> Iterator[None]:
    """Put this place of the experiment in front of any complaint from the block."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(entry.place):
            raise
        raise entry.error(str(error)) from error


@dataclass
class Sources:
    folder: str = ""  # The experiment file's.
    read: list[str] = field(default_factory=list)

    def path(self, kind: Kind, entry: Entry) -> str:
        """A file relative to the experiment, or else a shipped one."""
        # A file written on Windows may part its folders with backslashes.
        spellings = [os.path.expanduser(each) for each in (entry.text(), entry.text().replace("\\", "/"))]
        paths = [os.path.join(self.folder, each) for each in spellings]
        candidates = [*filter(os.path.isfile, paths), shipped(kind).get(entry.text()), paths[0]]
        with blaming(entry):
            self.read.append(os.fspath(find(kind, next(filter(None, candidates)))))
        return self.read[-1]

    def model(self, entry: Entry) -> Model:
        if not isinstance(entry.value, dict | str):
            raise entry.expected("a shipped model's name, the path of a model file, or a model")
        with blaming(entry):
            if isinstance(entry.value, dict):
                return load_model(entry.value)
            path = self.path("model", entry)
            # Messages call a shipped model by its name, not by where it is installed.
            is_shipped = path == os.fspath(shipped("model").get(entry.text(), "")) and not os.path.exists(entry.text())
            return load_model(entry.text() if is_shipped else path)
