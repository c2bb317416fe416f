"""`LogLikelihood` as machine code: the value, the gradient and the Hessian in coordinates without charts."""

import math

from workbench.base.arrays import Array
from workbench.likelihood.compiled.laplace import Laplace
from workbench.likelihood.integration.tolerances import DEGENERATE, EXACT_STEP, MISFIT, MOST_BEND

PLACE, SIGN, BASE, WIDTH, INTERVAL, BOUNDED = range(6)
RESOLVED = 1e-9  # A difference's step, as a share of its coordinate, whose rounding does no harm.


class Objective(Laplace):
    """Vectors are those of the `size` coordinates that move. Matrices of directions have one in each row."""

    size: int
    values: Array  # (parameters,)
    maps: Array  # `Coordinates.maps`
    sides: int  # 2 if `measure` is to take central differences, else 1.

    x: Array
    value: float
    trial: Array
    evaluated: Array  # The coordinates at which the modes were last found.
    has_scores: int  # Whether `gradient` is that of those.
    chains: Array  # (sets, size): each parameter's slope in its coordinate
    gradient: Array
    hessian: Array
    unit: Array
    vectors: Array
    probes: Array  # The steps of the Hessian's differences,
    duals: Array  # and the inverse of their transpose.
    changes: Array
    bends: Array  # The curvature along each probe.

    def place(self, x: Array, own: int) -> None:
        for k in range(self.parameters):
            self.thetas[own, k] = self.values[k]
        for j in range(self.size):
            value, slope = x[j], 1.0
            if self.maps[SIGN, j] != 0:
                grown = math.exp(self.maps[SIGN, j] * x[j])
                shrink = 1 + self.maps[INTERVAL, j] * grown
                offset = self.maps[WIDTH, j] * grown / shrink
                value, slope = self.maps[BASE, j] + offset, self.maps[SIGN, j] * offset / shrink
            self.thetas[own, int(self.maps[PLACE, j])], self.chains[own, j] = value, slope

    def value_at(self, x: Array) -> float:
        self.place(x, 0)
        self.copy(x, self.evaluated, self.size)
        self.has_scores = 0
        if self.evaluate():
            return self.loglik
        self.evaluated[0] = math.nan
        return -math.inf

    def find_gradient(self, x: Array) -> bool:
        for j in range(self.size):
            if x[j] != self.evaluated[j] and self.value_at(x) == -math.inf:
                return False
        if not self.has_scores:
            self.has_scores = self.take_scores()
            self.add_scores(0)
            for j in range(self.size):
                self.gradient[j] = self.gradients[0, int(self.maps[PLACE, j])] * self.chains[0, j]
        return math.isfinite(self.dot(self.gradient, self.gradient, self.size))

    def is_degenerate(self) -> bool:
        for i in range(self.members):
            for a in range(self.effects):
                if self.steps[i, 3 + 2 * self.effects + a * self.effects + a] > DEGENERATE:
                    return True
        return False

    def first_probes(self) -> None:
        for j in range(self.size):
            squares = 0.0
            for i in range(self.members):
                score = self.derivatives[i, int(self.maps[PLACE, j])] * self.chains[0, j]
                squares += score * score
            length = 1 / math.sqrt(squares / (-self.value if self.value < -MISFIT else 1))
            length = EXACT_STEP * min(1 if self.maps[BOUNDED, j] else max(abs(self.x[j]), 1), length)
            for k in range(self.size):
                self.probes[k, j], self.duals[k, j] = (k == j) * length, (k == j) / length

    def probe(self) -> bool:
        """`changes` between the probes; False if some were too long, and have been shortened."""
        size, changes, is_short = self.size, self.changes, True
        for k in range(size):
            for j in range(size):
                self.trial[j] = self.x[j] + self.probes[k, j]
            self.place(self.trial, k)
        self.sets, self.evaluated[0] = size, math.nan
        self.take_gradients()
        for k in range(size):
            for j in range(size):
                self.trial[j] = self.gradients[k, int(self.maps[PLACE, j])] * self.chains[k, j] - self.gradient[j]
            for m in range(size):
                total = 0.0
                for j in range(size):
                    total += self.trial[j] * self.probes[m, j]
                changes[k, m] = total
        for k in range(size):
            self.bends[k] = abs(changes[k, k]) / (EXACT_STEP * EXACT_STEP)
            is_short = is_short and self.bends[k] < MOST_BEND
        for k in range(size * (not is_short)):
            factor = math.sqrt(max(self.bends[k], 1)) if math.isfinite(self.bends[k]) else 30
            for j in range(size):
                self.probes[k, j], self.duals[k, j] = self.probes[k, j] / factor, self.duals[k, j] * factor
        return is_short

    def find_hessian(self) -> bool:
        """As `LogLikelihood.curvature`, from differences to one side."""
        size, changes, hessian, tries = self.size, self.changes, self.hessian, 1
        while not self.probe():
            tries += 1
            if tries > 6:
                return False
        for k in range(size):
            for m in range(k):
                a, b = self.bends[k] + 1e-12, self.bends[m] + 1e-12
                changes[k, m] = (changes[k, m] * a + changes[m, k] * b) / (a + b)
                changes[m, k] = changes[k, m]
        for i in range(size):
            for m in range(size):
                self.trial[m], hessian[i, m] = 0, 0
            for k in range(size):
                self.trial[:size] += self.duals[k, i] * changes[k, :]
            for m in range(size):
                hessian[i, :size] += self.trial[m] * self.duals[m, :]
            error, length = 1 / math.sqrt(abs(hessian[i, i]) + 1e-100), abs(self.x[i])
            if not EXACT_STEP * error > RESOLVED * length:
                return False
            self.unit[i] = min(
                1 if self.maps[BOUNDED, i] else max(length, min(30 * error, 1e6 * (1 + length))), 1000 * error
            )
        return True

    def measure(self) -> int:
        """Where the gradient was last found: 1 if `vectors` now holds the Hessian, and `unit` long steps."""
        size = self.size
        for side in range(self.sides):
            if not self.find_hessian():
                return 0
            for i in range(size):
                for j in range(size):
                    self.vectors[i, j] = (self.hessian[i, j] + (self.vectors[i, j] if side else 0)) / (1 + side)
                    self.probes[i, j], self.duals[i, j] = -self.probes[i, j], -self.duals[i, j]
        return 1
