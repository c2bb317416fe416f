"""Chooses, from a model's equations, how its expansion is derived."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from workbench.plugin import Formula, InputError, Model, Term, terms

from ..equations import Equations, outer
from ..lamperti import Lamperti, lamperti
from .irreducible import double_expansion
from .laurent import HasLogarithm, laurent_coefficients
from .polynomial import Polynomials
from .recursion import coefficients
from .segment import PLACES, Along, Segment, along, at_end
from .series import Budget, TooLarge, taylor

MOST_OPERATIONS = 60_000
MOST_DEGREE = 12
# A true log density stays near or below the peak of its Gaussian kernel. A series whose transitions lie this far
# above it, on average and for each state, has diverged.
OVERSHOOT = 1.5


@dataclass(frozen=True)
class Derived:
    """log p = -d/2 log(2 pi step) - `log_scale` + sum over k of parts[k] step^k."""

    sde: Equations
    route: str
    order: int
    log_scale: Term
    parts: dict[int, Term]
    transform: Lamperti | None = None  # None where the expansion is in the states themselves.
    closed: bool = True  # False where the parts are quadratures.

    def formula(self) -> Formula:
        step, size = self.sde.step, self.sde.size
        series = terms.total(each * step**k for k, each in self.parts.items())
        log_density = series - self.log_scale - size / 2 * (terms.LOG_2PI + terms.log(step))
        return Formula(log_density, f"cfe of order {self.order}, {self.route}", series - OVERSHOOT * size)


def expand(model: Model, order: int) -> Derived:
    sde = Equations(model)
    for key, part in sde.kinks():
        step = type(part).__name__ == "Step"
        raise InputError(
            f"{model.place(key)}: the expansion needs a smooth {key.rpartition('.')[2]}, and "
            f"{'a comparison in it' if step else str(part).replace('Max', 'max').replace('Min', 'min').replace('Abs', 'abs')} "
            "is not smooth.\nUse density=euler, or write a smooth function in its place"
            + (", or give a switch in time as a covariate." if step else ".")
        )
    sde.refuse_singular("cfe")
    try:
        derived = _derive(sde, order)
        if len(terms.ordered(derived.parts.values())) > MOST_OPERATIONS:
            raise TooLarge
    except TooLarge:
        lower = f"density.order={min(order - 1, 2)} or " if order > 1 else ""
        raise InputError(
            f"{model.source}: the expansion of order {order} is too large to derive for these equations.\nUse {lower}density=euler."
        ) from None
    return derived


def _derive(sde: Equations, order: int) -> Derived:
    transform = lamperti(sde)
    if transform is None:
        return _irreducible(sde, order, "irreducible diffusion")
    if sde.depends([each for row in transform.scales for each in row], sde.time):
        return _irreducible(sde, order, "noise that depends on time")
    precision, log_det = terms.inverse_and_log_det(transform.covariance)

    def derived(route: str, increment: Sequence[Term], found: Sequence[Term], closed: bool = True) -> Derived:
        parts = {-1: -terms.quadratic_form(precision, increment) / 2, **dict(enumerate(found))}
        return Derived(
            sde, route, order, sde.at_end([transform.log_jacobian])[0] + log_det / 2, parts, transform, closed
        )

    budget, monomials = Budget(), _monomials(transform)
    if monomials is not None:
        assert transform.chart is not None
        start, end = transform.chart.forward, sde.at_end(transform.chart.forward)
        increment = [b - a for a, b in zip(start, end)]
        if min((min(powers) for each in monomials for powers in each), default=0) >= 0:
            drift = transform.drift if start == sde.start else [_polynomial(each, sde.start) for each in monomials]
            top = max((sum(powers) for each in monomials for powers in each), default=0)
            series = [taylor(each, _plain_slope(sde), sde.size, top, budget) for each in _in_time(sde, drift, order)]
            points = dict(zip(sde.start, start))
            series = [
                [
                    one.like(
                        dict(zip(one.coefficients, terms.substitute(list(one.coefficients.values()), points))), math.inf
                    )
                    for one in row
                ]
                for row in series
            ]
            found = coefficients(Polynomials(), series, transform.covariance, precision, order)
            return derived("polynomial coefficients", increment, [each.at(increment) for each in found])
        if sde.size == 1 and not sde.depends(sde.drift, sde.time):
            with contextlib.suppress(HasLogarithm):
                by_power = {powers[0]: each for powers, each in monomials[0].items()}
                closed = laurent_coefficients(by_power, transform.covariance[0][0], start[0], end[0], order)
                return derived("closed-form coefficients", increment, closed)
    path = _path(transform)
    if path is None:
        return _irreducible(sde, order, "no closed-form transform")
    segment, points = path
    rows = enumerate(_in_time(sde, transform.drift, order))
    series = [along(taylor(each, transform.slope, sde.size, 2 * (order - j), budget), points) for j, each in rows]
    found = coefficients(segment, series, transform.covariance, precision, order)
    return derived("coefficients by quadrature", segment.increment, [at_end(each) for each in found], closed=False)


def _plain_slope(sde: Equations) -> Callable[[Sequence[Term], int], list[Term]]:
    return lambda found, position: terms.tangents(found, {sde.start[position]: terms.ONE})


def _in_time(sde: Equations, drift: Sequence[Term], order: int) -> list[list[Term]]:
    """The drift's Taylor coefficients in the time since the transition's start."""
    found = [list(drift)]
    while len(found) <= order and sde.depends(found[-1], sde.time):
        found.append([each / len(found) for each in terms.tangents(found[-1], {sde.time: terms.ONE})])
    return found


def _polynomial(monomials: dict[tuple[int, ...], Term], variables: Sequence[Term]) -> Term:
    return terms.total(
        math.prod((x**n for x, n in zip(variables, powers)), start=each) for powers, each in monomials.items()
    )


def _monomials(transform: Lamperti) -> list[dict[tuple[int, ...], Term]] | None:
    """The drift's coefficients by the whole powers of W, if it is a sum of such powers and the transform is a power."""
    sde = transform.sde
    if transform.powers is None or not all(each.is_Rational for each in transform.powers):
        return None
    states = list(sde.symbols.start)
    ws = [sympy.Dummy(real=True) if g in (0, 1) else sympy.Dummy(positive=True) for g in transform.powers]
    # With x = u^(1 / (1 - g)) for a positive u, W is u / (1 - g) whichever its sign.
    backward = {x: sympy.exp(w) if g == 1 else w ** (1 / (1 - g)) for x, w, g in zip(states, ws, transform.powers)}
    found = []
    for i, (x, g) in enumerate(zip(states, transform.powers)):
        variance = sympy.Symbol(f"variance:{i}")
        drift = (sde.symbols.drift[i] * x**-g - variance * g * x ** (g - 1) / 2).xreplace(backward)
        parts = _by_powers(sympy.expand_log(drift), ws)
        if parts is None:
            return None
        scales = [1 if each == 1 else float(1 - each) for each in transform.powers]
        noise = {terms.to_term(variance): transform.covariance[i][i]}
        values = terms.substitute(list(parts.values()), noise)
        found.append({p: each * math.prod(s**n for s, n in zip(scales, p)) for p, each in zip(parts, values)})
    return found


