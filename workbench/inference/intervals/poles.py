"""Entries of `report` that cease to be finite within the confidence region, as a ratio does where its divisor is zero.

No bounded interval then has its level (Fieller 1954; Gleser and Hwang 1987), whatever method gave it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from workbench.base.arrays import Array
from workbench.inference.intervals.profile import NORMAL_975
from workbench.interfaces.uncertainty import Intervals
from workbench.model.coordinates import Coordinates, quantities
from workbench.model.schema import Model, per_structure
from workbench.symbolic.conversion import to_term
from workbench.symbolic.program import Program

POINTS = 201  # Along a line through the region.
NEAR = np.array([1e-3, 1e-6, 1e-9])  # Shares of that line: where an entry is read, on each side of a zero.
GROWING = 0.9  # It is unbounded if its second change among those points is this share of the first. A log's is 1.
DOUBTFUL = 3.0  # Standard errors, within which a pole accounts for a profile that was lost or is unbounded.


class Edge(NamedTuple):
    """An entry of `report` may have a pole, or cease to exist, where an expression of the parameters is zero."""

    position: int  # Among the quantities.
    expression: sympy.Expr
    program: Program

    def at(self, model: Model, thetas: Array) -> Array:
        return np.broadcast_to(self.program(dict(zip(model.values, thetas.T)))[0], len(thetas))

    @property
    def written(self) -> str:
        return str(self.expression).replace("**", "^")

    def text(self, model: Model, fault: str = "has a pole") -> str:
        return f"{model.quantities[self.position]} {fault} where {self.written} is 0"


@per_structure
def edges(model: Model) -> list[Edge]:
    return [
        Edge(position, each, Program([to_term(each)]))
        for position, entry in enumerate(model.report.values(), len(model.parameters))
        for each in dict.fromkeys(factor for part in _arguments(entry) for factor in _factors(part))
    ]


def _arguments(entry: sympy.Expr) -> Iterator[sympy.Expr]:
    for part in sympy.preorder_traversal(entry):
        name = type(part).__name__
        if part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
            yield part.base
        elif name in ("log", "log10", "log2", "gamma", "lgamma", "coth", "csch"):
            yield part.args[0]
        elif name in ("tan", "sec", "cot", "csc"):
            yield (sympy.cos if name in ("tan", "sec") else sympy.sin)(part.args[0])
        elif name in ("log1p", "logit", "asin", "acos", "atanh", "acosh"):
            yield from (part.args[0] + each for each in (-1, 0, 1))


def _factors(expression: sympy.Expr) -> Iterator[sympy.Expr]:
    """Expressions that change their sign where this one is zero."""
    if expression.is_Mul or expression.is_Pow or isinstance(expression, sympy.Abs):
        for each in expression.args[: None if expression.is_Mul else 1]:
            yield from _factors(each)
    elif expression.free_symbols:
        yield expression


def _reach(model: Model, edge: Edge, line: Array) -> tuple[float, float] | None:
    """The entry's range along a line of parameters, if it has a pole or an end there. The line is a polygon."""
    signs, ends = np.sign(edge.at(model, line)), []
    for index in np.flatnonzero(signs[:-1] * signs[1:] < 0)[:3]:
        (low, high), way = line[index : index + 2], (line[index + 1] - line[index]) * len(line)
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if edge.at(model, middle[None])[0] * signs[index] > 0 else (low, middle)
        for side in (-1, 1):
            far, near, nearest = quantities(model, low + side * NEAR[:, None] * way)[0][:, edge.position]
            is_growing = abs(nearest - near) > max(GROWING * abs(near - far), 1e-4 * abs(far))
            ends.append(nearest if np.isinf(nearest) or not is_growing else np.copysign(np.inf, nearest - near))
    if np.isfinite(ends).all() or np.isnan(ends).all():
        return None
    values = np.append(quantities(model, line)[0][:, edge.position], ends)
    return np.nanmin(values), np.nanmax(values)


