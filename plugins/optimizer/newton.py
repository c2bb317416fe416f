"""Newton's method in a trust region (Nocedal and Wright 2006, chapter 4), taken along the Hessian's eigenvectors.

Each direction gets its Newton step, cut to the region. So the well-determined directions converge at full
speed while a variance slides towards zero, and a convex direction is climbed rather than descended.
"""

from dataclasses import dataclass

import numpy as np

from workbench.plugin import Array, Curvature, Objective, Optimizer

CLOSE = 1e-4  # A predicted gain below which the Hessian in hand will do for the last steps.
FLAT = 1e-2  # Curvature, over a long step, below which a direction may lead to a limit.
STEEP = 30.0  # Curvature above which a direction is the wall of a valley.
SETTLED = 1e-6  # A slope, over a long step, below which a flat direction is left alone.
LONGEST = 1.5  # In the log or logit of a parameter.
BOOST = 3.0


@dataclass(frozen=True)
class Newton(Optimizer):
    """Trust-region Newton steps with the exact gradient; bounds hold by a change of scale."""

    name = "newton"
    is_newton = True
    iterations: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_range("iterations", 1)

    def maximize(self, objective: Objective, start: Array) -> Array:
        x, value, radius, idle = start, objective.value(start), 1.0, 0
        for _ in range(self.iterations):
            curvature = objective.curvature(x)
            if not np.isfinite(curvature.hessian).all():
                break
            local = _Quadratic(objective, curvature)
            if local.close or idle >= 4:
                return local.settle(x, value, local.steps * local.close)
            step = local.advance(x, value, radius)
            if step is None:
                break
            x, gain, radius = step
            value, idle = objective.value(x), idle + 1 if gain < 20 * objective.noise else 0
        return x


class _Quadratic:
    """The likelihood near a point, along the eigenvectors of its Hessian."""

    def __init__(self, objective: Objective, curvature: Curvature) -> None:
        gradient, hessian, unit = curvature
        self.objective, self.has_strayed = objective, False
        self.bends, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
        self.axes = vectors * unit[:, None]
        self.slopes = gradient @ self.axes
        flat, settled = self.bends < FLAT, max(SETTLED, objective.noise)
        self.resting = flat & (np.abs(self.slopes) < settled) & (self.bends > -10 * settled)
        self.steps = self.slopes * ~self.resting / np.maximum(np.abs(self.bends), 1e-12)
        self.gains = self.slopes * self.steps
        self.close = bool(
            self.gains.sum() < CLOSE and np.all(self.resting | ~flat | ((self.bends > 0) & (np.abs(self.steps) < 0.02)))
        )

    def correction(self, x: Array, least: float) -> tuple[Array, float]:
        """Newton's step from another point in the directions that bend by at least so much, and twice its gain."""
        slopes, self.has_strayed = self.objective.gradient(x) @ self.axes, True
        steps = np.where(self.bends > least, slopes / np.maximum(self.bends, least), 0)
        return self.axes @ steps, float(slopes @ steps)

    def settle(self, x: Array, value: float, steps: Array) -> Array:
        """The last steps, with the same Hessian; they leave an error near a millionth of a standard error."""
        move = self.axes @ steps
        for left in (2, 1, 0):
            if not self.objective.value(x + move) > value - self.objective.noise:
                break
            x = x + move
            if left:
                move, gain = self.correction(x, FLAT)
                if not 1e-13 < gain < 1:
                    break
        return x

    def advance(self, x: Array, value: float, radius: float) -> tuple[Array, float, float] | None:
        """A higher point, its gain and the next radius; None if there is none to be found."""
        objective = self.objective
        # How far each direction moves the logs and logits, which is where long steps overflow or get lost.
        reach = np.abs(self.axes[objective.bounded]).max(axis=0, initial=1e-9)
        convex = (self.bends < 0) & ~self.resting
        steps = np.where(convex, np.copysign(np.maximum(np.abs(self.steps), 1), self.slopes), self.steps)
        # Towards a limit the likelihood is like -exp(-x), and Newton's steps stay the same length for ever.
        sliding = (self.bends > 0) & (self.gains < 0.05) & (np.abs(steps) * reach > 0.35)
        share, boost = 1.0, bool(sliding.any())
        for _ in range(30):
            limit = np.minimum(radius, LONGEST / reach)
            taken = np.minimum(np.maximum(steps, -limit), limit) * (np.where(sliding, BOOST, 1) if boost else share)
            trial, expected = x + self.axes @ taken, float(self.slopes @ taken)
            gain = objective.value(trial) - value
            if gain < expected / 4:
                trial, gain = self._back_to_floor(trial, gain, value, expected)
            if gain > 1e-4 * expected or (expected < objective.noise and gain > -objective.noise):
                grow = share == 1 and gain > expected / 4 and (radius < 1 or np.abs(steps).max() > radius)
                return trial, gain, 2 * radius if grow else max(radius, 1e-3)
            value = objective.value(x)  # A random likelihood may have drawn anew for the trial.
            if self.has_strayed:  # The modes start from the last gradient's, and a refused point's may be far too low.
                objective.gradient(x)
                self.has_strayed = False
            if boost:
                boost = False
            else:
                share, radius = share / 2, radius / 2
        return None

    def _back_to_floor(self, trial: Array, gain: float, value: float, expected: float) -> tuple[Array, float]:
        """A long step along a curved valley runs up its wall. Coming down again keeps the distance gained."""
        for _ in range(3):
            if not -1e3 < gain < expected / 2 or expected < self.objective.noise:
                break
            move, promised = self.correction(trial, STEEP)
            # A wall that is steeper than a parabola promises far more than was lost, and sends the step far across.
            if not expected / 4 - gain < promised < 3 * (expected - gain):
                break
            higher = self.objective.value(trial + move) - value
            if not higher > gain:
                break
            trial, gain = trial + move, higher
        return trial, gain
