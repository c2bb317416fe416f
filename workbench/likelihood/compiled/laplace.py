"""The modes, Laplace's approximation and its gradient as machine code. `integration` has the same for any integrand."""

import math

from workbench.base.arrays import Array
from workbench.likelihood.compiled.algebra import Algebra
from workbench.likelihood.integration.marginal import WARM_PATIENCE
from workbench.likelihood.integration.modes import MOST_STEPS, NEGLIGIBLE, REACH, ROUGH, SHORTER, UNBOUNDED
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
    shapes: Array  # (items, effects + effects^2): the gradient and the covariance, from `steps`
    differentiate: Call  # `Kernels.scores`
    is_whole: int
    derivatives: Array  # Each item's scores, then its mode's slopes.

    near_theta: Array  # The last point whose scores were taken: its parameters,
    near_z: Array  # its modes,
    near_slopes: Array  # and their slopes, shape (parameters, members * effects).
    loglik: float
    integrals: Array  # (members,)
    gradients: Array  # (sets, parameters)

    best_z: Array  # (members, effects)
    floors: Array  # (members,): the least value at which a member's next z is accepted
    small_matrix: Array  # (effects, effects)
    small_vectors: Array

    def evaluate(self) -> int:
        """1 if all modes are found, from where the last scores predict them or else from zero; it sets `loglik`."""
        self.carry(0, True)
        if not self.find_modes(WARM_PATIENCE):
            for i in range(self.members):
                for a in range(self.effects * (not self.steps[i, 1] < ROUGH)):
                    self.z[i, a] = 0
            if not self.find_modes(MOST_STEPS):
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

    def find_modes(self, patience: int) -> bool:
        steps, previous = self.steps, math.inf
        for i in range(self.members):
            self.floors[i] = -math.inf
        for turn in range(2 * patience):
            self.curve(self.members)
            self.step(self.members)
            worst = 0.0
            for i in range(self.members):
                is_regular = steps[i, 0] >= self.floors[i] and math.isfinite(steps[i, 1])
                worst = max(worst, steps[i, 1] if is_regular else math.inf)
                if steps[i, 0] > UNBOUNDED or (turn == 0 and not math.isfinite(steps[i, 0])):
                    steps[i, 1] = math.nan
                    return False
            if worst < self.converged or previous / 4 < worst < ROUGH:
                return True
            previous = worst
            for i in range(self.members):
                self.advance_mode(i)
        return False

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

    def find_derivatives(self, items: int) -> None:
        size = self.effects
        for i in range(items * (not self.is_whole)):
            for k in range(size + size * size):
                self.shapes[i, k] = self.steps[i, 3 + size + k]
        self.differentiate(items)

    def take_scores(self) -> int:
        """At the point that was last evaluated, which becomes the near one."""
        size, count = self.effects, self.parameters
        self.find_derivatives(self.members)
        self.copy(self.thetas, self.near_theta, count)
        self.copy(self.z, self.near_z, self.members * size)
        for i in range(self.members):
            for a in range(size):
                for k in range(count):
                    self.near_slopes[k, i * size + a] = self.derivatives[i, (1 + a) * count + k]
        return 1

    def take_gradients(self) -> int:
        """At `sets` so close to the near point that its modes' slopes carry them there."""
        for own in range(self.sets):
            self.carry(own, False)
        if not self.is_whole:
            self.curve(self.sets * self.members)
            self.step(self.sets * self.members)
        self.find_derivatives(self.sets * self.members)
        for own in range(self.sets):
            self.add_scores(own)
        return 1

    def add_scores(self, own: int) -> None:
        for k in range(self.parameters):
            self.gradients[own, k] = 0
        for i in range(own * self.members, (own + 1) * self.members):
            self.gradients[own, : self.parameters] += 1 * self.derivatives[i, :]
