"""One run of an optimiser: as machine code where that can be, and by the optimiser itself for what is left."""

import math
from collections.abc import Callable

from workbench.base.arrays import Array
from workbench.inference.search import tolerances
from workbench.inference.search.wrappers import OutOfReachError, Restriction, WhileInReach, WhileSound
from workbench.interfaces.optimizer import Optimizer
from workbench.likelihood.compiled.marginal import Compiled
from workbench.likelihood.compiled.newton import OUT_OF_REACH, SETTLED, TOO_LOW
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.integration.modes import CONVERGED
from workbench.likelihood.integration.tolerances import EXACT_STEP
from workbench.likelihood.objective import LogLikelihood, Measured
from workbench.likelihood.problem import Problem


def compiled_climb(
    optimizer: Optimizer,
    objective: LogLikelihood,
    start: Array,
    moving: Array | None = None,
    level: float = -math.inf,
    floor: float = -math.inf,
    is_sound: Callable[[Point], bool] = lambda _: True,
) -> tuple[Array, float | None]:
    """How far machine code comes; and the value there, if the optimiser would go no further.

    A search in only some coordinates, as a `Restriction`, asks for no precision.
    """
    coordinates, history = objective.coordinates, objective.history
    is_plain = len(start) and not (coordinates.charts or coordinates.remote or objective.marginal.layout.on_parameters)
    if not (vars(type(optimizer)).get("is_newton") and is_plain):
        return start, None
    settings = {
        "iterations": optimizer.iterations,  # type: ignore[attr-defined]
        "least_noise": 0 if moving is None else Restriction.noise,
        "converged": CONVERGED if moving is None else tolerances.ROUGH_MODES,
        "level": level + tolerances.SAME_MAXIMUM,
        "hope": tolerances.HOPE,
        "doubt": tolerances.DOUBT,
        "least_bend": tolerances.FLAT,
        "rising": tolerances.RISING,
    }
    # Near a singular correlation matrix, only the general path knows its own rounding.
    is_final = not coordinates.model.correlations
    given, own_sides = (coordinates, start, moving, history.near), is_final * (1 + objective.precise)
    for marginal, least, sides in ((objective.marginal, floor, own_sides), (objective.marginal.rough, -math.inf, 0)):
        if isinstance(marginal, Compiled) and (climb := marginal.climb(*given, floor=least, sides=sides, **settings)):
            break
        if floor > -math.inf and not objective.value(start) > floor:
            return start, -math.inf
    else:
        return start, None
    if climb.stop == TOO_LOW:
        return start, -math.inf
    before, history.near = history.near, climb.near
    if moving is None and climb.stop == SETTLED:
        history.axes = climb.axes / EXACT_STEP
    is_done = is_final and climb.stop in (SETTLED, OUT_OF_REACH)
    if not (is_done and marginal is objective.marginal and (marginal.is_exact or moving is not None)):
        if not is_sound(climb.near):
            history.near = before
            return start, objective.value(start)
        if not (value := objective.value(climb.x)) > objective.value(start):
            history.near, history.axes = before, None
            return start, None
        if not (is_done and abs(value - climb.value) < (objective.noise if moving is None else Restriction.noise)):
            return climb.x, None
        climb = climb._replace(value=value)
    elif moving is None and climb.stop == SETTLED:
        history.add(climb.x.tobytes(), climb.near)
    if climb.curvature is not None:
        history.measured = Measured(climb.x, *climb.curvature, objective.precise)
    return climb.x, climb.value


def partial_climb(
    problem: Problem,
    optimizer: Optimizer,
    objective: LogLikelihood,
    start: Array,
    moving: Array,
    level: float = -math.inf,
    floor: float = -math.inf,
) -> tuple[Array, float]:
    """Where a rough search in the `moving` coordinates ends, or loses hope to pass `level`; and the value there.

    It follows no series that diverges: that is slow, and leads to no maximum. One that starts at or below `floor` is
    not begun, and its value is minus infinity.
    """
    x, value = compiled_climb(optimizer, objective, start, moving, level, floor, problem.is_sound)
    if value is not None:
        return x, value
    if not objective.value(x) > floor:
        return start, -math.inf
    part = Restriction(objective, x, moving)
    sound = WhileSound(part, lambda x: problem.is_sound(objective.point(part.whole(x))))
    try:
        end = optimizer.maximize(WhileInReach(sound, level) if level > -math.inf else sound, x[moving])
    except OutOfReachError as error:
        end = error.x
    return part.whole(end), part.value(end)
