"""`run`: from an experiment to a study."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from workbench.backends.executor import Executor, Lost
from workbench.backends.method import Method
from workbench.errors import InputError
from workbench.estimation.fitting import Choice
from workbench.outputs import PathLike, check_output
from workbench.results.schema import attributes
from workbench.results.stack import Block
from workbench.results.study import Study
from workbench.study.collection import Collection
from workbench.study.experiment import Experiment
from workbench.study.journal import Journal
from workbench.study.progress import showing_progress
from workbench.study.reader import FITTING, load_experiment
from workbench.study.replicates import Worker, failure, simulate_replicate

BATCH_SECONDS = 0.4  # Long enough to hide the cost of a message, short enough to save work every second.
TRIAL_SIMULATIONS = 5


def run(
    experiment: Any, *, output: PathLike | None = None, executor: Choice = None, progress: bool = True, **overrides: Any
) -> Study:
    """Simulate every design of an experiment many times, and fit each table with every method.

    `experiment` is a path, a shipped name or a mapping with an experiment file's keys. Further keywords replace
    its `model`, `replicates`, `seed`, `start` or `simulator`; choose among its `designs` or `methods` by name; or
    set a back end, such as `uncertainty="wald"`, for every method.

    With `output` the study is saved there, and a run that was stopped continues from its partial work. Bad input
    raises `InputError` before any fit. A fit that fails does not raise: it is recorded, with its reason.
    """
    return run_experiment(experiment, overrides, executor, output, progress)


def run_experiment(
    source: Any, overrides: Mapping[str, Any], executor: Choice, output: PathLike | None, progress: bool
) -> Study:
    pool = Method({"executor": executor}).executor
    target = None if output is None else check_output(output)
    experiment = load_experiment(source, {key: each for key, each in overrides.items() if each is not None})
    worker, collection = Worker(experiment), Collection(experiment)
    if target is not None:
        check_output(target, experiment.inputs)
    config = _rehearse(experiment, worker)
    journal = None if target is None else Journal(target, _fingerprint(experiment, config))
    finished = False
    try:
        for block in journal.blocks() if journal else ():
            collection.add(block)
        with showing_progress(int(collection.done.sum()), experiment.size, progress) as advance:

            def keep(block: Block) -> None:
                if journal:
                    journal.add(block)
                collection.add(block)
                advance(len(block.cells))

            _complete(collection, worker, pool, keep)
        study = collection.study(config)
        if target is not None:
            study.save(target)
        finished = True
    finally:
        if journal:
            journal.close(finished)
    return study


def _rehearse(experiment: Experiment, worker: Worker) -> dict[str, Any]:
    """Refuse a design that cannot be simulated, and compile once what the workers will then find on disk."""
    methods = {arm.name: arm.method.config(*FITTING) | {"model": arm.model.name} for arm in experiment.arms}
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


def _fingerprint(experiment: Experiment, config: Mapping[str, Any]) -> str:
    about = attributes(Study.kind, experiment.model, config)
    return hashlib.sha256(json.dumps([experiment.document, about]).encode()).hexdigest()


def _complete(collection: Collection, worker: Worker, executor: Executor, keep: Callable[[Block], None]) -> None:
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
                    keep(result[0])
                    fits, seconds = fits + len(result[0].cells), seconds + result[1]
                elif len(result.task) == 1:
                    cell = result.task[0]
                    keep(failure(cell, experiment.identity(cell)[2].model, f"The fit was lost: {result.reason}."))

    if not collection.done.all():
        execute(batches())
    if not collection.done.all():
        execute([int(cell)] for cell in np.flatnonzero(~collection.done))
    if not collection.done.all():
        raise RuntimeError(f"executor={executor.name} gave no result for some of its tasks.")
