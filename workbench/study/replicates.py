"""The work of a study: compiling a method, simulating a replicate and fitting it, wherever an executor puts that."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.base.errors import InputError, nearest, reason
from workbench.base.frames import pd
from workbench.data.binding import bind
from workbench.data.censoring import as_written
from workbench.data.panel import Panel
from workbench.data.storage import key_columns, panel_to_frame
from workbench.inference.estimation import failure_variables, infer
from workbench.interfaces.method import Method
from workbench.likelihood.problem import Problem
from workbench.model.coordinates import Coordinates, quantities
from workbench.model.priors import priors_of
from workbench.model.schema import Model
from workbench.model.start import adjusted
from workbench.results.schema import coordinates
from workbench.results.stack import Block, Stack, block_of, joined
from workbench.simulation.limits import BELOW, reported
from workbench.simulation.paths import simulate_panel
from workbench.simulation.table import simulated_table
from workbench.study.experiment import Arm, Design, Experiment

PERTURBATION = 0.3


class FittedView:
    def __init__(self, design: Design, arm: Arm) -> None:
        self._design, self._arm = design, arm
        self.model = (_freed if arm.is_simulated else _at_truth)(arm.model, design.model)
        self._template = design.panel
        if not arm.is_simulated:
            self._template = self._named(bind(self._frame(design.panel), self.model, design=True))
        limits = [each.support for each in self.model.observations] or [state.domain for state in self.model.states]
        self._lower, self._upper = np.array(limits, float).T
        has_lone_rows = not self.model.observations and np.diff(self._template.offsets).min() < 2
        self._same_rows = np.array_equal(self._template.time, design.panel.time) and not has_lone_rows

    def panel(self, simulated: Panel) -> Panel:
        """Binding a table costs as much as a fit, so it is left for data that it would trim or refuse."""
        simulated = _treated(simulated, self._design.model, self._arm.censored)
        values = np.ascontiguousarray(simulated.values[:, self._arm.columns])
        intervals = None if simulated.intervals is None else simulated.intervals[:, self._arm.columns]
        inside = (self._lower < values) & (values < self._upper)
        ordinary = (inside | np.isnan(values)).all() and inside.any(axis=0).all()
        # Only binding knows which counts and intervals another model's laws can give.
        is_plain = intervals is None and not any(each.law.distribution.discrete for each in self.model.observations)
        is_possible = (ordinary if self.model.observations else inside.all()) and (is_plain or self._arm.is_simulated)
        if self._same_rows and is_possible:
            return dataclasses.replace(self._template, values=values, intervals=intervals)
        return self._named(bind(self._frame(simulated), self.model))

    def _named(self, panel: Panel) -> Panel:
        return dataclasses.replace(panel, source=self._design.panel.source, lines=None)

    def _frame(self, simulated: Panel) -> pd.DataFrame:
        truth = self._design.model
        frame = panel_to_frame(dataclasses.replace(self._design.panel, values=simulated.values, intervals=None), truth)
        # A covariate that the fitted model lacks, such as DOSE, must not be taken for anything else.
        read = {
            *(each.column for each in self.model.covariates),
            *key_columns(truth),
            *frame.attrs.get("read", {}).values(),
        }
        frame = frame.drop(columns=[*truth.measured, *(self._design.panel.columns.keys() - read - {*truth.measured})])
        written = dict(zip(truth.measured, simulated.values.T))
        if simulated.intervals is not None:
            written = as_written(truth, simulated.values, simulated.intervals, flags=False)
        measured = [written.pop(name) for name in truth.measured]
        for name, column in zip(self.model.measured, self._arm.columns):
            written[name] = measured[column]
        for name, cells in written.items():
            frame[name] = cells
        if (doses := self._design.panel.doses) is not None and "CMT" in frame:
            # A dose goes to the state of the same name where there is one, else to the same number.
            own = [state.name for state in self.model.states]
            numbers = [own.index(each.name) if each.name in own else at for at, each in enumerate(truth.states)]
            frame["CMT"] = np.where(frame["CMT"] > 0, np.array(numbers)[doses.state] + 1, 0)
        return frame


def _treated(simulated: Panel, model: Model, treatment: str) -> Panel:
    """Beal's (2001) M1 drops the censored values. His M5 takes half of a lower limit for the value."""
    if treatment == "keep" or simulated.intervals is None:
        return simulated
    limits, sides = reported(model, simulated)
    changed, stand_in = (sides != 0, np.nan) if treatment == "drop" else (sides == BELOW, limits / 2)
    intervals = np.where(changed[:, :, None], np.nan, simulated.intervals)
    values = np.where(changed, stand_in, simulated.values)
    return dataclasses.replace(simulated, values=values, intervals=None if np.isnan(intervals).all() else intervals)


