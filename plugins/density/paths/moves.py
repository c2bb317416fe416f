"""One short step of the hidden states, as a normal law in their coordinates.

Its mean follows the drift in the states themselves, so that it can leave a state of zero. The rest is Shoji and
Ozaki's (1998) local linearisation, halfway along. It is exact for a linear model. Otherwise its weak order is two if
the noise is constant in the coordinates, and else one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import sympy

from workbench.plugin import Model, Term, terms

from ...sde.equations import Equations
from ...sde.linear import flow
from ...sde.matrices import Matrix, block, combined, dot, identity, outer, product, reachable, sandwich, transposed
from ...sde.switches import CLOCK, clocked, parts, switches
from ...sde.system import System, uses
from .charts import Chart, chart_of

LEAST_INFLOW = 1e-4  # Over half the variance rate. A wall with less absorbs, and what it holds needs a place.
# In a step's standard deviations: the drift's slopes are taken no nearer a wall, where it may have a pole.
CLEARANCE, WALLED_CLEARANCE, TOUCHING = 1.5, 0.3, 0.003


class Nearest(NamedTuple):
    """The wall that is nearest in one coordinate."""

    side: Term
    place: Term
    pole: Term  # c, where the drift inwards is c variance / distance near the wall
    push: Term  # The drift inwards at the wall, over the variance, where it has no pole.


class Move(NamedTuple):
    mean: list[Term]
    covariance: Matrix
    slopes: Matrix  # Of the mean in the start, nearly.
    walls: dict[int, Nearest]  # By coordinate. The mean leaves out their poles.


class Moves:
    """`uncertain` are the positions of the states that noise or a random start reaches."""

    def __init__(self, model: Model) -> None:
        if not model.observations:
            model = replace(model, states=tuple(replace(each, initial=sympy.S.Zero) for each in model.states))
        self.model, self.system, sde = model, System(model), Equations(model)
        self.uncertain = self.system.uncertain
        self.charts = [chart_of(model, sde, position) for position in self.uncertain]
        self._states = [self.system.states[position] for position in self.uncertain]
        self._scales = [
            (self.system.diffusion if chart.shape is terms.ONE else sde.scales)[position]
            for position, chart in zip(self.uncertain, self.charts)
        ]
        self._noise = outer(self._scales)
        self.has_walls = any(chart.walls for chart in self.charts)
        self.exact = self.system.linear and not self.has_walls
        self.order = 1 if uses([each for row in self._scales for each in row], self._states) else 2

    @property
    def undiffused(self) -> list[str]:
        """The uncertain states that only a random start reaches."""
        system = self.system
        sources = reachable(
            [[terms.ONE if uses([each], [x]) else terms.ZERO for x in system.states] for each in system.drift]
        )
        return [system.names[i] for i in self.uncertain if not any(any(system.diffusion[j]) for j in sources[i])]

    @cached_property
    def _drift(self) -> list[Term]:
        """Of the states, less what the charts' curvature adds (Stratonovich's, for noise that they make constant)."""
        return [
            self.system.drift[position] - row[i] * chart.shape * terms.derivative(chart.shape, chart.variable) / 2
            for i, (position, chart, row) in enumerate(zip(self.uncertain, self.charts, self._noise))
        ]

    def move(
        self, known: Sequence[Sequence[Term]], start: Sequence[Term], inflow: Sequence[Term], step: Term, walled: bool
    ) -> Move:
        """From all the states at the `start`. `known` has those without noise after one, two and three quarters."""
        system = self.system
        if self.exact:
            change, integral, covariance = flow(
                transposed(terms.jacobian(system.drift, system.states)), outer(system.diffusion), step
            )
            level = terms.substitute([a + b for a, b in zip(system.drift, inflow)], dict.fromkeys(system.states, 0))
            growth = combined((1, change), (1, identity(len(start))))
            mean = [dot(growth[i], start) + dot(integral[i], level) for i in self.uncertain]
            return Move(mean, block(covariance, self.uncertain), block(growth, self.uncertain), {})

        def at(quarter: int, states: Sequence[Term]) -> dict[Term, Term]:
            given = dict(zip(system.states, known[quarter - 1])) | dict(zip(self._states, states))
            return given | {system.time: system.time + step * quarter / 4}

        first = [start[position] for position in self.uncertain]
        drift = [each + inflow[position] for each, position in zip(self._drift, self.uncertain)]
        walls = {
            i: self._nearest(i, inflow, at(2, first)) for i, chart in enumerate(self.charts) if walled and chart.walls
        }
        # Stand-ins keep the walls' terms out of the derivatives.
        names = {i: Nearest(*(terms.variable(f"wall:{i}:{name}") for name in Nearest._fields)) for i in walls}
        given = {name: term for i in walls for name, term in zip(names[i], walls[i])}
        poles = {
            i: names[i].pole * self._noise[i][i] / (self.charts[i].forward - names[i].place)
            for i in walls
            if walls[i].pole
        }
        for i, chart in ((i, self.charts[i]) for i in poles):
            # In the state a pole is a finite drift, and a ratio of two numbers that both vanish at the wall.
            given[reach := terms.variable(f"wall:{i}:reach")] = terms.substitute(
                [terms.sqrt(self._noise[i][i] * step)], at(2, first)
            )[0]
            drift[i] -= terms.substitute(
                [poles[i] * chart.shape], {chart.variable: _cleared(chart, chart.variable, reach, TOUCHING)}
            )[0]
        middle = self._flow(drift, first, at(1, first) | given, system.time, step / 2)
        end = self._flow(drift, middle, at(3, middle) | given, system.time + step / 2, step / 2)

        reaches = terms.substitute([terms.sqrt(row[i] * step) for i, row in enumerate(self._noise)], at(2, middle))
        clear = [
            _cleared(*each, WALLED_CLEARANCE if walled else CLEARANCE) for each in zip(self.charts, middle, reaches)
        ]
        rates, bends = self._linearised(drift, poles)
        size, halfway = len(first), at(2, clear) | given
        rates, noise = (_substituted(each, halfway) for each in (rates, self._mean_noise(step)))
        half, covariance = _spread(rates, noise, step)
        bends = terms.substitute(bends, halfway)
        damping = [[2 * terms.exprel(rates[0][0] * step, 2)]] if size == 1 else half
        mean = [
            chart.coordinate(x) + step * step / 2 * dot(row, bends) for chart, x, row in zip(self.charts, end, damping)
        ]
        return Move(mean, covariance, product(half, half), walls)

    def _flow(
        self, drift: list[Term], start: list[Term], given: dict[Term, Term], time: Term, step: Term
    ) -> list[Term]:
        """Half a step of the drift alone, by the exponential Rosenbrock-Euler method. It is cut at switches in time."""
        tests = switches(self.system) or []
        drift = clocked(drift, tests, self.system.time)
        rates = transposed(terms.jacobian(drift, self._states))
        for begins, length, clock in parts(tests, self.system.time, self.system.step):
            begins, length, clock = terms.substitute(
                [begins, length, clock], {self.system.time: time, self.system.step: step}
            )
            here = given | dict(zip(self._states, start)) | {CLOCK: clock, self.system.time: begins + length / 2}
            moved = _exponential(_substituted(rates, here), length, terms.substitute(drift, here))
            start = [chart.inside(x + length * each) for chart, x, each in zip(self.charts, start, moved)]
        return start

    def _mean_noise(self, step: Term) -> Matrix:
        """Over the parts into which switches in time cut the step. They are read from its middle."""
        time, tests = self.system.time, switches(self.system, [each for row in self._noise for each in row])
        if not tests:
            return self._noise
        noise, given = (
            [clocked(row, tests, time) for row in self._noise],
            {time: time - step / 2, self.system.step: step},
        )
        cut = (terms.substitute(each[1:], given) for each in parts(tests, time, self.system.step))
        return combined(*((length / step, _substituted(noise, {CLOCK: clock})) for length, clock in cut))

    def _linearised(self, drift: list[Term], poles: dict[int, Term]) -> tuple[Matrix, list[Term]]:
        """The slopes of the coordinates' drift, and how fast noise and poles change that drift on average."""
        drift = [each / chart.shape for each, chart in zip(drift, self.charts)]
        rates = transposed([terms.tangents(drift, {chart.variable: chart.shape}) for chart in self.charts])
        bends = [terms.ZERO] * len(drift)
        for scales in zip(*self._scales):
            along = {chart.variable: chart.shape * scale for chart, scale in zip(self.charts, scales)}
            bends = [a + b / 2 for a, b in zip(bends, terms.tangents(terms.tangents(drift, along), along))]
        for j, pole in poles.items():
            # A pole acts after the rest, at the end of the step. This puts it halfway.
            product_rule = terms.tangents([pole * drift[j]], {self.charts[j].variable: self.charts[j].shape})[0]
            bends = [each + (-product_rule if i == j else pole * rates[i][j]) for i, each in enumerate(bends)]
        return rates, bends

    def _nearest(self, axis: int, inflow: Sequence[Term], given: dict[Term, Term]) -> Nearest:
        chart, position, options = self.charts[axis], self.uncertain[axis], []
        for wall in chart.walls:
            there = given | {chart.variable: terms.ZERO + wall.state}
            drift, variance, shape = terms.substitute(
                [self.system.drift[position], self._noise[axis][axis], chart.shape], there
            )
            inwards = wall.side * (drift + inflow[position]) / terms.where(variance, variance, 1)
            pole = terms.ZERO if wall.slope is None else terms.maximum([2 * inwards / wall.slope, LEAST_INFLOW]) - 0.5
            push = terms.where(shape * variance, inwards / terms.where(shape, shape, 1), 0)
            options.append(Nearest(terms.ZERO + wall.side, terms.ZERO + wall.place, pole, push))
        if len(options) == 1:
            return options[0]
        # A pole fades out towards the middle, so that the step does not jump where the other wall takes over.
        low, high = (wall.place for wall in chart.walls)
        offset = (2 * chart.coordinate(given[chart.variable]) - low - high) / (high - low)
        nearest = Nearest(*(terms.where(offset, upper, lower) for lower, upper in zip(*options)))
        return nearest._replace(pole=nearest.pole * (1 - (1 - terms.absolute(offset)) ** 2) ** 3)


