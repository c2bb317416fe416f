"""The seam between derivative providers and integrators: the integrand f = log p(data | z) + log p(z).

Everything is batched. `theta` holds sets of all the model's parameters, shape (sets, parameters). `z` holds
standardised effects, shape (items, effects): for each set, for each member, any fixed number of points.
A member is a unit; with discrete effects it is a unit with one choice of their values.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.backend import Backend
from workbench.symbolic.assembly import Loop
from workbench.symbolic.cache import cached
from workbench.symbolic.calculus import gradient
from workbench.symbolic.kernel import Kernel, summing
from workbench.symbolic.program import Program
from workbench.symbolic.term import ZERO, Term, ordered, total, variable

T = TypeVar("T")
_NOTHING = np.empty((1, 0))
Function = Callable[[Array, Array], Array]  # Of theta and z, as `Integrand` lays them out.
MOST_ITEMS = 200_000  # In one call.


class Tables(NamedTuple):
    """The data, as a joint's variables need them."""

    members: Array  # (members, joint.member)
    spans: Array  # (members, 2), int64: a member's first row, and the one after its last
    rows: Array  # (rows, joint.loop.columns)


@dataclass(frozen=True, eq=False)
class Joint:
    """f = `prior` + the sum of `summand` over a member's rows. Only a filter's `loop` has a state."""

    theta: list[Term]
    z: list[Term]
    member: list[Term]  # The unit's first covariates, and the indices of its discrete effects' values.
    loop: Loop
    summand: Term
    prior: Term
    _built: dict[object, Any] = field(default_factory=dict)
    quick: "Joint | None" = None  # The same by its `terms.shortcut`s, if it has any.

    @cached_property
    def _terms(self) -> list[Term]:
        loop = self.loop
        return [self.summand, self.prior, *loop.initial, *loop.update, *loop.emitted, *filter(None, [loop.again])]

    @cached_property
    def size(self) -> int:
        """The number of operations in f, with one row."""
        return len(ordered(self._terms))

    @cached_property
    def symbolic(self) -> bool:
        """False if the density is a function of arrays."""
        return not any(term.op == "call" for term in ordered([self.summand]))

    @cached_property
    def _identity(self) -> tuple[str, list[list[str]]]:
        groups = (self.theta, self.z, self.member, self.loop.columns, self.loop.state)
        return Program(self._terms).digest(), [[term.value for term in group] for group in groups]

    def compiled(self, key: object, build: Callable[[], T]) -> T:
        """What `build` makes of this joint, kept in memory and on disk under a hashable key."""
        if key not in self._built:
            self._built[key] = cached((key, self._identity), build) if self.symbolic else build()
        return self._built[key]

    def kernel(
        self, summands: Sequence[Term], constants: Sequence[Term], extra: Sequence[Term] = (), loop: Loop | None = None
    ) -> Kernel:
        """A kernel whose outputs are each constant plus the sum of its summand. `run` calls it."""
        loop = loop or self.loop
        adding, sums = summing(loop.columns, summands)
        both = Loop(
            loop.columns,
            [*loop.state, *adding.state],
            [*loop.initial, *adding.initial],
            [*loop.update, *adding.update],
            is_brief=loop.is_brief,
        )
        outputs = [each + constant for each, constant in zip(sums, constants, strict=True)]
        return Kernel([self.theta, self.z, extra, self.member], outputs, both)

    def adjoint(self, wrt: Sequence[Term]) -> tuple[Loop, list[Term]]:
        """A pass back over the rows, and the gradient of f in these inputs once it has ended."""
        loop = self.loop
        adjoints = [variable(f"adjoint:{state.value}") for state in loop.state]
        sums = [variable(f"gradient:{each.value}") for each in wrt]

        def pulled(root: Term, states: Sequence[Term], inputs: Sequence[Term]) -> list[Term]:
            return gradient(root + total(a * b for a, b in zip(adjoints, states)), inputs)

        pulled_back = pulled(self.summand, loop.update, [*wrt, *loop.state])
        update = [*(a + b for a, b in zip(sums, pulled_back)), *pulled_back[len(wrt) :]]
        back = Loop(loop.columns, [*sums, *adjoints], [ZERO] * len(update), update)
        return back, [a + b for a, b in zip(sums, pulled(self.prior, loop.initial, wrt))]

    def value(self, tables: Tables, theta: Array, z: Array) -> Array:
        """f for each item, shape (items,), if it is `symbolic`."""
        return self.run(self.value_kernel, tables, theta, z)[:, 0]

    @property
    def value_kernel(self) -> Kernel:
        return self.compiled("value", lambda: self.kernel([self.summand], [self.prior]))

    @staticmethod
    def run(kernel: Kernel, tables: Tables, theta: Array, z: Array, extra: Array | None = None) -> Array:
        """The outputs for each item, as `Integrand` lays items out. `extra` may have several rows for each of z's."""
        extra = _NOTHING if extra is None else extra
        each = max(len(extra) // len(z), 1)
        per_set = each * len(z) // len(theta)
        per_member = per_set // len(tables.members)
        repeats = (per_set, each, 1, per_member, per_member)
        return kernel(theta, z, extra, tables.members, tables.spans, repeats=repeats, rows=tables.rows)


class Sensitivity(NamedTuple):
    """What an exact outer gradient needs, with T = sum of weight * Hessian of f, entry by entry."""

    value_theta: Array  # (items, parameters)
    gradient_theta: Array  # (items, effects, parameters)
    trace_theta: Array  # (items, parameters): the gradient of T
    trace_z: Array  # (items, effects)

    def through_modes(self, slope: Array, covariance: Array) -> tuple[Array, Array]:
        """The gradient of f + T as the modes follow the parameters, and the modes' slopes (Skaug and Fournier 2006).

        `slope` is that of f in z, and `covariance` the inverse of minus its Hessian. Arrays of terms serve too.
        """
        mode_slopes = covariance @ self.gradient_theta
        return self.value_theta + self.trace_theta + ((slope + self.trace_z)[:, None] @ mode_slopes)[:, 0], mode_slopes


class Kernels(NamedTuple):
    """For `Joint.run`: an integrand's `curvature`, and both results of `Sensitivity.through_modes`, flat.

    The second's extra input is that method's slope and covariance, and then the weight, all flat.
    """

    curvature: Kernel
    scores: Kernel
    is_whole: bool = False  # True if `scores` computes that input by itself, with half the covariance as the weight.


class Integrand(ABC):
    """Give `value` and `curvature`. The other two methods fall back on central differences of them."""

    noise: float = 1e-14  # The size of the rounding errors in `curvature`, relative to the curvature.
    exact_sensitivity: bool = False  # Whether `sensitivity` is overridden with exact derivatives.
    revision: int = 0  # Changes when a random one has drawn anew, so that earlier values no longer compare.
    roughness: float = 1e-7  # A Newton decrement below this that stops falling marks a mode.
    most_trials: float = math.inf  # The evaluations that a search for the modes may take, if each is costly.

    def __init__(self, joint: Joint, tables: Tables) -> None:
        self.joint, self.tables = joint, tables
        self.members = len(tables.members)

    @property
    def work(self) -> float:
        """Operations in one evaluation. Those of a function of arrays cannot be seen, and are slow."""
        joint, spans, slowness = self.joint, self.tables.spans, 1 if self.exact_sensitivity else 30
        return slowness * (joint.size + 100 * (not joint.symbolic)) * float((spans[:, 1] - spans[:, 0]).sum())

    @abstractmethod
    def value(self, theta: Array, z: Array) -> Array:
        """f, shape (items,). NaN where it does not exist."""

    @abstractmethod
    def curvature(self, theta: Array, z: Array) -> Array:
        """f, its gradient in z and its Hessian in z, side by side: shape (items, 1 + effects + effects^2)."""

    def slope(self, theta: Array, z: Array) -> Array:
        """f, its gradient in z and its gradient in theta, side by side: shape (items, 1 + effects + parameters)."""
        steps = parameter_steps(self.value, self.members, theta, z, 3e-3)

        def central(times: int) -> Array:
            by_z = in_effects(self.value, theta, z, np.full(z.shape, times * 2e-4))[:, :, 0] if z.shape[1] else z
            return np.hstack([by_z, in_parameters(self.value, theta, z, times * steps)[:, :, 0].T])

        # Richardson's rule allows steps so long that the slopes can be differenced again.
        return np.column_stack([self.value(theta, z), (4 * central(1) - central(2)) / 3])

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        """`weight` is symmetric, shape (items, effects, effects)."""
        size, share = z.shape[1], max(3e-4, self.noise ** (1 / 3) * 3)
        by_theta = in_parameters(self.curvature, theta, z, parameter_steps(self.value, self.members, theta, z, share))
        flat, trace_z = weight.reshape(len(z), -1), z
        if size:
            spread = np.sqrt(2 * np.abs(np.diagonal(weight, axis1=1, axis2=2)))
            by_z = in_effects(self.curvature, theta, z, share * np.clip(spread, 1e-6, 1))
            trace_z = np.einsum("bjk,bk->bj", by_z[:, :, 1 + size :], flat)
        trace_theta = np.einsum("jbk,bk->bj", by_theta[:, :, 1 + size :], flat)
        return Sensitivity(by_theta[:, :, 0].T, by_theta[:, :, 1 : 1 + size].transpose(1, 2, 0), trace_theta, trace_z)

    def kernels(self, is_weighted: bool) -> Kernels | None:
        """If two kernels do all, Laplace's approximation and its search run wholly as machine code.

        They must not be whole if the caller `is_weighted`: it has a weight of its own.
        """
        return None

    def repeats(self, theta: Array, z: Array) -> tuple[int, int]:
        """How many items in a row share a set of parameters, and how many share a member."""
        per_set = len(z) // len(theta)
        return per_set, per_set // self.members

    def unpack(self, curvature: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""
        size = math.isqrt(curvature.shape[1] - 1)
        hessian = np.reshape(curvature[:, 1 + size :], (len(curvature), size, size))
        return curvature[:, 0], curvature[:, 1 : 1 + size], hessian


@dataclass(frozen=True)
class Derivatives(Backend, ABC):
    kind: ClassVar[str] = "derivatives"
    functions: ClassVar[bool] = True  # Whether it can work with a density that is a function of arrays.

    @abstractmethod
    def integrand(self, joint: Joint, tables: Tables) -> Integrand:
        """The integrand of this model and density, on these data."""

    def resolve(self, joint: Joint) -> "Derivatives":
        """The provider that stands in for this one, as for `auto`."""
        return self


def parameter_steps(value: Function, members: int, theta: Array, z: Array, share: float) -> Array:
    """A step for each parameter, shape (parameters,), that moves f by about `share` for the most sensitive member.

    Steps in proportion to the values would be too long for a mean near 1e6, and too short for one near zero.
    """
    first, z = theta[:1], z[: len(z) // len(theta)]
    z = z[:: len(z) // members]
    centre = value(first, z)
    size = np.abs(first[0])
    steps = share * np.where(size > 0, size, 1.0)
    grown = np.zeros(len(steps), bool)
    for _ in range(8):
        moved = np.concatenate([first + np.diag(steps), first - np.diag(steps)])
        up, down = value(moved, np.tile(z, (len(moved), 1))).reshape(2, len(steps), -1) - centre
        slope, bend = np.abs(up - down).max(axis=1) / 2, np.sqrt(np.abs(up + down).max(axis=1))
        change = np.maximum(slope / 30, bend)
        # A parameter that is all but zero needs a step beyond its own size, unless f does not exist there.
        short = (change < share / 100) & ~grown & (steps < share)
        long = ~(change < 5 * share)
        if not (short | long).any():
            break
        grown |= long
        steps = np.where(long, steps * np.fmax(share / change, 1e-3), steps)
        steps = np.where(short, np.minimum(steps * np.minimum(share / (change + 1e-300), 1e3), share), steps)
    return steps


def in_parameters(function: Function, theta: Array, z: Array, steps: Array) -> Array:
    """The derivative of function(theta, z) in each parameter, shape (parameters, items, ...)."""
    slopes = []
    for chunk in np.array_split(np.diag(steps), min(len(steps), 1 + 2 * len(steps) * len(z) // MOST_ITEMS)):
        up, down = theta + chunk[:, None], theta - chunk[:, None]
        values = function(np.concatenate([up, down]).reshape(-1, len(steps)), np.tile(z, (2 * len(chunk), 1)))
        values = values.reshape(2, len(chunk), len(z), -1)
        taken = np.repeat((up - down).sum(axis=2), len(z) // len(theta), axis=1)
        slopes.append((values[0] - values[1]) / taken[:, :, None])
    return np.concatenate(slopes)


def in_effects(function: Function, theta: Array, z: Array, steps: Array) -> Array:
    """The derivative in each effect, shape (items, effects, outputs); `steps` has the shape of z."""
    moves = steps[:, :, None] * np.eye(z.shape[1])
    points = np.stack([z[:, None] + moves, z[:, None] - moves], axis=1)
    values = function(theta, points.reshape(-1, z.shape[1])).reshape(len(z), 2, z.shape[1], -1)
    return (values[:, 0] - values[:, 1]) / (2 * steps[:, :, None])
