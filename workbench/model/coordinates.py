"""The maps from a model's parameters to the coordinates of a search, and to the quantities that a fit reports."""

import copy
import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import sympy

from workbench.base.arrays import Array
from workbench.model.charts import Chart, PartialCorrelations, Scale
from workbench.model.distribution import Law
from workbench.model.schema import Model, per_structure
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient
from workbench.symbolic.conversion import symbol, to_term
from workbench.symbolic.kernel import Kernel
from workbench.symbolic.term import variable

# A bound this many times further off than the value is large would leave the log or logit no digits to work with.
REMOTE = 1e7
INSIDE = 1e-3  # How far inside a start moves that lies on its bound, as a share of the interval or of one.


@per_structure
def _limited(model: Model) -> list[tuple[sympy.Expr, tuple[float, float]]]:
    """Each spread, probability and correlation, with its limits."""
    limited = [(each.value, (-1.0, 1.0)) for each in model.correlations]
    initials = [state.initial for state in model.states if isinstance(state.initial, Law)]
    for law in (*initials, *(each.law for each in model.effects), *(each.law for each in model.observations)):
        if isinstance(law, Law):
            limited += [(argument, (0.0, math.inf)) for argument in law.positive.values()]
        else:
            limited += [(probability, (0.0, 1.0)) for probability in law.probabilities]
    return limited


@per_structure
def _log_spreads(model: Model) -> set[str]:
    """The parameters that are the log of a spread, as in Normal(0, exp(log_sd)), or of its square."""
    names = set()
    for expression, limits in _limited(model):
        base, exponent = expression.as_base_exp()
        if limits == (0, math.inf) and base.as_base_exp()[0] is sympy.E:
            rest = (exponent * base.as_base_exp()[1]).as_coeff_Mul()[1]
            names |= {rest.name} if rest.is_Symbol else set()
    return names


@per_structure
def _implied_bounds(model: Model) -> dict[str, tuple[float, float]]:
    """The limits of parameters that stand alone as a spread, a probability or a correlation."""
    implied = dict.fromkeys(model.values, (-math.inf, math.inf))
    for expression, (lower, upper) in _limited(model):
        if expression.is_Pow and expression.exp in (sympy.S.Half, -sympy.S.Half) and (lower, upper) == (0, math.inf):
            expression = expression.base  # A variance or a precision.
        if expression.is_Symbol and (known := implied.get(expression.name)):
            implied[expression.name] = (max(lower, known[0]), min(upper, known[1]))
    return implied


def parameter_bounds(model: Model) -> dict[str, tuple[float, float]]:
    """Each parameter's lower and upper bound: the user's, narrowed to those that its use implies."""
    pairs = zip(model.parameters, _implied_bounds(model).values())
    return {each.name: (max(lower, each.lower), min(upper, each.upper)) for each, (lower, upper) in pairs}


