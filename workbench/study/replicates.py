"""The work of a study: simulating a replicate and fitting it, wherever an executor puts that."""

import contextlib
import dataclasses
import hashlib
import json
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.data import Panel, panel_to_frame
from workbench.errors import InputError, nearest
from workbench.estimation.coordinates import Coordinates
from workbench.estimation.fitting import fit_panel
from workbench.model import Model
from workbench.results.schema import Variables, coordinates
from workbench.results.stack import Block, Stack, block_of
from workbench.simulation import simulate_panel
from workbench.study.compiling import compile_fits
from workbench.study.experiment import Arm, Design, Experiment
from workbench.study.fitted import FittedView, perturbed


def seed_of(*identity: str | int) -> int:
    """From names, not positions, so that adding a design or a method changes no other's numbers."""
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:8], "little") >> 1


def simulate_replicate(experiment: Experiment, design: Design, replicate: int) -> Panel:
    random = np.random.default_rng(seed_of(experiment.seed, design.name, replicate, "data"))
    return simulate_panel(design.model, design.panel, experiment.simulator, random)


def replicate_table(experiment: Experiment, name: str, replicate: int) -> pd.DataFrame:
    designs = {design.name: design for design in experiment.designs}
    if name not in designs:
        raise InputError(f'The study has no design "{name}". {nearest(str(name), designs, "designs")}')
    if replicate not in range(experiment.replicates):
        raise InputError(f'The study has no replicate "{replicate}". They run from 0 to {experiment.replicates - 1}.')
    values = simulate_replicate(experiment, designs[name], int(replicate)).values
    return panel_to_frame(dataclasses.replace(designs[name].panel, values=values), designs[name].model)


def failure(cell: int, model: Model, reason: str) -> Block:
    """A fit that gave no numbers, under the names that every fit has."""
    labels = coordinates(model)
    roles = np.array(["fixed"] * len(model.parameters) + ["report"] * len(model.report), object)
    roles[Coordinates(model).free] = "free"
    nothing = np.full(len(roles), math.nan)
    variables: Variables = {"status": ((), "failed"), "message": ((), reason), "role": (("parameter",), roles)}
    variables |= dict.fromkeys(("estimate", "std_error", "ci_lower", "ci_upper"), (("parameter",), nothing))
    variables |= dict.fromkeys(("loglik", "aic", "bic", "seconds"), ((), math.nan))
    return block_of(cell, variables | {"at_limit": (("parameter",), np.zeros(len(roles), np.int8))}, labels)


def _reason(error: Exception) -> str:
    return " ".join((str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split())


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
        stack, latest = Stack(len(cells)), None
        for position, cell in enumerate(cells):
            replicate, design, arm = self.experiment.identity(cell)
            if latest != (replicate, design.name):
                latest, simulated = (replicate, design.name), self._simulate(design, replicate)
            if isinstance(simulated, str):
                stack.put(failure(position, arm.model, simulated))
                continue
            try:
                stack.put(self._fit(position, replicate, design, arm, simulated))
            except Exception as error:  # A plugin may raise anything, and one fit must not end the study.
                stack.put(failure(position, arm.model, _reason(error)))
        return stack.block(np.array(cells)), time.perf_counter() - began - self._overhead

    def _simulate(self, design: Design, replicate: int) -> Panel | str:
        try:
            return simulate_replicate(self.experiment, design, replicate)
        except Exception as error:
            return f"The simulation failed: {_reason(error)}"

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
        found = fit_panel(model, panel, method, diagnose=False)._variables
        variables = {name: each for name, each in found.items() if "row" not in each[0]}
        start = [each.value for each in model.parameters] + [math.nan] * len(model.report)
        variables |= {"start": (("parameter",), start), "simulation_warnings": ((), "\n".join(simulated.notes))}
        return block_of(position, variables, coordinates(model))

    def compile(self, design: Design, arm: Arm, simulated: Panel) -> dict[str, Any]:
        began, view, taken = time.perf_counter(), self._view(design, arm), {}
        self._compiled.add((design.name, arm.name))
        with contextlib.suppress(InputError):  # This replicate's data are refused, which its fit will record.
            taken = compile_fits(view.model, view.panel(simulated), arm.method)
        self._overhead += time.perf_counter() - began
        return taken