def _by_powers(expression: sympy.Expr, variables: Sequence[sympy.Symbol]) -> dict[tuple[int, ...], Term] | None:
    """Like `expand`, but it leaves the coefficients as they were written and gives up early."""
    zero = (0,) * len(variables)
    if not expression.has(*variables):
        return {zero: terms.to_term(expression)}
    base, exponent = expression.as_base_exp()
    if base in variables:
        whole = exponent.is_Integer and abs(exponent) <= MOST_DEGREE
        return {tuple(int(exponent) * (each == base) for each in variables): terms.ONE} if whole else None
    if expression.is_Add or expression.is_Mul:
        parts = [_by_powers(each, variables) for each in expression.args]
    elif expression.is_Pow and exponent.is_Integer and 0 < exponent <= MOST_DEGREE:
        parts = [_by_powers(base, variables)] * int(exponent)
    else:
        return None
    found = {} if expression.is_Add else {zero: terms.ONE}
    for part in parts:
        if part is None or len(found) * len(part) > 10_000:
            return None
        pairs = [*found.items(), *part.items()]
        if not expression.is_Add:
            pairs = [(tuple(map(sum, zip(p, q))), a * b) for p, a in found.items() for q, b in part.items()]
        found = {}
        for powers, each in pairs:
            found[powers] = found.get(powers, terms.ZERO) + each
    return {powers: each for powers, each in found.items() if each}


