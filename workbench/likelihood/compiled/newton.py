"""The search of `optimizer=newton` as machine code. It takes the same steps, but may spare the last Hessian.

It only proposes a point. The verdict on it comes from the general path.
"""

import math

from workbench.base.arrays import Array
from workbench.likelihood.compiled.objective import BOUNDED, Objective
from workbench.likelihood.integration.tolerances import EXACT_STEP, RELATIVE_ROUNDING, ROUNDING

# How a search ends: at the start, in two ways; short of a maximum; at one; as `WhileInReach` ends it.
FAILED, TOO_LOW, STOPPED, SETTLED, OUT_OF_REACH = range(5)
# As in the optimiser, which explains them.
CLOSE, FLAT, STEEP, RESTING, LONGEST, BOOST = 1e-4, 1e-2, 30.0, 1e-6, 1.5, 3.0


class Newton(Objective):
    iterations: int
    least_noise: float
    floor: float  # A start must lie above this.
    level: float  # The search ends once it has no hope to pass this,
    hope: float  # with so many times the gain that it expects,
    doubt: float  # and so many times its square,
    least_bend: float  # counting less curvature as this,
    rising: float  # and unless a convex direction has more than this slope.

    moving: Array  # 1 for each coordinate that moves. Until `maximize` has dropped the others, `size` counts them too.
    spare: Array
    axes: Array  # The Hessian's eigenvectors, as long steps. `bends` then has its curvature,
    slopes: Array  # and these the slope,
    moves: Array  # and Newton's step along each.
    radius: float
    is_hemmed: int  # Whether a point had no value here that may have one on the general path.
    is_quadratic: int  # Whether the last step gained about what its Hessian promised.

    def find_axes(self) -> None:
        size, hessian, unit = self.size, self.hessian, self.unit
        for i in range(size):
            for j in range(i + 1):
                hessian[i, j] *= -unit[i] * unit[j]
                hessian[j, i] = hessian[i, j]
        self.diagonalise(hessian, self.vectors, size)
        for k in range(size):
            self.bends[k] = hessian[k, k]
            length = EXACT_STEP / math.sqrt(max(abs(self.bends[k]), 1))
            for j in range(size):
                self.axes[k, j] = self.vectors[k, j] * unit[j]
                self.probes[k, j], self.duals[k, j] = self.axes[k, j] * length, self.vectors[k, j] / unit[j] / length
        self.find_slopes()

    def find_slopes(self) -> None:
        for k in range(self.size):
            self.slopes[k] = 0
            for j in range(self.size):
                self.slopes[k] += self.gradient[j] * self.axes[k, j]

    def noise(self) -> float:
        return self.least_noise if self.least_noise > 0 else ROUNDING + RELATIVE_ROUNDING * abs(self.value)

    def is_out_of_reach(self) -> bool:
        promised = 0.0
        for k in range(self.size):
            if self.bends[k] < 0 and abs(self.slopes[k]) > self.rising:
                return False
            promised += self.slopes[k] * self.slopes[k] / max(abs(self.bends[k]), self.least_bend)
        return self.value + (self.hope + self.doubt * promised) * promised < self.level

    def is_close(self) -> bool:
        """It sets Newton's `moves`."""
        resting, is_near = max(RESTING, self.noise()), True
        for k in range(self.size):
            bend = self.bends[k]
            self.moves[k] = self.slopes[k] / max(abs(bend), 1e-12)
            if -10 * resting < bend < FLAT and abs(self.slopes[k]) < resting:
                self.moves[k] = 0
            elif bend < 0:
                is_near = False
                self.moves[k] = (1 if self.slopes[k] >= 0 else -1) * max(abs(self.moves[k]), 1)
            elif bend < FLAT and not abs(self.moves[k]) < 0.02:
                is_near = False
        return is_near and self.dot(self.slopes, self.moves, self.size) < CLOSE

    def correct(self, x: Array, least: float) -> float:
        """`spare` becomes x after Newton's step in the directions that bend by at least so much; twice its gain."""
        if not self.find_gradient(x):
            return math.nan
        gain = 0.0
        self.copy(x, self.spare, self.size)
        for k in range(self.size):
            slope = 0.0
            for j in range(self.size * (self.bends[k] > least)):
                slope += self.gradient[j] * self.axes[k, j]
            gain += slope * slope / max(self.bends[k], least)
            self.spare[: self.size] += slope / max(self.bends[k], least) * self.axes[k, :]
        return gain

    def settle(self) -> None:
        floor = self.value - self.noise()
        self.copy(self.x, self.spare, self.size)
        for k in range(self.size):
            self.spare[: self.size] += self.moves[k] * self.axes[k, :]
        for turn in range(3):
            if not self.value_at(self.spare) > floor:
                break
            self.value = self.loglik
            self.copy(self.spare, self.x, self.size)
            if turn < 2:
                gain = self.correct(self.x, FLAT)
                if not 1e-13 < gain < 1:
                    break

    def propose(self, share: float, boosts: bool) -> float:
        """Set `trial`, and give the gain that its slopes promise; NaN if there is nothing to boost."""
        expected, is_sliding = 0.0, False
        self.copy(self.x, self.trial, self.size)
        for k in range(self.size):
            reach, move = 1e-9, self.moves[k]
            for j in range(self.size):
                reach = max(reach, abs(self.axes[k, j]) * self.maps[BOUNDED, j])
            slides = self.bends[k] > 0 and self.slopes[k] * move < 0.05 and abs(move) * reach > 0.35
            limit, is_sliding = min(self.radius, LONGEST / reach), is_sliding or slides
            move = min(max(move, -limit), limit) * (BOOST if boosts and slides else share)
            expected += self.slopes[k] * move
            self.trial[: self.size] += move * self.axes[k, :]
        return math.nan if boosts and not is_sliding else expected

    def back_to_floor(self, gain: float, expected: float) -> float:
        for _ in range(3):
            if not -1e3 < gain < expected / 2 or expected < self.noise():
                break
            promised = self.correct(self.trial, STEEP)
            if not expected / 4 - gain < promised < 3 * (expected - gain):
                break
            higher = self.value_at(self.spare) - self.value
            if not higher > gain:
                break
            self.copy(self.spare, self.trial, self.size)
            gain = higher
        return gain

    def advance(self) -> float:
        """Move to a higher point, and give the gain; NaN if there is none."""
        share, longest, noise = 1.0, 0.0, self.noise()
        for k in range(self.size):
            longest = max(longest, abs(self.moves[k]))
        self.keep_near()
        for turn in range(30):
            expected = self.propose(share, turn == 0)
            if not math.isfinite(expected):
                continue
            gain = self.value_at(self.trial) - self.value
            if gain < expected / 4:
                gain = self.back_to_floor(gain, expected)
            if gain > 1e-4 * expected or (expected < noise and gain > -noise):
                grows = share == 1 and gain > expected / 4 and (self.radius < 1 or longest > self.radius)
                self.radius = 2 * self.radius if grows else max(self.radius, 1e-3)
                self.value += gain
                self.is_quadratic = share == 1 and expected / 4 < gain < expected * 0.7
                self.copy(self.trial, self.x, self.size)
                return gain
            self.restore_near()  # A refused point may have modes far below the best, which would lead all others there.
            if turn:
                share, self.radius = share / 2, self.radius / 2
        return math.nan

    def hold_others(self) -> None:
        """Those that do not move become `values`, and the rest close up."""
        self.place(self.x, 0)
        self.copy(self.thetas, self.values, self.parameters)
        size = 0
        for j in range(self.size):
            self.x[size] = self.x[j]
            for row in range(BOUNDED + 1):
                self.maps[row, size] = self.maps[row, j]
            size += int(self.moving[j])
        self.size = size

    def maximize(self) -> int:
        """From `x`, which it moves. The near point is then the last whose scores were taken: x, after a fine search."""
        self.hold_others()
        stop = self.search()
        if stop == SETTLED and self.least_noise == 0:
            if not self.find_gradient(self.x) or self.is_degenerate():
                return STOPPED
            self.value = self.loglik
        return stop

    def search(self) -> int:
        self.is_hemmed, self.radius, idle = 0, 1, 0
        self.value = self.value_at(self.x)
        if self.value == -math.inf:
            return FAILED
        if self.value <= self.floor:
            return TOO_LOW
        for turn in range(self.iterations):
            if not self.find_gradient(self.x) or self.is_degenerate():
                break
            if turn == 0:
                self.first_probes()
            elif self.is_quadratic:  # The last Hessian will do to tell that the search is over.
                self.find_slopes()
                if self.is_out_of_reach():
                    return OUT_OF_REACH
                if self.is_close() and self.dot(self.slopes, self.moves, self.size) < CLOSE * CLOSE:
                    self.settle()
                    return SETTLED
            if not self.find_hessian():
                break
            self.find_axes()
            if self.is_out_of_reach():
                return OUT_OF_REACH
            if self.is_close():
                self.settle()
                return SETTLED
            if idle >= 4:
                return int(STOPPED if self.is_hemmed else SETTLED)
            gain = self.advance()
            if not math.isfinite(gain):
                break
            idle = (idle + 1) * (gain < 20 * self.noise())
        return STOPPED