def _freed(model: Model, truth: Model) -> Model:
    """The truth, but a spread that it holds at zero is estimated, from the model's own value."""
    pairs = zip(model.parameters, truth.parameters)
    values = {own.name: own.value for own, true in pairs if true.fixed and not own.fixed}
    return adjusted(truth, values, dict.fromkeys(values, False))


def _at_truth(model: Model, truth: Model) -> Model:
    """Free parameters start at the true value of the same name, if their bounds allow it."""
    true = truth.values
    free = (each for each in model.parameters if not each.fixed)
    values = {each.name: true[each.name] for each in free if each.lower < true.get(each.name, math.nan) < each.upper}
    try:
        return adjusted(model, values)
    except InputError:  # Together they break one of this model's conditions; its own values do not.
        return model


def perturbed(model: Model, normals: np.ndarray) -> Model:
    """A start moved by about 30%: on the log or logit scale where bounded. `normals` has shape (parameters,)."""
    coordinates = Coordinates(model)
    width = np.where(coordinates.bounded | (coordinates.start == 0), 1, np.abs(coordinates.start))
    step = PERTURBATION * width * normals[coordinates.free]
    for _ in range(20):
        values = coordinates.theta(coordinates.start + step)[coordinates.free]
        try:
            return adjusted(model, dict(zip(coordinates.names, values.tolist())))
        except InputError:  # It breaks a condition, which the truth does not.
            step /= 2
    return model


def seed_of(*identity: str | int) -> int:
    """From names, not positions, so that adding a design or a method changes no other's numbers."""
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:8], "little") >> 1


def true_model(experiment: Experiment, design: Design, replicate: int) -> Model:
    if not design.is_drawn:
        return design.model
    random = np.random.default_rng(seed_of(experiment.seed, design.name, replicate, "truth"))
    return design.model.with_values(priors_of(design.model).draw(random))


def simulate_replicate(experiment: Experiment, design: Design, replicate: int) -> Panel:
    random = np.random.default_rng(seed_of(experiment.seed, design.name, replicate, "data"))
    return simulate_panel(
        true_model(experiment, design, replicate), design.panel, experiment.simulator, random, design.limits
    )


def replicate_table(experiment: Experiment, name: str, replicate: int) -> pd.DataFrame:
    designs = {design.name: design for design in experiment.designs}
    if name not in designs:
        raise InputError(f'The study has no design "{name}". {nearest(str(name), designs, "designs")}')
    if replicate not in range(experiment.replicates):
        raise InputError(f'The study has no replicate "{replicate}". They run from 0 to {experiment.replicates - 1}.')
    return simulated_table(simulate_replicate(experiment, designs[name], int(replicate)), designs[name].model)


def failure(cell: int, model: Model, cause: str) -> Block:
    """A fit that gave no numbers."""
    return block_of(cell, failure_variables(model, cause), coordinates(model))


