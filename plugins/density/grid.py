"""The likelihood of one or two states that noise reaches, by the trapezoid rule over their values after short steps.

The rule is Kitagawa's (1987), on nodes that follow the paths. Up to three lengths of step are extrapolated to none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import sympy

from workbench.plugin import Course, Density, Driven, InputError, Model, Paths, Told

from .particle import Particle
from .paths.form import SmallSteps
from .stepped import Substepped

if TYPE_CHECKING:
    from .lattice.paths import Grids

MOST_STATES = 2
FINEST = 0.05
# By the number of states: the most nodes on one axis, for each substep; a factor of the spacing; and the probability of
# the least node. A plane costs so much more that its errors are 1e-6, where a line's are 1e-9.
SIZES = {1: (256, 1.0, 1e-10), 2: (32, 1.25, 3e-8)}


@dataclass(frozen=True)
class Grid(Substepped):
    """The exact likelihood on a grid, for one or two states that noise reaches, however they are measured."""

    name = "grid"
    most_substeps = 1024
    observations = None
    any_law = censoring = True
    substeps: int = 4  # For each gap between records, to begin with.
    spacing: float = 0.9  # Of the nodes, in the least standard deviation that must be resolved.
    tolerance: float = 0.01  # Both are refined until that changes the log-likelihood by less.

    def __post_init__(self) -> None:
        self.require_range("spacing", FINEST / 2, 1.2)
        super().__post_init__()

    def derive(self, model: Model) -> Driven:
        return OnGrid.of(model).at(self.substeps, self.spacing)

    def refined(self, model: Model) -> list[Density]:
        factor = 0.75 if OnGrid.of(model).moves.exact else 0.95
        finer = self.substeps <= self.most_substeps and self.spacing >= FINEST
        return [replace(self, substeps=2 * self.substeps, spacing=round(factor * self.spacing, 4))] if finer else []

    def rough(self) -> Density:
        return replace(self, substeps=2)

    def for_sampling(self, model: Model) -> Density:
        """A few particles are quicker, and as exact, where steps have no error and the paths' law has one peak."""
        moves = OnGrid.of(model).moves
        states = [sympy.Symbol(moves.system.names[each], real=True) for each in moves.uncertain]
        arguments = [each for observation in model.observations for each in observation.law.arguments]
        slopes = (each.diff(state).as_independent(*states, as_Add=False)[1] for each in arguments for state in states)
        is_plain = moves.exact and not any(chart.walls for chart in moves.charts)
        return Particle().for_sampling(model) if is_plain and all(each.is_nonnegative for each in slopes) else self


class OnGrid(SmallSteps):
    name = Grid.name
    spacing: float

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        moves, instead = self.moves, "Use density=particle."
        if self.size > MOST_STATES:
            names = ", ".join(moves.system.names[each] for each in moves.uncertain)
            raise InputError(
                f"{model.source}: noise reaches {self.size} states ({names}), and density=grid takes at most "
                f"{MOST_STATES}.\n{instead}"
            )
        for name in moves.undiffused:
            raise InputError(
                f"{model.place(f'states.{name}')}: {name} has a random start that no diffusion spreads, so its paths "
                f"leave any grid.\n{instead} Or declare that law under `effects`, and give its name as `initial`."
            )

    def at(self, substeps: int, spacing: float) -> "OnGrid":
        levels = self.extrapolated(substeps, (0.5, 0.75, 1))
        steps = "exact steps" if self.moves.exact else f"{substeps} substeps"
        return self.variant(
            substeps=substeps, spacing=spacing, levels=levels, description=f"grid ({steps}, spacing {spacing:g})"
        )

    def paths(self, course: Course, told: Told) -> Paths:
        from .lattice.paths import Grids
        from .lattice.sweeps import Sweeps

        nodes, factor, least = SIZES[self.size]
        return Grids(self.kernels(Sweeps, told), course, factor * self.spacing, nodes * max(self.substeps, 2), least)

    def revised(self, paths: Sequence[Paths]) -> Driven | None:
        return self.variant(walled=True) if any(cast("Grids", each).feels_wall for each in paths) else None
