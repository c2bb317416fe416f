"""Newton's method in a trust region, taken along the Hessian's eigenvectors.

Each direction gets its Newton step, cut to the region. So the well-determined directions converge at full
speed while a variance slides towards zero, and a convex direction is climbed rather than descended.
"""

from dataclasses import dataclass

import numpy as np

from workbench.plugin import Array, Objective, Optimizer

CLOSE = 1e-4  # A predicted gain below which the Hessian in hand will do for the last steps.
FLAT = 1e-2  # Curvature, over a long step, below which a direction may lead to a limit.
SETTLED = 1e-6  # A slope, over a long step, below which a flat direction is left alone.
LONGEST = 1.5  # In the log or logit of a parameter.
BOOST = 4.0


@dataclass(frozen=True)
class Newton(Optimizer):
    """Trust-region Newton steps with the exact gradient; bounds hold by a change of scale."""

    name = "newton"
    iterations: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_range("iterations", 1)

    def maximize(self, objective: Objective, start: Array) -> Array:
        x, value, radius, idle = start, objective.value(start), 1.0, 0
        settled = max(SETTLED, objective.noise)
        for _ in range(self.iterations):
            gradient, hessian, unit = objective.curvature(x)
            if not np.isfinite(hessian).all():
                break
            bends, vectors = np.linalg.eigh(-hessian * unit * unit[:, None])
            axes = vectors * unit[:, None]
            slopes = gradient @ axes
            flat = bends < FLAT
            resting = flat & (np.abs(slopes) < settled) & (bends > -10 * settled)
            stiffness = np.where(resting, np.inf, np.maximum(np.abs(bends), 1e-12))
            steps = slopes / stiffness
            gains = slopes * steps
            if gains.sum() < CLOSE and np.all(resting | ~flat | ((bends > 0) & (np.abs(steps) < 0.02))):
                return _finish(objective, x, value, axes, stiffness, steps)
            # How far each direction moves the logs and logits, which is where long steps overflow or get lost.
            reach = np.abs(axes[objective.bounded]).max(axis=0, initial=1e-9)
            steps = np.where((bends < 0) & ~resting, np.copysign(np.maximum(np.abs(steps), 1), slopes), steps)
            # Towards a limit the likelihood is like -exp(-x), and Newton's steps stay the same length for ever.
            sliding = (bends > 0) & (gains < 0.03) & (np.abs(steps) * reach > 0.35)
            share, boost = 1.0, BOOST if sliding.any() else 1.0
            for _ in range(40):
                limit = np.minimum(radius, LONGEST / reach)
                taken = np.minimum(np.maximum(steps, -limit), limit) * np.where(sliding, boost, share)
                trial = x + axes @ taken
                gain = objective.value(trial) - value
                expected = float(slopes @ taken)
                if gain > 1e-4 * expected or (expected < objective.noise and gain > -objective.noise):
                    break
                if boost > 1:
                    boost = 1.0
                else:
                    share, radius, sliding = share / 2, radius / 2, sliding & False
            else:
                break
            if share == 1:
                radius *= 2 if gain > expected / 4 and (radius < 1 or np.any(np.abs(steps) > radius)) else 1
            x, value, idle = trial, value + gain, idle + 1 if gain < objective.noise else 0
            if idle >= 5:
                break
        return x


def _finish(objective: Objective, x: Array, value: float, axes: Array, stiffness: Array, steps: Array) -> Array:
    """Two more steps with the same Hessian, which leave an error near a millionth of a standard error."""
    for last in (False, True):
        trial = x + axes @ steps
        if not objective.value(trial) > value - objective.noise:
            break
        x = trial
        if not last:
            steps = objective.gradient(x) @ axes / stiffness
            if not np.all(np.abs(steps) * np.sqrt(np.minimum(stiffness, 1e300)) < 1) or np.abs(steps).max() < 1e-9:
                break
    return x