class Worker:
    """Called with the numbers of some fits, it gives their variables and the seconds that they took."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._views: dict[tuple[str, str], FittedView] = {}
        self._compiled: set[tuple[str, str]] = set()
        self._overhead = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self.experiment,)  # Another process has compiled nothing yet.

    def __call__(self, cells: Sequence[int]) -> tuple[Block, float]:
        began, self._overhead = time.perf_counter(), 0.0
        identities, stack = [*map(self.experiment.identity, cells)], Stack(len(cells))
        # One kind of work at a time, which keeps its code in the processor's cache.
        designs = {(replicate, design.name): design for replicate, design, _ in identities}
        tables = {key: self._simulate(design, key[0]) for key, design in designs.items()}
        blocks = []
        for position, (replicate, design, arm) in enumerate(identities):
            if isinstance(simulated := tables[replicate, design.name], str):
                blocks.append(failure(position, arm.model, simulated))
                continue
            try:
                blocks.append(self._fit(position, replicate, design, arm, simulated))
            except Exception as error:  # A plugin may raise anything, and one fit must not end the study.
                blocks.append(failure(position, arm.model, reason(error)))
        for block in joined(blocks):
            stack.put(block)
        return stack.block(np.array(cells)), time.perf_counter() - began - self._overhead

    def _simulate(self, design: Design, replicate: int) -> Panel | str:
        try:
            return simulate_replicate(self.experiment, design, replicate)
        except Exception as error:
            return f"The simulation failed: {reason(error)}"

    def _view(self, design: Design, arm: Arm) -> FittedView:
        if (design.name, arm.name) not in self._views:
            self._views[design.name, arm.name] = FittedView(design, arm)
        return self._views[design.name, arm.name]

    def _fit(self, position: int, replicate: int, design: Design, arm: Arm, simulated: Panel) -> Block:
        view, identity = self._view(design, arm), (self.experiment.seed, design.name, replicate)
        model, panel = view.model, view.panel(simulated)
        if (design.name, arm.name) not in self._compiled:
            self.compile(design, arm, simulated)
        if self.experiment.start == "perturbed":
            seeds = (seed_of(*identity, "start", each.name) for each in model.parameters)
            model = perturbed(model, np.array([np.random.default_rng(each).standard_normal() for each in seeds]))
        method = arm.method.replace(seed=seed_of(*identity, "fit", arm.method.seed))
        inference = infer(model, panel, method, diagnose=False)
        variables = {name: each for name, each in inference.variables.items() if "row" not in each[0]}
        start = [*model.values.values(), *[math.nan] * len(model.report)]
        variables |= {"start": (("parameter",), start), "simulation_warnings": ((), "\n".join(simulated.notes))}
        if inference.groups:
            truth, draws = true_values(true_model(self.experiment, design, replicate)), inference.groups["posterior"]
            ranks = [_rank(truth.get(name, math.nan), draws[name][1]) for name in model.quantities]
            variables["rank"] = ("parameter",), ranks
        return block_of(position, variables, coordinates(model))

    def compile(self, design: Design, arm: Arm, simulated: Panel) -> dict[str, Any]:
        began, view, taken = time.perf_counter(), self._view(design, arm), {}
        self._compiled.add((design.name, arm.name))
        with contextlib.suppress(InputError):  # This replicate's data are refused, which its fit will record.
            taken = compile_fits(view.model, view.panel(simulated), arm.method)
        self._overhead += time.perf_counter() - began
        return taken


def true_values(model: Model) -> dict[str, float]:
    """Each parameter and `report` entry at the model's values."""
    return dict(zip(model.quantities, quantities(model, np.array([list(model.values.values())]))[0][0]))


def _rank(truth: float, draws: np.ndarray) -> float:
    """The share of the draws below the truth."""
    return float((draws < truth).mean()) if np.ptp(draws) > 0 and not math.isnan(truth) else math.nan


def compile_fits(model: Model, panel: Panel, method: Method) -> dict[str, Any]:
    """Compiles, and gives the back ends that `auto` stands for."""
    taken = {}
    # Any fault here will recur in the fit itself, where it is reported.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        problem = Problem(priors_of(model).model if method.estimator.priors else model, panel, method)
        taken = problem.taken
        _exercise(problem)
        if method.optimizer.searches and (safer := problem.density.safer()) is not None:
            _exercise(problem.rough(safer))
    return taken


def _exercise(problem: Problem) -> None:
    method, objective, start = problem.method, problem.objective(), problem.coordinates.start
    if method.optimizer.searches and objective.value(start) > -math.inf:
        objective.curvature(start)
    infer(
        problem.model,
        problem.panel,
        method.replace(estimator=None, sampler=None, optimizer="none", uncertainty="none"),
        diagnose=False,
    )