class Coordinates:
    """The map between all parameters, theta, and the free ones' coordinates, x.

    Each parameter has a coordinate of its own, unless `charts` join some. A result's coordinates have no charts.
    """

    charts: tuple[Chart, ...] = ()  # The first lies on the parameters' own coordinates, and each other on the last.

    def __init__(self, model: Model) -> None:
        self.model, bounds = model, parameter_bounds(model)
        self.values = np.array([parameter.value for parameter in model.parameters], float)
        free = [(i, each) for i, each in enumerate(model.parameters) if each.is_free]
        self.free = np.array([i for i, _ in free], int)
        self.names = [each.name for _, each in free]
        self.moved_inside: list[str] = []
        limits, maps, start = [], [], []
        for _, each in free:
            (lower, upper), value = bounds[each.name], each.value
            limits.append((lower, upper))
            far = REMOTE * max(abs(value), 1)
            lower = -math.inf if lower < min(value - far, 0) else lower
            upper = math.inf if upper > max(value + far, 0) else upper
            if not lower < value < upper:
                gap = INSIDE * (upper - lower if upper - lower < 1 else 1)
                value = lower + gap if value <= lower else upper - gap
                self.moved_inside.append(each.name)
            above, below = (math.log(gap) if gap < math.inf else 0.0 for gap in (value - lower, upper - value))
            start.append(above - below if lower > -math.inf or upper < math.inf else value)
            maps.append((lower, upper))
        self.start = np.array(start, float)
        self.lower, self.upper = np.array(limits, float).reshape(-1, 2).T
        low, high = np.array(maps, float).reshape(-1, 2).T
        self.remote = bool(np.any(low != self.lower) or np.any(high != self.upper))
        self._mapped = np.isfinite(low) | np.isfinite(high)
        # A log that the user has taken reaches its limit as ours do, and the search must treat it alike.
        logarithms = _log_spreads(model)
        self.bounded = self._mapped | np.array([name in logarithms for name in self.names], bool)
        # A bounded parameter is base + width * e / (1 + interval * e), with e = exp(sign * x).
        self._interval = np.isfinite(low) & np.isfinite(high)
        self._has_interval, self._plain, self._is_plain = bool(self._interval.any()), 1.0 - self._mapped, ~self._mapped
        self._sign = np.where(np.isfinite(low), 1.0, -1.0) * self._mapped
        self._base = np.where(np.isfinite(low), low, np.where(self._mapped, high, 0))
        self._width = np.where(self._interval, high - low, self._sign)
        with np.errstate(all="ignore"):
            self._origin = self.start.tobytes(), self._natural(self.start)
        self._known = dict([self._origin])

    @cached_property
    def maps(self) -> Array:
        """Rows of the free parameters' positions, their maps' signs, bases, widths and intervals, and `bounded`."""
        return np.array([self.free, self._sign, self._base, self._width, self._interval, self.bounded], float)

    def under(self, *charts: Chart) -> "Coordinates":
        """These coordinates with further charts."""
        if not charts:
            return self
        charted = copy.copy(self)
        charted.charts = (*self.charts, *charts)
        for chart in charts:
            charted.start = chart.outer(charted.start)
        return charted

    def charted(self, own: Array) -> Array:
        """x, from the parameters' own coordinates."""
        for chart in self.charts:
            own = chart.outer(own)
        return own

    def uncharted(self, x: Array) -> tuple[Array, Array]:
        """The parameters' own coordinates, and their Jacobian in x, shape (..., free, free)."""
        jacobian = np.eye(x.shape[-1])
        for chart in reversed(self.charts):
            x, inner = chart.inner(x)
            jacobian = inner @ jacobian
        return x, jacobian

    def natural(self, own: Array) -> tuple[Array, Array]:
        """All parameters, shape (..., parameters), and the free ones' slopes in their own coordinates, (..., free)."""
        if own.ndim > 1:
            return self._natural(own)
        theta, slopes = self._remembered(own)
        return theta.copy(), slopes.copy()

    def _remembered(self, own: Array) -> tuple[Array, Array]:
        """A search asks for its start and its end many times."""
        if (known := self._known.get(key := own.tobytes())) is None:
            known = self._natural(own)
            self._known = {self._origin[0]: self._origin[1], key: known}
        return known

    def _natural(self, own: Array) -> tuple[Array, Array]:
        grown = np.exp(self._sign * own)
        offset = slope = self._width * grown
        if self._has_interval:
            shrink = 1 + self._interval * grown
            slope = (offset := offset / shrink) / shrink
        values, slopes = self._base + offset, self._sign * slope + self._plain
        np.copyto(values, own, where=self._is_plain)
        if len(self.free) == len(self.values):
            return values, slopes
        theta = np.empty((*own.shape[:-1], len(self.values)))
        theta[...] = self.values
        theta[..., self.free] = values
        return theta, slopes

    def own_scale(self, position: int) -> Scale:
        """`natural` for one parameter alone, elementwise."""

        def scale(own: Array) -> tuple[Array, Array]:
            theta, slopes = self.natural(np.multiply.outer(own, np.ones(len(self.free))))
            return theta[..., self.free[position]], slopes[..., position]

        return scale

    def linearised(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """`theta` and `chain` at once."""
        if not self.charts:
            theta, slopes = self.natural(x)
            return theta, lambda gradients: gradients.take(self.free, -1) * slopes
        own, jacobian = self.uncharted(x)
        theta, slopes = self.natural(own)
        return theta, lambda gradients: np.einsum("...i,...ij->...j", gradients[..., self.free] * slopes, jacobian)

    def theta(self, x: Array) -> Array:
        """All parameters, shape (..., parameters)."""
        return self.natural(self.uncharted(x)[0] if self.charts else x)[0]

    def chain(self, gradients: Array, x: Array) -> Array:
        """Gradients in all parameters, shape (..., parameters), as gradients in the coordinates, shape (..., free)."""
        if self.charts or x.ndim > 1 or len(self.free) < len(self.values):
            return self.linearised(x)[1](gradients)
        return np.asarray(gradients * self._remembered(x)[1])

    def log_slopes(self, theta: Array) -> tuple[Array, Array]:
        """The log of the Jacobian of the parameters in their own coordinates, shape (...); and its gradient in all."""
        offset = np.where(self._mapped, theta[..., self.free] - self._base, 1)
        rest = np.where(self._interval, self._width - offset, 1)
        gradient = np.zeros(theta.shape)
        gradient[..., self.free] = self._mapped / offset - self._interval / rest
        return np.log(np.abs(offset * rest / np.where(self._interval, self._width, 1))).sum(axis=-1), gradient

    def unconstrained(self, theta: Array) -> Array:
        """The inverse of `theta`."""
        values = theta[..., self.free]
        with np.errstate(all="ignore"):
            share = (values - self._base) / self._width
            own = np.where(self._mapped, self._sign * np.log(share / (1 - self._interval * share)), values)
        return self.charted(own)


@lru_cache(maxsize=16)
def coordinates_of(model: Model) -> Coordinates:
    """All fits of a model share them, and none may change their arrays."""
    coordinates = Coordinates(model)
    for each in vars(coordinates).values():
        if isinstance(each, np.ndarray):
            each.flags.writeable = False
    return coordinates


def correlation_charts(coordinates: Coordinates) -> list[Chart]:
    """A chart for each level in which correlations limit each other, if each is a number or a parameter of its own."""
    if len((model := coordinates.model).correlations) < 2:
        return []
    levels = {effect.name: effect.per for effect in model.effects}
    uses, charts = Counter(each.value for each in model.correlations), list[Chart]()
    whole = (coordinates.lower == -1) & (coordinates.upper == 1)
    positions = {name: position for position, name in enumerate(coordinates.names) if whole[position]}
    held = {symbol(name): value for name, value in model.values.items() if name not in coordinates.names}
    for level in dict.fromkeys(levels[each.first] for each in model.correlations):
        entries = {frozenset((c.first, c.second)): c.value for c in model.correlations if levels[c.first] == level}
        free = {
            pair: positions[str(each)] for pair, each in entries.items() if str(each) in positions and uses[each] == 1
        }
        fixed = {pair: each.subs(held) for pair, each in entries.items() if pair not in free}
        overlap = len(frozenset().union(*entries)) < 2 * len(entries)
        if free and overlap and all(each.is_number for each in fixed.values()):
            charts.append(PartialCorrelations(free, {pair: float(each) for pair, each in fixed.items()}))
    return charts


def quantities(model: Model, thetas: Array) -> tuple[Array, Array]:
    """At sets of parameters: the values, shape (sets, quantities), and gradients, (sets, quantities, parameters)."""
    size = thetas.shape[1]
    identity = _identities(len(thetas), size)
    if not model.report:
        return thetas, identity
    entries = _report_kernel(model)(thetas).reshape(len(thetas), len(model.report), 1 + size)
    return np.concatenate([thetas, entries[:, :, 0]], axis=1), np.concatenate([identity, entries[:, :, 1:]], axis=1)


@lru_cache(maxsize=16)
def _identities(count: int, size: int) -> Array:
    return np.broadcast_to(np.eye(size), (count, size, size))


@per_structure
def _report_kernel(model: Model) -> Kernel:
    theta = list(map(variable, model.values))
    outputs = [each for term in map(to_term, model.report.values()) for each in (term, *gradient(term, theta))]
    return cached(("report", theta, outputs), lambda: Kernel([theta], outputs))