def _path(transform: Lamperti) -> tuple[Segment, list[dict[Term, Term]]] | None:
    """The segment between a transition's ends in W, and the states at each of its places."""
    sde = transform.sde
    if sde.size > 1:
        chart = transform.chart
        if chart is None or chart.backward is None:
            return None
        span = [b - a for a, b in zip(chart.forward, sde.at_end(chart.forward))]
        inner = [
            dict(zip(sde.start, (a + each * place for a, each in zip(chart.forward, span)))) for place in PLACES[:-1]
        ]
        states = [*(terms.substitute(chart.backward, point) for point in inner), sde.end]
        return Segment(span), [dict(zip(sde.start, each)) for each in states]
    # The nodes are evenly spread in the log of the distance to each end of the domain, where drifts have their poles.
    (x,), (lower, upper) = sde.start, sde.model.states[0].domain
    if (
        transform.powers is not None
        and transform.powers[0] != 0
        and not math.isfinite(lower)
        and not transform.powers[0].is_Integer
    ):
        lower = 0
    if math.isfinite(lower) and math.isfinite(upper):
        forward, backward = terms.log((x - lower) / (upper - x)), lower + (upper - lower) / (1 + terms.exp(-x))
    elif math.isfinite(lower):
        forward, backward = terms.log(x - lower), lower + terms.exp(x)
    else:
        forward, backward = (terms.log(upper - x), upper - terms.exp(x)) if math.isfinite(upper) else (x, x)
    length = sde.at_end([forward])[0] - forward
    places = [
        terms.substitute([backward, terms.derivative(backward, x)], {x: forward + length * place}) for place in PLACES
    ]
    points = [{x: state} for state, _ in places]
    pace = [terms.substitute([transform.inverse[0][0]], point)[0] * speed for point, (_, speed) in zip(points, places)]
    return (Segment([length * pace[0]]) if len(set(pace)) == 1 else Segment([length], Along(pace))), points


def _irreducible(sde: Equations, order: int, reason: str) -> Derived:
    """The double expansion. A state whose noise is a fixed power of itself is transformed first, which helps it converge."""
    forward, frame = list(sde.start), [terms.ONE] * sde.size
    for i, (x, shape) in enumerate(zip(sde.symbols.start, sde.shape_expressions)):
        base, power = shape.as_base_exp()
        if base == x and power.is_Rational and not sde.depends(sde.scales[i], *sde.start):
            forward[i] = terms.to_term(sympy.log(x) if power == 1 else x ** (1 - power) / (1 - power))
            frame[i] = sde.shapes[i]

    def slope(found: Sequence[Term], position: int) -> list[Term]:
        return terms.tangents(
            found, {sde.time: terms.ONE} if position == sde.size else {sde.start[position]: frame[position]}
        )

    kept = [terms.ONE if each is not terms.ONE else shape for each, shape in zip(frame, sde.shapes)]
    covariance = [[a * b * each for b, each in zip(kept, row)] for a, row in zip(kept, outer(sde.scales))]
    drift = [
        sde.drift[i] / frame[i] - covariance[i][i] * terms.derivative(frame[i], x) / 2 for i, x in enumerate(sde.start)
    ]
    found = double_expansion(drift, covariance, slope, 2 * order + (sde.size == 1))
    increment = [b - a for a, b in zip(forward, sde.at_end(forward))]
    log_det = terms.inverse_and_log_det(covariance)[1]
    parts = {k: each.at(increment) for k, each in found.items()}
    parts[0] += log_det / 2
    jacobian = terms.total(terms.log(terms.absolute(each)) for each in sde.at_end(frame))
    return Derived(sde, f"double expansion ({reason})", order, jacobian + log_det / 2, parts)
