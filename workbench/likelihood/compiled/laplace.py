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
    weights: Array  # (items, effects^2)
    curve: Call
    curvatures: Array  # (items, 1 + effects + effects^2)
    step: Call
    steps: Array  # As `modes.newton` gives them.
    differentiate: Call
    derivatives: Array  # In the columns that the next four name.
    value_theta: Array
    gradient_theta: Array
    trace_theta: Array
    trace_z: Array

    near_theta: Array  # The last point whose scores were taken: its parameters,
    near_z: Array  # its modes,
    near_slopes: Array  # and their slopes, shape (members * effects, parameters).
    loglik: float
    integrals: Array  # (members,)
    scores: Array  # (members, parameters)
    gradients: Array  # (sets, parameters)

    best_z: Array  # (members, effects)
    floors: Array  # (members,): the least value at which a member's next z is accepted
    through: Array  # (effects,)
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
        for row in range(self.members * self.effects):
            move, start = 0.0, self.near_z[row]
            for k in range(self.parameters):
                move += self.near_slopes[row, k] * (self.thetas[own, k] - self.near_theta[k])
            reach = 1 + abs(start) / 2 if is_far else math.inf
            self.z[own * self.members * self.effects + row] = start + min(max(move, -reach), reach)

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

    def weigh(self, items: int) -> None:
        """The integrand's derivatives, with half the covariance as the weight."""
        for i in range(items):
            for k in range(self.effects * self.effects):
                self.weights[i, k] = self.steps[i, 3 + 2 * self.effects + k] / 2
        self.differentiate(items)

    def add_score(self, i: int, sums: Array, row: int) -> None:
        size, steps, known = self.effects, self.steps, self.derivatives
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += steps[i, 3 + 2 * size + a * size + b] * (
                    steps[i, 3 + size + b] + known[i, int(self.trace_z[b])]
                )
            self.through[a] = total
        for k in range(self.parameters):
            total = known[i, int(self.value_theta[k])] + known[i, int(self.trace_theta[k])]
            for a in range(size):
                total += self.through[a] * known[i, int(self.gradient_theta[a, k])]
            sums[row, k] += total

    def take_scores(self) -> int:
        """At the point that was last evaluated, which becomes the near one."""
        size = self.effects
        self.weigh(self.members)
        self.copy(self.thetas, self.near_theta, self.parameters)
        self.copy(self.z, self.near_z, self.members * size)
        for i in range(self.members):
            for k in range(self.parameters):
                self.scores[i, k] = 0
                for a in range(size):
                    total = 0.0
                    for b in range(size):
                        mixed = self.derivatives[i, int(self.gradient_theta[b, k])]
                        total += self.steps[i, 3 + 2 * size + a * size + b] * mixed
                    self.near_slopes[i * size + a, k] = total
            self.add_score(i, self.scores, i)
        return 1

    def take_gradients(self) -> int:
        """At `sets` so close to the near point that its modes' slopes carry them there."""
        for own in range(self.sets):
            self.carry(own, False)
        self.curve(self.sets * self.members)
        self.step(self.sets * self.members)
        self.weigh(self.sets * self.members)
        for own in range(self.sets):
            for k in range(self.parameters):
                self.gradients[own, k] = 0
            for i in range(self.members):
                self.add_score(own * self.members + i, self.gradients, own)
        return 1
