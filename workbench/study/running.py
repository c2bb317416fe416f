"""Doing a study's fits in batches, on an executor, so that a stopped run can continue."""

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.base.errors import InputError
from workbench.base.terminal import showing_progress
from workbench.interfaces.estimator import Variables
from workbench.interfaces.executor import Executor, Lost
from workbench.results.result import StudyResult
from workbench.results.schema import LEADING, attributes, coordinates
from workbench.results.stack import Block, Stack, axes
from workbench.study.experiment import Design, Experiment
from workbench.study.journal import Journal
from workbench.study.replicates import Worker, failure, simulate_replicate, true_model, true_values

if TYPE_CHECKING:
    import xarray

BATCH_SECONDS = 0.4  # Long enough to hide the cost of a message, short enough to save work every second.
TRIAL_SIMULATIONS = 5


class Collection:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.done = np.zeros(experiment.size, bool)
        labels: dict[str, list[str]] = {}
        for model in (experiment.model, *(arm.model for arm in experiment.arms)):
            for dimension, names in coordinates(model).items():
                labels[dimension] = list(dict.fromkeys([*labels.get(dimension, ()), *names]))
        self._stack = Stack(experiment.size, labels)

    def add(self, block: Block) -> None:
        self.done[block.cells] = True
        # Stored in the dataset's order, which spares a copy of everything at the end.
        replicate, rest = np.divmod(block.cells, len(self.experiment.designs) * len(self.experiment.arms))
        self._stack.put(block._replace(cells=rest * self.experiment.replicates + replicate))

    def dataset(self, config: Mapping[str, Any]) -> "xarray.Dataset":
        import xarray

        experiment, (_, stacked, labels) = self.experiment, self._stack.block(self.done)
        shape = len(experiment.designs), len(experiment.arms), experiment.replicates
        variables = {
            name: ((*LEADING["study"], *dimensions), array.reshape(*shape, *array.shape[1:]))
            for name, (dimensions, array) in sorted(stacked.items())
        }
        variables |= self._truths(labels["parameter"])
        names = {
            "design": [design.name for design in experiment.designs],
            "method": [arm.name for arm in experiment.arms],
            **labels,
        }
        about = attributes(StudyResult.kind, experiment.model, config) | {"experiment": json.dumps(experiment.document)}
        return xarray.Dataset(variables, axes(names) | {"replicate": np.arange(experiment.replicates)}, about)

    def _truths(self, names: Sequence[str]) -> Variables:
        """Each design's true values and, if any draws them from the priors, each replicate's."""
        experiment, designs = self.experiment, self.experiment.designs

        def row(design: Design, replicate: int) -> list[float]:
            known = true_values(true_model(experiment, design, replicate))
            return [known.get(name, math.nan) for name in names]

        shared = np.array([[math.nan] * len(names) if each.is_drawn else row(each, 0) for each in designs])
        variables: Variables = {"truth": (("design", "parameter"), shared)}
        if any(each.is_drawn for each in designs):
            own = [[row(design, replicate) for replicate in range(experiment.replicates)] for design in designs]
            variables["replicate_truth"] = ("design", "replicate", "parameter"), np.array(own)
        return variables


def rehearse(experiment: Experiment, worker: Worker) -> dict[str, Any]:
    """The study's config. On the way, refuse a design that cannot be simulated, and compile what workers will need."""
    methods = {arm.name: arm.method.config(*arm.method.fitting) | {"model": arm.model.name} for arm in experiment.arms}
    for design in experiment.designs:
        for replicate in range(TRIAL_SIMULATIONS):
            try:
                simulated = simulate_replicate(experiment, design, replicate)
                break
            except InputError as error:  # One unlucky draw is only a failed replicate.
                if replicate == TRIAL_SIMULATIONS - 1:
                    raise InputError(f"designs.{design.name} cannot be simulated: {error}") from error
        for arm in experiment.arms:
            methods[arm.name] |= worker.compile(design, arm, simulated)
    return {"simulator": experiment.simulator.config(), "methods": methods, "seed": experiment.seed}


@contextlib.contextmanager
def resuming(
    collection: Collection, output: Path | None, config: Mapping[str, Any]
) -> Iterator[Callable[[Block], None]]:
    """Collects the work that a stopped run left beside `output`, and gives the function that keeps further work.

    The partial work is removed once the block ends without error.
    """
    if output is None:
        yield collection.add
        return
    identity = [collection.experiment.document, attributes(StudyResult.kind, collection.experiment.model, config)]
    journal, finished = Journal(output, hashlib.sha256(json.dumps(identity).encode()).hexdigest()), False

    def keep(block: Block) -> None:
        journal.add(block)
        collection.add(block)

    try:
        for block in journal.blocks():
            collection.add(block)
        yield keep
        finished = True
    finally:
        journal.close(finished)


def complete(
    collection: Collection, worker: Worker, executor: Executor, keep: Callable[[Block], None], progress: bool
) -> None:
    """Do every fit that is missing. Those of a batch that kills its worker get a second run, each on its own."""
    experiment = collection.experiment
    fits, seconds = 0, 0.0

    def batches() -> Iterator[list[int]]:
        pending = np.flatnonzero(~collection.done)
        while len(pending):
            # No larger than all work so far: the first few fits may be far quicker than the rest.
            size = max(1, min(fits, int(BATCH_SECONDS * fits / max(seconds, 1e-9))))
            if size >= len(experiment.arms):  # End with a replicate's last method, to simulate it only once.
                size -= (pending[0] + size) % len(experiment.arms)
            yield pending[:size].tolist()
            pending = pending[size:]

    def execute(tasks: Iterable[list[int]]) -> None:
        nonlocal fits, seconds
        with contextlib.closing(executor.map(worker, tasks)) as results:
            for result in results:
                if not isinstance(result, Lost):
                    block, fits, seconds = result[0], fits + len(result[0].cells), seconds + result[1]
                elif len(result.task) == 1:
                    cell = result.task[0]
                    block = failure(cell, experiment.identity(cell)[2].model, f"The fit was lost: {result.reason}.")
                else:
                    continue
                keep(block)
                advance(len(block.cells))

    with showing_progress(int(collection.done.sum()), experiment.size, progress) as advance:
        if not collection.done.all():
            execute(batches())
        if not collection.done.all():
            execute([int(cell)] for cell in np.flatnonzero(~collection.done))
    if not collection.done.all():
        raise RuntimeError(f"executor={executor.name} gave no result for some of its tasks.")
