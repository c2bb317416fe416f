"""The search for the maximum, with the second attempts that make it safe, and the verdict on where it ended."""

from dataclasses import dataclass, field

import numpy as np

from workbench.arrays import Array
from workbench.backends.density import Recursion
from workbench.errors import InputError
from workbench.estimation.guide import guided
from workbench.estimation.objective import LogLikelihood
from workbench.estimation.problem import Problem
from workbench.estimation.restarts import awake, beyond_infinity, effects_first
from workbench.estimation.shape import MOST_GAIN, Shape, examine
from workbench.likelihood.marginal import Point

BARRIERS = (1e-1, 1e-3, 1e-5)
# A search that gains more than this for each parameter began so far off that a series may have misled it.
FAR_GAIN = 25.0
SPARE_STARTS = 3  # Tried when no other search has found a maximum, or when two have found different ones.
CHEAP = 3e7  # Operations in a Hessian, below which a search from afar is worth repeating in another way.
NEAR_FOLD = 4.0  # A search that stalls with a posterior variance this many times the effect's own has met a fold.
ACCEPTED = ("converged", "boundary")


@dataclass
class Maximum:
    """Where a search ended."""

    status: str
    point: Point
    x: Array | None = None  # None for an evaluation
    shape: Shape | None = None
    objective: LogLikelihood | None = None
    broken: Array | None = None  # Members whose series has diverged.
    binding: list[str] = field(default_factory=list)  # Conditions on the population parameters that hold it back.
    rise: float = 0.0  # From the search's start
    notes: list[str] = field(default_factory=list)
    folded: Array | None = None  # Members at whose modes Laplace's formula has a spike.
    doubt: str = ""  # Why the density's numerical error makes this no estimate.

    @property
    def astray(self) -> bool:
        """Whether the search has found no maximum, or has ended on a ridge."""
        if self.status not in ACCEPTED or self.shape is None:
            return True
        return self.shape.ridge or bool(self.shape.confounded.any())

    def beats(self, other: "Maximum | None") -> bool:
        if other is None:
            return True
        # An unfinished search that has passed a maximum shows it to be only a local one.
        mine, theirs = (
            (each.status != "failed", each.point.loglik + 0.01 * (each.status in ACCEPTED)) for each in (self, other)
        )
        return mine[0] > theirs[0] or (mine[0] == theirs[0] and mine[1] > theirs[1] + 1e-4)


def evaluate(problem: Problem) -> Maximum:
    """The likelihood at the model's values."""
    objective = problem.objective()
    _refuse_conditions(problem, objective, problem.coordinates.values)
    point = problem.marginal.evaluate(problem.coordinates.values)
    if point.failed is not None:
        raise _no_start(problem, point)
    broken = problem.broken_down(point)
    return Maximum("evaluated" if broken is None else "failed", point, broken=broken)


def maximize(problem: Problem, precise: bool = True, start: Array | None = None, near: Point | None = None) -> Maximum:
    """The best of the searches from the start, from any further starts, and from a safer density's estimate."""
    start = problem.coordinates.start if start is None else start
    objective = problem.objective(near)
    if objective.point(start) is None:
        _refuse_conditions(problem, objective, problem.coordinates.natural(start)[0])
    best = _climb(problem, objective, start, precise)
    if best is None or best.status not in ACCEPTED or best.rise > FAR_GAIN * len(start):
        best = _from_safer_density(problem, best, start, precise)
    wanted, contested = problem.method.optimizer.starts, False
    if best is not None and _doubtful(problem, best):
        staged = effects_first(problem, start)
        found = None if staged is None else _climb(problem, problem.objective(), staged, precise, start)
        contested = found is None or abs(found.point.loglik - best.point.loglik) > 0.01 or best.astray
        if found is not None and found.beats(best):
            found.notes.append("The best search was one that fitted the effects' distributions first.")
            best = found
    for count in range(2, wanted + SPARE_STARTS + 1):
        if count > wanted and (best is None or (best.status in ACCEPTED and not contested)):
            break
        width = np.where(objective.bounded, 1, np.maximum(np.abs(start), 1) / 2) * (1 if count <= wanted else 0.5)
        shift = width * np.random.default_rng([problem.method.seed, count]).standard_normal(len(start))
        found = _climb(problem, problem.objective(), start + shift, precise, start)
        if found is not None and found.beats(best):
            found.notes.append(f"The best search was the one from start {count}, drawn around the model's values.")
            best = found
    if best is None:
        raise _no_start(problem, problem.marginal.evaluate(problem.coordinates.natural(start)[0]))
    return best


def _doubtful(problem: Problem, best: Maximum) -> bool:
    """Whether a search has come further than chance would put the maximum from the truth, and can be repeated."""
    if not problem.model.continuous_effects or not (best.astray or best.rise > 2 * len(problem.coordinates.free) + 5):
        return False
    return problem.work < CHEAP * (10 if best.astray else 1)


def _from_safer_density(problem: Problem, best: Maximum | None, start: Array, precise: bool) -> Maximum | None:
    safer = problem.derivation.density.safer()
    if safer is None:
        return best
    rough = problem.rough(safer)
    first = _climb(rough, rough.objective(), start, False)
    if first is None or first.x is None or first.shape is None:
        return best
    # A parameter that the rough fit took to a limit would be slow to come back, so it starts afresh.
    alone = (first.shape.limit != 0) & (np.abs(first.shape.flat).max(axis=0, initial=0) > 0.95)
    for restart in [np.where(alone, start, first.x), first.x][: 1 + alone.any()]:
        found = _climb(problem, problem.objective(), restart, precise, start)
        if found is not None and found.beats(best):
            found.notes.append(f"The search started from the estimates of density={safer.name}.")
            best = found
        if found is not None and found.status in ACCEPTED:
            break
    return best