def _line(coordinates: Coordinates, edge: Edge, theta: Array, intervals: Intervals, errors: float) -> Array:
    """Parameters along which the expression runs through its own interval: the method's, if it has one parameter."""
    model, free = coordinates.model, coordinates.free
    covariance = np.nan_to_num(intervals.covariance[np.ix_(free, free)], posinf=0, neginf=0)
    used = [k for k, name in enumerate(coordinates.names) if name in map(str, edge.expression.free_symbols)]
    steps = 1e-4 * np.sqrt(covariance.diagonal())
    moves = np.eye(len(theta))[free] * steps[:, None]
    slopes = np.nan_to_num((edge.at(model, theta + moves) - edge.at(model, theta - moves)) / (2 * steps))
    error = np.sqrt(slopes @ covariance @ slopes)
    way, lengths = covariance @ slopes / error, np.array([-errors, errors])
    if len(used) == 1 and errors == NORMAL_975:
        (k,) = used
        own = (np.array([intervals.lower[free[k]], intervals.upper[free[k]]]) - theta[free[k]]) / way[k]
        lengths = np.where(np.isnan(own), lengths * np.sign(way[k]), np.clip(own, -10, 10))
    line = np.tile(theta, (POINTS, 1))
    line[:, free] += np.linspace(lengths[0], lengths[1], POINTS)[:, None] * way
    line[:, free] = np.clip(line[:, free], coordinates.lower, coordinates.upper)
    return line


def with_poles(coordinates: Coordinates, theta: Array, intervals: Intervals) -> Intervals:
    """The intervals, widened to all that an entry reaches around a pole or an end; and a warning for each."""
    model, seen = coordinates.model, set[int]()
    for edge in edges(model):
        position = edge.position
        old = intervals.lower[position], intervals.upper[position]
        if position in seen or (np.isnan(old).all() and np.isnan(intervals.covariance[position, position])):
            continue
        reach = _reach(model, edge, _line(coordinates, edge, theta, intervals, NORMAL_975))
        if reach is None and not np.isfinite(old).all():
            further = _reach(model, edge, _line(coordinates, edge, theta, intervals, DOUBTFUL))
            reach = further if further == (-np.inf, np.inf) else None
        if reach is None:
            continue
        seen.add(position)
        lower, upper, covariance = (each.copy() for each in (intervals.lower, intervals.upper, intervals.covariance))
        lower[position], upper[position] = np.fmin(old[0], reach[0]), np.fmax(old[1], reach[1])
        covariance[position] = covariance[:, position] = np.nan
        fault, end = ("has a pole", "is unbounded") if np.isinf(reach).any() else ("ceases to exist", "ends there")
        warning = (
            f"{edge.text(model, fault)}, and the data allow that. So its interval {end}, and it has no standard "
            f"error. Quote {edge.written} and its interval instead."
        )
        warnings = [*intervals.warnings, warning]
        intervals = replace(intervals, covariance=covariance, lower=lower, upper=upper, warnings=warnings)
    return intervals


def poles_on_bounds(coordinates: Coordinates, theta: Array, errors: Array) -> Iterator[str]:
    """Warnings for poles on the bound of a parameter, which an interval of its log never reaches."""
    model, bounds = coordinates.model, np.array([coordinates.lower, coordinates.upper])
    for side, k in zip(*np.nonzero(np.abs(bounds - theta[coordinates.free]) < NORMAL_975 * errors[coordinates.free])):
        thetas, position = np.tile(theta, (1 + len(NEAR), 1)), coordinates.free[k]
        thetas[:, position] = bounds[side, k] + np.append(NEAR, 0) * (theta[position] - bounds[side, k])
        for edge in (each for each in edges(model) if each.at(model, thetas)[-1] == 0):
            far, near, nearest = quantities(model, thetas[:-1])[0][:, edge.position]
            if abs(nearest - near) > GROWING * abs(near - far):
                yield (
                    f"{edge.text(model)}, which is within two standard errors. Its true interval may be unbounded: "
                    "use uncertainty=profile."
                )


def among_draws(model: Model, thetas: Array, intervals: Intervals) -> Intervals:
    """A posterior's quantiles hold across a pole, but it has no mean or standard deviation."""
    variables, covariance, warnings = dict(intervals.variables), intervals.covariance.copy(), []
    for edge in edges(model):
        values, position = edge.at(model, thetas), edge.position
        line = np.linspace(thetas[values.argmin()], thetas[values.argmax()], POINTS)
        if np.isfinite(covariance[position, position]) and np.isinf(_reach(model, edge, line) or 0).any():
            covariance[position] = covariance[:, position] = variables["estimate"][1][position] = np.nan
            warnings.append(
                f"{edge.text(model)}, and the draws lie on both sides. So it has no mean or standard deviation. Quote "
                f"its median, {variables['median'][1][position]:.4g}, and its interval."
            )
    return replace(intervals, covariance=covariance, warnings=[*intervals.warnings, *warnings])
