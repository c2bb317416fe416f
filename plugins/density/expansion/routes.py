"""Chooses, from a model's equations, how its expansion is derived."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from workbench.plugin import Formula, InputError, Model, Term, terms

from ...sde.equations import Equations
from ...sde.lamperti import Lamperti, lamperti
from ...sde.matrices import outer
from ...sde.switches import frozen, stretches
from .irreducible import double_expansion
from .laurent import HasLogarithm, laurent_coefficients
from .recursion import coefficients
from .segment import along, at_end, straight_path
from .series import Budget, Polynomials, TooLarge, about, polynomial, taylor

MOST_OPERATIONS = 60_000
# A true log density stays near or below the peak of its Gaussian kernel. A series whose transitions lie this far
# above it, on average and for each state, has diverged.
OVERSHOOT = 1.5
MOST_DEGREE = 12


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

    def formula(self, tests: Mapping[Term, Term]) -> Formula:
        """Within the one step in which a switch falls, it is on for its share of the time."""
        step, size = self.sde.step, self.sde.size
        series = terms.total(each * step**k for k, each in self.parts.items())
        log_density = series - self.log_scale - size / 2 * (terms.LOG_2PI + terms.log(step))
        parts = list(stretches(tests, self.sde.time, step))
        shares = {name: terms.total(length * on[name] for length, on in parts) / step for name in tests}
        log_density, series = terms.substitute([log_density, series], shares)
        return Formula(log_density, f"cfe of order {self.order}, {self.route}", series - OVERSHOOT * size)


def expand(model: Model, order: int) -> Derived:
    sde = Equations(frozen(model)[0])
    _refuse_kinks(sde)
    sde.refuse_singular("cfe")
    try:
        derived = _derive(sde, order)
        if len(terms.ordered(derived.parts.values())) > MOST_OPERATIONS:
            raise TooLarge
    except TooLarge:
        lower = f"density.order={min(order - 1, 2)} or " if order > 1 else ""
        raise InputError(
            f"{model.source}: the expansion of order {order} is too large to derive for these equations.\n"
            f"Use {lower}density=euler."
        ) from None
    return derived


def _refuse_kinks(sde: Equations) -> None:
    for key, part in sde.kinks():
        function = type(part).__name__.lower()
        culprit, other = (function + "(...)", "") if function != "step" else ("a comparison", ", or a covariate")
        raise InputError(
            f"{sde.model.place(key)}: the expansion needs a smooth {key.rpartition('.')[2]}, and {culprit} is not "
            f"smooth.\nUse density=euler, or put a smooth function{other} in its place."
        )


def _derive(sde: Equations, order: int) -> Derived:
    transform = lamperti(sde)
    if transform is None:
        return _irreducible(sde, order, "irreducible diffusion")
    if sde.depends([each for row in transform.scales for each in row], sde.time):
        return _irreducible(sde, order, "noise that depends on time")
    precision, log_det = terms.inverse_and_log_det(transform.covariance)

    def derived(route: str, increment: Sequence[Term], solved: Sequence[Term], closed: bool = True) -> Derived:
        parts = {-1: -terms.quadratic_form(precision, increment) / 2, **dict(enumerate(solved))}
        return Derived(
            sde, route, order, sde.at_end([transform.log_jacobian])[0] + log_det / 2, parts, transform, closed
        )

    budget, monomials = Budget(), drift_monomials(transform)
    if monomials is not None:
        assert transform.chart is not None
        start, end = transform.chart.forward, sde.at_end(transform.chart.forward)
        increment = [b - a for a, b in zip(start, end)]
        if min((min(powers) for each in monomials for powers in each), default=0) >= 0:
            # Where W is the state, the drift stays as the user wrote it, which keeps the digits of k (m - X).
            drift = transform.drift if start == sde.start else [polynomial(each, sde.start) for each in monomials]
            degree = max((sum(powers) for each in monomials for powers in each), default=0)
            series = [about(each, sde.start, start, degree, budget) for each in _in_time(sde, drift, order)]
            solved = coefficients(Polynomials(), series, transform.covariance, precision, order)
            return derived("polynomial coefficients", increment, [each.at(increment) for each in solved])
        if sde.size == 1 and not sde.depends(sde.drift, sde.time):
            with contextlib.suppress(HasLogarithm):
                by_power = {powers[0]: each for powers, each in monomials[0].items()}
                closed = laurent_coefficients(by_power, transform.covariance[0][0], start[0], end[0], order)
                return derived("closed-form coefficients", increment, closed)
    path = straight_path(transform)
    if path is None:
        return _irreducible(sde, order, "no closed-form transform")
    segment, points = path
    rows = enumerate(_in_time(sde, transform.drift, order))
    series = [along(taylor(each, transform.slope, sde.size, 2 * (order - j), budget), points) for j, each in rows]
    solved = coefficients(segment, series, transform.covariance, precision, order)
    return derived("coefficients by quadrature", segment.increment, [at_end(each) for each in solved], closed=False)


def _in_time(sde: Equations, drift: Sequence[Term], order: int) -> list[list[Term]]:
    """The drift's Taylor coefficients in the time since the transition's start."""
    orders = [list(drift)]
    while len(orders) <= order and sde.depends(orders[-1], sde.time):
        orders.append([each / len(orders) for each in terms.tangents(orders[-1], {sde.time: terms.ONE})])
    return orders


def _irreducible(sde: Equations, order: int, reason: str) -> Derived:
    """The double expansion. A state whose noise is a fixed power of itself is transformed first, for accuracy."""
    forward, frame = list(sde.start), [terms.ONE] * sde.size
    for i, (x, shape) in enumerate(zip(sde.symbols.start, sde.shape_expressions)):
        base, power = shape.as_base_exp()
        if base == x and x not in sde.negative and power.is_Rational and not sde.depends(sde.scales[i], *sde.start):
            forward[i] = terms.to_term(sympy.log(x) if power == 1 else x ** (1 - power) / (1 - power))
            frame[i] = sde.shapes[i]

    def slope(series: Sequence[Term], position: int) -> list[Term]:
        return terms.tangents(
            series, {sde.time: terms.ONE} if position == sde.size else {sde.start[position]: frame[position]}
        )

    kept = [terms.ONE if each is not terms.ONE else shape for each, shape in zip(frame, sde.shapes)]
    covariance = [[a * b * each for b, each in zip(kept, row)] for a, row in zip(kept, outer(sde.scales))]
    drift = [
        sde.drift[i] / frame[i] - covariance[i][i] * terms.derivative(frame[i], x) / 2 for i, x in enumerate(sde.start)
    ]
    series = double_expansion(drift, covariance, slope, 2 * order + (sde.size == 1))
    increment = [b - a for a, b in zip(forward, sde.at_end(forward))]
    log_det = terms.inverse_and_log_det(covariance)[1]
    parts = {k: each.at(increment) for k, each in series.items()}
    parts[0] += log_det / 2
    jacobian = terms.total(terms.log(terms.absolute(each)) for each in sde.at_end(frame))
    return Derived(sde, f"double expansion ({reason})", order, jacobian + log_det / 2, parts)


def drift_monomials(transform: Lamperti) -> list[dict[tuple[int, ...], Term]] | None:
    """The drift's coefficients by the whole powers of W, if it is a sum of such powers and the transform is a power."""
    sde = transform.sde
    if transform.powers is None or not all(each.is_Rational for each in transform.powers):
        return None
    states = list(sde.symbols.start)
    ws = [sympy.Dummy(real=True) if g in (0, 1) else sympy.Dummy(positive=True) for g in transform.powers]
    # With x = u^(1 / (1 - g)) for a positive u, W is u / (1 - g) whichever its sign.
    backward = {x: sympy.exp(w) if g == 1 else w ** (1 / (1 - g)) for x, w, g in zip(states, ws, transform.powers)}
    monomials = []
    for i, (x, g) in enumerate(zip(states, transform.powers)):
        variance = sympy.Symbol(f"variance:{i}")
        drift = (sde.symbols.drift[i] * x**-g - variance * g * x ** (g - 1) / 2).xreplace(backward)
        parts = _by_powers(sympy.expand_log(drift), ws)
        if parts is None:
            return None
        scales = [1 if each == 1 else float(1 - each) for each in transform.powers]
        noise = {terms.to_term(variance): transform.covariance[i][i]}
        values = terms.substitute(list(parts.values()), noise)
        monomials.append({p: each * math.prod(s**n for s, n in zip(scales, p)) for p, each in zip(parts, values)})
    return monomials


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
    by_power = {} if expression.is_Add else {zero: terms.ONE}
    for part in parts:
        if part is None or len(by_power) * len(part) > 10_000:
            return None
        pairs = [*by_power.items(), *part.items()]
        if not expression.is_Add:
            pairs = [(tuple(map(sum, zip(p, q))), a * b) for p, a in by_power.items() for q, b in part.items()]
        by_power = {}
        for powers, each in pairs:
            by_power[powers] = by_power.get(powers, terms.ZERO) + each
    return {powers: each for powers, each in by_power.items() if each}
