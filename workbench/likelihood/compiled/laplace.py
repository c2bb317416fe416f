"""The modes, Laplace's approximation and its gradient as machine code. `integration` has the same for any integrand."""

import math

from workbench.base.arrays import Array
from workbench.likelihood.compiled.algebra import Algebra
from workbench.likelihood.integration.marginal import WARM_PATIENCE
from workbench.likelihood.integration.modes import (
    MOST_HALVINGS,
    MOST_STEPS,
    NEGLIGIBLE,
    REACH,
    ROUGH,
    SHORTER,
    UNBOUNDED,
)
from workbench.symbolic.functions import LOG_2PI
from workbench.symbolic.kernel import Call


class Laplace(Algebra):
    """Items are the members under each of some sets of parameters. A search for modes takes only the first set."""

    members: int
    effects: int
    parameters: int
    sets: int
    converged: float  # The decrement at which a mode counts as found.

    thetas: Array  # (sets, parameters)
    z: Array  # (items, effects)
    curve: Call
    curvatures: Array  # (items, 1 + effects + effects^2)
    step: Call
    steps: Array  # As `modes.newton` gives them.
    differentiate: Call  # `Kernels.scores`,
    shapes: Array  # and its extra input.
    is_whole: int
    derivatives: Array  # Each item's scores, then its mode's slopes.

    near_theta: Array  # The last point whose scores were taken: its parameters,
    near_z: Array  # its modes,
    near_slopes: Array  # and their slopes, shape (parameters, members * effects).
    kept_theta: Array  # Room to keep those three.
    kept_z: Array
    kept_slopes: Array
    loglik: float
    integrals: Array  # (members,)
    gradients: Array  # (sets, parameters)

    idle: Array  # (members,): 1 for those whose modes are not sought
    best_z: Array  # (members, effects)
    floors: Array  # (members,): the least value at which a member's next z is accepted
    tries: Array  # (members, 2): its steps, and how often the last was refused
    small_matrix: Array  # (effects, effects)
    small_vectors: Array

    def evaluate(self) -> int:
        """1 if all modes are found, from where the last scores predict them or else from zero; it sets `loglik`."""
        self.carry(0, True)
        for turn in range(2):
            for i in range(self.members):
                self.idle[i] = 0
            if self.find_modes(int(MOST_STEPS if turn else WARM_PATIENCE)):
                break
            if turn:
                return 0
        self.loglik = 0
        for i in range(self.members):
            self.integrals[i] = self.steps[i, 0] + (self.effects * LOG_2PI - self.steps[i, 2]) / 2
            self.loglik += self.integrals[i]
        return math.isfinite(self.loglik)

    def carry(self, own: int, is_far: bool) -> None:
        """Move one set's modes along their slopes; if it is far, by no more than a straight line can be trusted."""
        rows, z = self.members * self.effects, self.z
        for row in range(rows):
            z[own * rows + row] = 0
        for k in range(self.parameters):
            z[own * rows : (own + 1) * rows] += (self.thetas[own, k] - self.near_theta[k]) * self.near_slopes[k, :]
        for row in range(rows):
            reach = 1 + abs(self.near_z[row]) / 2 if is_far else math.inf
            z[own * rows + row] = self.near_z[row] + min(max(z[own * rows + row], -reach), reach)

    def newton(self, items: int) -> None:
        self.curve(items)
        self.step(items)

    def find_modes(self, patience: int) -> bool:
        """False if some member has none. It then becomes idle, with z at zero. Each stops after `patience` steps."""
        previous, is_complete = math.inf, True
        for i in range(self.members):
            self.floors[i], self.tries[i, 0], self.tries[i, 1] = -math.inf, 0, 0
        while True:
            self.newton(self.members)
            worst = 0.0
            for i in range(self.members):
                if self.idle[i]:
                    continue
                decrement = self.decrement(i, patience)
                if decrement == decrement:
                    worst = max(worst, decrement)
                    continue
                self.idle[i], is_complete = 1, False
                for a in range(self.effects):
                    self.z[i, a] = 0
            if worst <= self.converged or previous / 4 < worst < ROUGH:
                return is_complete
            previous = worst
            for i in range(self.members):
                if not self.idle[i] and self.tries[i, 0] <= patience:
                    self.advance_mode(i)

    def decrement(self, i: int, patience: int) -> float:
        """Infinite where Newton's step is refused or does not exist, and NaN once the search has failed."""
        value, decrement, tries = self.steps[i, 0], self.steps[i, 1], self.tries
        if not value >= self.floors[i]:
            tries[i, 1] += 1
            return math.inf if tries[i, 0] and tries[i, 1] < MOST_HALVINGS else math.nan
        tries[i, 0], tries[i, 1] = tries[i, 0] + 1, 0
        if not -math.inf < value < UNBOUNDED or (tries[i, 0] > patience and not decrement < ROUGH):
            return math.nan
        return 0 if tries[i, 0] > patience else decrement if math.isfinite(decrement) else math.inf

    def advance_mode(self, i: int) -> None:
        z, steps, best = self.z, self.steps, self.best_z
        if not steps[i, 0] >= self.floors[i]:
            for a in range(self.effects):
                z[i, a] = best[i, a] + SHORTER * (z[i, a] - best[i, a])
            return
        self.floors[i] = steps[i, 0] - (steps[i, 1] < NEGLIGIBLE)
        for a in range(self.effects):
            best[i, a] = z[i, a]
        if math.isfinite(steps[i, 1]):
            for a in range(self.effects):
                z[i, a] = steps[i, 3 + a]
        else:
            self.go_uphill(i)

    def go_uphill(self, i: int) -> None:
        """Newton's step along the concave directions, and a long one along the others."""
        size, matrix, vectors, length = self.effects, self.small_matrix, self.small_vectors, 0.0
        for a in range(size):
            length += self.z[i, a] * self.z[i, a]
            for b in range(size):
                matrix[a, b] = -self.curvatures[i, 1 + size + a * size + b]
        self.diagonalise(matrix, vectors, size)
        reach = (REACH + math.sqrt(length)) / 2
        for k in range(size):
            slope = 0.0
            for a in range(size):
                slope += vectors[k, a] * self.curvatures[i, 1 + a]
            length = abs(slope) / max(abs(matrix[k, k]), 1e-12)
            if matrix[k, k] <= 0:
                length = max(length, 0.5 / math.sqrt(max(-matrix[k, k], 1e-12)))
            for a in range(size):
                self.z[i, a] += (1 if slope >= 0 else -1) * min(length, reach) * vectors[k, a]

    def find_derivatives(self, sets: int, is_stepped: bool) -> None:
        size, items = self.effects, sets * self.members
        if not (self.is_whole or is_stepped):
            self.newton(items)
        for i in range(items * (not self.is_whole)):
            for k in range(size + size * size):
                self.shapes[i, k] = self.steps[i, 3 + size + k]
            for k in range(size, size + size * size):
                self.shapes[i, size * size + k] = self.shapes[i, k] / 2
        self.differentiate(items)

    def become_near(self) -> None:
        self.copy(self.thetas, self.near_theta, self.parameters)
        self.copy(self.z, self.near_z, self.members * self.effects)

    def keep_near(self) -> None:
        self.copy(self.near_theta, self.kept_theta, self.parameters)
        self.copy(self.near_z, self.kept_z, self.members * self.effects)
        self.copy(self.near_slopes, self.kept_slopes, self.parameters * self.members * self.effects)

    def restore_near(self) -> None:
        self.copy(self.kept_theta, self.near_theta, self.parameters)
        self.copy(self.kept_z, self.near_z, self.members * self.effects)
        self.copy(self.kept_slopes, self.near_slopes, self.parameters * self.members * self.effects)

    def take_scores(self) -> int:
        """At the point that was last evaluated, which becomes the near one."""
        size, count = self.effects, self.parameters
        self.become_near()
        self.find_derivatives(1, True)
        for i in range(self.members):
            for a in range(size):
                for k in range(count):
                    self.near_slopes[k, i * size + a] = self.derivatives[i, (1 + a) * count + k]
        return 1

    def take_gradients(self) -> int:
        """At `sets` so close to the near point that its modes' slopes carry them there."""
        for own in range(self.sets):
            self.carry(own, False)
        self.find_derivatives(self.sets, False)
        for own in range(self.sets):
            self.add_scores(own)
        return 1

    def add_scores(self, own: int) -> None:
        for k in range(self.parameters):
            self.gradients[own, k] = 0
        for i in range(own * self.members, (own + 1) * self.members):
            self.gradients[own, : self.parameters] += 1 * self.derivatives[i, :]
