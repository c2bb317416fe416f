"""The filter's pass over one row: a reset, a dose, the measurements one by one, and the step to the next row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from workbench.plugin import Model, Term, terms

from ..equations import Matrix
from ..linear import sandwich
from .propagation import combined, exactly, identity, numerically
from .system import Measurement, System, guarded


class Columns(NamedTuple):
    """A row's variables, in the order of its columns."""

    time: Term
    step: Term
    reset: Term
    bolus: list[Term]
    inflow: list[Term]
    present: list[Term]
    value: list[Term]  # On the scale on which the measurement is normal; zero where it is missing.
    covariates: list[Term]


class Emitted(NamedTuple):
    """What a row tells, as terms or as arrays with the rows along the last axis. `hidden` are the uncertain states."""

    time: Any
    step: Any
    reset: Any
    before: Any  # (states,): the mean before the measurements
    innovation: Any  # (measured,): the measurement less its prediction; 0 where it is missing
    variance: Any  # (measured,): the innovation's; 1 where it is missing
    slope: Any  # (measured, hidden): the measurement's, in the states; 0 where it is missing
    gain: Any  # (measured, hidden)
    mean: Any  # (states,): after the measurements
    covariance: Any  # (hidden, hidden)
    transition: Any  # (hidden, hidden): over the step
    after: Any  # The sum of the moments after the step, which is finite if they all are.


class Forward(NamedTuple):
    loop: terms.Loop
    log_density: Term
    emitted: Emitted
    hidden: list[int]
    linear: bool
    approximations: list[str]


def forward(model: Model) -> Forward:
    system = System(model)
    hidden, count = system.uncertain, len(system.measurements)
    row = Columns(
        system.time,
        system.step,
        terms.variable("row:reset"),
        bolus=_variables("bolus", len(system.states)),
        inflow=_variables("inflow", len(system.states)),
        present=_variables("present", count),
        value=_variables("value", count),
        covariates=[terms.variable(each.name) for each in model.covariates],
    )
    means = _variables("mean", len(system.states))
    spreads = [[terms.variable(f"covariance:{min(i, j)}:{max(i, j)}") for j in hidden] for i in hidden]
    before = [terms.where(row.reset, start, x) + dose for (start, _), x, dose in zip(system.initial, means, row.bolus)]
    covariance = [
        [terms.where(row.reset, system.initial[i][1] if i == j else 0, each) for j, each in zip(hidden, entries)]
        for i, entries in zip(hidden, spreads)
    ]
    mean, log_density, updates = list(before), terms.ZERO, []
    for measurement, present, value in zip(system.measurements, row.present, row.value):
        # Every column is linearised about the same point, so their order does not matter.
        predicted, error, slope = _linearised(system, measurement, present, before)
        innovation = value - predicted - terms.total(h * (mean[i] - before[i]) for h, i in zip(slope, hidden))
        shared = [terms.total(a * b for a, b in zip(entries, slope)) for entries in covariance]
        variance = error + terms.total(a * b for a, b in zip(slope, shared))
        gain = [each / variance for each in shared]
        log_density -= (innovation**2 / variance + terms.log(variance) + present * terms.LOG_2PI) / 2
        log_density -= value if measurement.logged else 0
        for i, each in zip(hidden, gain):
            mean[i] += each * innovation
        # Joseph's form, a sum of squares: P - K H P can turn negative when the error is small.
        kept = sandwich(retained(gain, slope), covariance)
        covariance = combined((1, kept), (error, [[a * b for b in gain] for a in gain]))
        updates.append((innovation, variance, slope, gain))
    moved = (exactly if system.linear else numerically)(system, mean, covariance, row.inflow)
    state, update = [*means, *upper(spreads)], [*moved.mean, *upper(moved.covariance)]
    innovations, variances, slopes, gains = map(list, zip(*updates))
    told = (innovations, variances, slopes, gains, mean, covariance, moved.transition, terms.total(update))
    emitted = Emitted(row.time, row.step, row.reset, before, *told)
    loop = terms.Loop(list(flat(row)), state, [terms.ZERO] * len(state), update, list(flat(emitted)))
    return Forward(loop, log_density, emitted, hidden, system.linear, system.approximations())


def _linearised(
    system: System, measurement: Measurement, present: Term, mean: list[Term]
) -> tuple[Term, Term, list[Term]]:
    """The measurement's mean, its error's variance and its slope in the uncertain states; 0, 1, 0 if it is missing."""
    centre, sd = guarded([measurement.mean, measurement.sd], present, [*system.states, system.time])
    slope = [terms.derivative(centre, system.states[i]) for i in system.uncertain]
    centre, sd, *slope = terms.substitute([centre, sd, *slope], dict(zip(system.states, mean)))
    masked = [terms.where(present, each, 0) for each in slope]
    return terms.where(present, centre, 0), terms.where(present, sd, 1) ** 2, masked


def retained(gain: list[Term], slope: list[Term]) -> Matrix:
    """I - K H."""
    return combined((1, identity(len(gain))), (-1, [[a * b for b in slope] for a in gain]))


def upper(matrix: Matrix) -> list[Term]:
    return [each for i, row in enumerate(matrix) for each in row[i:]]


def flat(nested: Any) -> Iterator[Term]:
    if isinstance(nested, Term):
        yield nested
    else:
        for each in nested:
            yield from flat(each)


def unflat(emitted: Emitted, values: Any) -> Emitted:
    """Values in the order of `flat`, nested as the terms are."""
    remaining = iter(values)

    def like(part: Any) -> Any:
        return next(remaining) if isinstance(part, Term) else [like(each) for each in part]

    return Emitted(*map(like, emitted))


def _variables(name: str, count: int) -> list[Term]:
    return [terms.variable(f"{name}:{position}") for position in range(count)]
