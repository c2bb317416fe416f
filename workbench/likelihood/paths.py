"""The unit likelihood of a `Driven` form."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from workbench.base.arrays import Array
from workbench.base.terminal import report_progress
from workbench.interfaces.density import Track
from workbench.interfaces.derivatives import Derivatives, Integrand, Joint, Tables
from workbench.interfaces.driven import Driven, Items, Planning
from workbench.interfaces.registry import make
from workbench.likelihood.driven.differences import SlopeDifferences
from workbench.likelihood.driven.level import Level
from workbench.likelihood.events.plan import Plan
from workbench.likelihood.events.replanning import Replanning
from workbench.likelihood.state_space import EventLikelihood
from workbench.likelihood.unit_likelihood import STREAM, UnitLikelihood, uniform_ranks


class DrivenLikelihood(EventLikelihood):
    is_costly = True
    _count = 0.0  # Of the passes over the data.

    def prepare(self) -> Tables:
        self._provider = make("derivatives", "sympy")
        form = self.form.for_steady_states() if self.panel.records.steady.any() else self.form
        self._use(form)
        if (revised := form.revised([each.own.paths for each in self._levels])) is not None:
            self._use(revised)
        self.adaptive = self.is_random = form.is_random
        self.is_unbiased = not form.is_random or len(self._levels) == 1
        return self._levels[-1].tables

    def _use(self, form: Driven) -> None:
        """Set up each level, and let it make its choices near where it will be evaluated."""
        (theta, z), plan = self._near(), self._planned(form)
        self.description, self._weights = form.description, [weight for _, weight in form.levels]
        self._levels = [Replanning(plan.with_substeps(count), self._level) for count, _ in form.levels]
        for level in self._levels:
            level.own.evaluate(theta, z, "adopt", False)
        self._plan, self.joint = self._levels[-1].plan, self._levels[-1].joint

    def _level(self, plan: Plan) -> Level:
        return Level(plan, lambda *given: UnitLikelihood.integrand(self, self._provider, *given), self.seed)

    def _evaluate(self, theta: Array, z: Array, planning: Planning, slopes: bool) -> Array:
        parts = (
            each.served(lambda own, *at: [own.evaluate(*at, planning, slopes)], theta, z)[0] for each in self._levels
        )
        outputs = cast(Array, sum(weight * part for weight, part in zip(self._weights, parts)))
        self._count += len(z) / len(self.tables.members)
        report_progress(f"density={self.description}: {self._count:.0f} passes over the data so far")
        return outputs

    def estimate(self, integrand: Integrand, theta: Array, z: Array, paths: int, seeds: Array) -> Array:
        parts = (each.served(lambda own, *at: [own.estimate(*at, paths)], theta, z, seeds)[0] for each in self._levels)
        return cast(Array, sum(weight * part for weight, part in zip(self._weights, parts)))

    def integrand(self, provider: Derivatives, joint: Joint, tables: Tables) -> Integrand:
        self._provider = provider
        return SlopeDifferences(joint, tables, self._evaluate, lambda: [each.own.paths for each in self._levels])

    def _serving(self, theta: Array, z: Array, members: Array, position: int = -1) -> tuple[Level, Array]:
        """A level for these items, the finest unless another is asked for; and their members in it."""
        level = self._levels[position]
        is_whole = np.array_equal(members, np.arange(level.members))
        if not level.plan.can_fail or (is_whole and not level.plan.faults(theta, z).any()):
            return level.own, members
        return self._level(level.plan.serving(theta, z, members)), np.arange(len(members))

    def _at_records(
        self, ask: Callable[[Level, Items], Any], theta: Array, z: Array, members: Array, ranked: bool = False
    ) -> Array:
        """What the paths say of each row of these members, at the rows that are the panel's."""
        level, members = self._serving(theta, z, members)
        ranks = uniform_ranks(level.panel, self.seed) if ranked else None
        answers = [ask(level, level.items(theta, z[part], members[part], ranks)) for part in level.parts(members)]
        return np.concatenate(answers)[level.records_of(members)]

    def residuals(self, theta: Array, z: Array, members: Array) -> Array:
        random = np.random.default_rng([self.seed, STREAM])
        scores = self._at_records(lambda level, items: level.paths.residuals(items, random), theta, z, members, True)
        return np.where(np.isnan(self.panel.values), np.nan, scores)

    def track(self, theta: Array, z: Array, members: Array) -> Track | None:  # type: ignore[override]
        if not self.model.observations:
            return None
        moments = self._at_records(lambda level, items: np.hstack(level.paths.smoothed(items)), theta, z, members)
        unknown = np.full((len(moments), 0), np.nan)
        return Track(unknown, unknown, unknown, *np.split(moments, 2, axis=1))

    def last_states(self, theta: Array, z: Array, members: Array, random: np.random.Generator) -> Array:
        if not self.model.observations:
            return UnitLikelihood.last_states(self, theta, z, members, random)
        level, members = self._serving(theta, z, members)
        rows = (level.records[level.panel.last_measured] - level.course.offsets[:-1])[members]
        parts = level.parts(members)
        return np.concatenate(
            [level.paths.draws(level.items(theta, z[each], members[each]), rows[each], random) for each in parts]
        )

    def errors(self, theta: Array, z: Array) -> Array | None:
        if not self.is_random:
            return None
        variances = np.zeros(len(z))
        for position, weight in enumerate(self._weights):
            level, members = self._serving(theta, z, np.arange(len(z)), position)
            for part in level.parts(members):
                errors = level.paths.errors(level.items(theta, z[part], members[part]))
                variances[part] += (weight * cast(Array, errors)) ** 2
        return np.sqrt(variances)

    def doubt(self, theta: Array, z: Array, members: Array) -> tuple[int, str] | None:
        level, own = self._serving(theta, z, members)
        for part in level.parts(own):
            if (fault := level.paths.fault(level.items(theta, z[part], own[part]))) is not None:
                return int(members[part][fault[0]]), fault[1]
        return None

    def diagnose(self, theta: Array, z: Array, member: int) -> str | None:
        if cause := super().diagnose(theta, z, member):
            return cause
        doubt = self.doubt(theta, z, np.array([member]))
        return doubt and doubt[1]