def _climb(
    problem: Problem, objective: LogLikelihood, start: Array, precise: bool, origin: Array | None = None
) -> Maximum | None:
    """One search; None if its start has no likelihood. Limits are judged by the way it has come from `origin`."""
    first = objective.value(start)
    if first == -np.inf:
        return None
    optimizer, x, origin = problem.method.optimizer, start, start if origin is None else origin

    def search(x: Array) -> Array:
        found = np.asarray(optimizer.maximize(objective, x.copy()), float) if len(x) else x
        return found if objective.value(found) > -np.inf else x

    def ascend(x: Array) -> tuple[Array, Shape]:
        for _ in range(4):
            x = search(x)
            shape = examine(objective, x, origin, precise)
            if shape.better is None:
                break
            x = shape.better
        return x, shape

    x, shape = ascend(guided(problem, objective, awake(objective, x)))
    if shape.gain > MOST_GAIN or shape.limit[~objective.bounded].any():
        reached, mirrored = objective.value(x), beyond_infinity(objective, x, origin)
        if mirrored is not None and objective.value((other := ascend(mirrored))[0]) > reached:
            x, shape = other
    binding = []
    if shape.gain > MOST_GAIN and objective.met_condition:
        inside = x + 0.05 * (start - x)
        x = inside if objective.value(inside) > -np.inf else x
        for objective.barrier in BARRIERS:
            before, x = objective.margins(problem.coordinates.natural(x)[0]).min(axis=0), search(x)
        shape = examine(objective, x, origin, precise)
        after = objective.margins(problem.coordinates.natural(x)[0]).min(axis=0)
        binding = [text for text, held in zip(problem.derivation.conditions.outer.texts, after < before / 5) if held]
        objective.barrier = 0.0
    point = objective.point(x)
    assert point is not None
    broken, folded = problem.broken_down(point), objective.folded(point)
    if broken is not None or folded is not None:
        status = "failed"
    elif shape.gain > MOST_GAIN and not _on_kink(problem, objective, x, shape):
        folded = objective.folded(point, NEAR_FOLD)
        status = "not_converged" if folded is None else "failed"
    else:
        status = "boundary" if binding or shape.limit.any() or point.active is not None else "converged"
    return Maximum(status, point, x, shape, objective, broken, binding, point.loglik - first, folded=folded)


def _on_kink(problem: Problem, objective: LogLikelihood, x: Array, shape: Shape) -> bool:
    """Whether this is a maximum where a mode just touches a condition. The gradient jumps there, so values decide."""
    point, inner = objective.point(x), problem.derivation.conditions.inner
    if not inner or point is None or not np.isfinite(shape.covariance).all():
        return False
    margins = inner.derivatives(point.mode.theta, point.mode.z, problem.marginal.members)
    touching = margins.value < 1e-3 * np.linalg.norm(margins.gradient[:, :, : point.mode.z.shape[1]], axis=2)
    if not touching.any() or shape.gain > 0.05:
        return False
    step = shape.covariance @ objective.gradient(x)
    if any(objective.value(x + share * step) > point.loglik + MOST_GAIN for share in (1, 0.3, 0.1, 0.03)):
        return False
    point.active = touching
    return True


def _refuse_conditions(problem: Problem, objective: LogLikelihood, theta: Array) -> None:
    outer = problem.derivation.conditions.outer
    if outer and (broken := ~(objective.margins(theta) >= 0)).any():
        position = int(broken.any(axis=0).argmax())
        whom = "" if broken[:, position].all() else f" for {problem.units(broken[:, position])}"
        raise InputError(
            f'{problem.model.source}: the starting values break the condition "{outer.texts[position]}"{whom}.\n'
            "Change them in the model file, or with --set NAME=VALUE."
        )


def _no_start(problem: Problem, point: Point) -> InputError:
    assert point.failed is not None
    form, member = problem.derivation.form, int(point.failed.argmax())
    cause = (
        form.diagnose(problem.derivation.trace(problem.tables, point.mode, member))
        if isinstance(form, Recursion)
        else None
    )
    if cause is None:
        at_centre = problem.marginal.integrand.value(point.mode.theta, problem.marginal.origin)[point.failed]
        if not np.isfinite(at_centre).all():
            cause = "the density is not finite there. Is a diffusion zero, or a log or root taken of a negative number?"
        elif np.isfinite(point.mode.log_det[point.failed]).all() and not np.isfinite(point.integrals).all():
            cause = "the integrand rises again far from its mode, as a diverging series does. Try integrator=laplace."
        else:
            inside = " inside the conditions of `require`" if problem.derivation.conditions.inner else ""
            cause = f"the density has no maximum in the effects{inside}."
    safer = problem.derivation.density.safer()
    other = f", or try density={safer.name}" if safer else ""
    if problem.method.integrator.scale == "natural":
        other += ", or integrator.scale=unconstrained"
    return InputError(
        f"{problem.panel.source}: there is no finite likelihood for {problem.units(point.failed)} at the values of "
        f"{problem.model.source}: {cause}\nGive values nearer to the data, with --set NAME=VALUE{other}."
    )
