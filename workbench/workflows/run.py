"""`run`: from an experiment to a study."""

from collections.abc import Mapping
from typing import Any

from workbench.base.outputs import PathLike, check_output
from workbench.interfaces.method import Choice, Method
from workbench.results.result import StudyResult
from workbench.study.reader import load_experiment
from workbench.study.replicates import Worker
from workbench.study.running import Collection, complete, rehearse, resuming
from workbench.workflows.results import Study


def run(
    experiment: Any, *, output: PathLike | None = None, executor: Choice = None, progress: bool = True, **overrides: Any
) -> StudyResult:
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
    chosen = Method({"executor": executor}).executor
    target = None if output is None else check_output(output)
    experiment = load_experiment(source, {key: each for key, each in overrides.items() if each is not None})
    if target is not None:
        check_output(target, experiment.inputs)
    worker, collection = Worker(experiment), Collection(experiment)
    with chosen.starting(worker, experiment.size) as pool:
        config = rehearse(experiment, worker)
        with resuming(collection, target, config) as keep:
            complete(collection, worker, pool, keep, progress)
            study = Study._from_dataset(collection.dataset(config))
            if target is not None:
                study.save(target)
    return study