def _cleared(chart: Chart, x: Term, reach: Term, clearance: float) -> Term:
    """The state, moved away from a wall at which the chart is singular."""
    for wall in chart.walls if chart.shape is not terms.ONE else ():
        least = clearance * reach
        if len(chart.walls) == 2:
            least = -terms.maximum([-least, (chart.walls[0].place - chart.walls[1].place) / 4])
        edge = chart.state(wall.place + wall.side * least)
        x = terms.where(wall.side * (edge - x), edge, x)
    return x


def _substituted(matrix: Matrix, given: dict[Term, Term]) -> Matrix:
    entries = iter(terms.substitute([each for row in matrix for each in row], given))
    return [[next(entries) for _ in row] for row in matrix]


def _is_diagonal(matrix: Matrix) -> bool:
    return not any(each for i, row in enumerate(matrix) for j, each in enumerate(row) if i != j)


def _denominator(scaled: Matrix) -> Matrix:
    """1 - Z + Z^2 / 2. Its inverse is near exp(Z), and falls to zero as that does."""
    return combined((1, identity(len(scaled))), (-1, scaled), (0.5, product(scaled, scaled)))


def _exponential(rates: Matrix, step: Term, drift: list[Term]) -> list[Term]:
    """(exp(Z) - 1) / Z times the drift, where Z is the rates times the step."""
    if _is_diagonal(rates):
        return [each * terms.exprel(row[i] * step) for i, (each, row) in enumerate(zip(drift, rates))]
    scaled = combined((step, rates))
    return terms.factorised(_denominator(scaled))([each - dot(row, drift) / 2 for each, row in zip(drift, scaled)])


def _spread(rates: Matrix, noise: Matrix, step: Term) -> tuple[Matrix, Matrix]:
    """The propagator over half the step, and the covariance after all of it; for coupled states by Simpson's rule."""
    unit = identity(len(rates))
    if _is_diagonal(rates):
        half = [[each * terms.exp(rates[i][i] * step / 2) for each in row] for i, row in enumerate(unit)]
        return half, flow(rates, noise, step).covariance
    half = transposed(list(map(terms.factorised(_denominator(combined((step / 2, rates)))), unit)))
    halfway = sandwich(half, noise)
    return half, combined((step / 6, noise), (4 * step / 6, halfway), (step / 6, sandwich(half, halfway)))
