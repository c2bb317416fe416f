"""Derivatives through a loop that carries a state.

Forward, the state carries its first and second derivatives along the rows. Backward, the adjoint of the state gives the
gradient in all effects and parameters in one more pass. Large kernels take one direction in the effects at a time, and
so do not grow with the number of effects.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.plugin import Array, Integrand, Joint, Kernels, Sensitivity, Tables, Term, terms

# Operations, times the derivatives that each carries, up to which a kernel compiles in a second or two.
MOST_FORWARD, MOST_BACKWARD = 20_000, 3500


class Recursive(Integrand):
    """For a filter."""

    exact_sensitivity = True

    def __init__(self, joint: Joint, tables: Tables) -> None:
        super().__init__(joint, tables)
        axes = np.eye(len(joint.z))
        self._pairs = np.triu_indices(len(axes), 1)
        self._lines = np.concatenate([axes, axes[self._pairs[0]] + axes[self._pairs[1]]])

    def value(self, theta: Array, z: Array) -> Array:
        return self.joint.value(self.tables, theta, z)

    def curvature(self, theta: Array, z: Array) -> Array:
        """A mixed entry of the Hessian is half of what the bend along the sum of two axes has more than theirs."""
        joint, (items, q), (i, j) = self.joint, z.shape, self._pairs
        if not q:
            return self.value(theta, z)[:, None]
        if joint.size * len(self._lines) < MOST_FORWARD:
            return joint.run(joint.compiled("curvature", lambda: curvature_kernel(joint)), self.tables, theta, z)
        kernel = joint.compiled("bend", lambda: bend_kernel(joint))
        outputs = joint.run(kernel, self.tables, theta, z, np.tile(self._lines, (items, 1))).reshape(items, -1, 3)
        bends = outputs[:, :, 2]
        hessian = bends[:, :q, None] * np.eye(q)
        hessian[:, i, j] = hessian[:, j, i] = (bends[:, q:] - bends[:, i] - bends[:, j]) / 2
        return np.concatenate([outputs[:, :1, 0], outputs[:, :q, 1], hessian.reshape(items, q * q)], axis=1)

    def slope(self, theta: Array, z: Array) -> Array:
        return np.column_stack([self.value(theta, z), self._sweep(theta, z, z[:, None], 0)[:, 0, 0]])

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        """The gradient of tr(M H) is that of the sum of m v' H v over M's eigenvectors."""
        items, q = z.shape
        if not q:
            gradient = self._sweep(theta, z, z[:, None], 0)[:, 0, 0]
            return Sensitivity(gradient, np.empty((items, 0, theta.shape[1])), np.zeros(gradient.shape), z)
        if self.joint.size * (q + 2) < MOST_BACKWARD:
            kernel = self.joint.compiled("trace sweep", lambda: trace_kernel(self.joint))
            return _parted(self.joint.run(kernel, self.tables, theta, z, weight.reshape(items, -1)), q)
        finite = np.isfinite(weight.sum(axis=(1, 2)))
        values, vectors = np.linalg.eigh(np.where(finite[:, None, None], weight, 0))
        values[~finite] = np.nan
        outputs = self._sweep(theta, z, vectors.transpose(0, 2, 1), 2)
        trace = np.einsum("bk,bkj->bj", values, outputs[:, :, 2])
        return Sensitivity(outputs[:, 0, 0, q:], vectors @ outputs[:, :, 1, q:], trace[:, q:], trace[:, :q])

    def kernels(self, is_weighted: bool) -> Kernels | None:
        joint, q = self.joint, len(self.joint.z)
        if not q or joint.size * (q + 2) >= MOST_BACKWARD or joint.size * len(self._lines) >= MOST_FORWARD:
            return None
        curvature = joint.compiled("curvature", lambda: curvature_kernel(joint))
        return Kernels(curvature, joint.compiled("scores", lambda: scores_kernel(joint)))

    def _sweep(self, theta: Array, z: Array, directions: Array, order: int) -> Array:
        """For directions of shape (items, lines, effects): shape (items, lines, 1 + order, effects + parameters)."""
        joint, (items, lines, q) = self.joint, directions.shape
        kernel = joint.compiled(("sweep", order), lambda: sweep_kernel(joint, order))
        speeds = directions.reshape(items * lines, q)
        return joint.run(kernel, self.tables, theta, z, speeds).reshape(items, lines, 1 + order, -1)


def _parted(outputs: Array, q: int) -> Sensitivity:
    """Those of a `trace_kernel`."""
    outputs = outputs.reshape(len(outputs), q + 2, -1)
    return Sensitivity(outputs[:, 0, q:], outputs[:, 1:-1, q:], outputs[:, -1, q:], outputs[:, -1, :q])


def curvature_kernel(joint: Joint) -> terms.Kernel:
    """A kernel for f, its gradient and its Hessian. A state carries only the derivatives that are not always zero."""
    loop, axes = joint.loop, [{z: terms.ONE} for z in joint.z]
    firsts = [_moving(loop, axis, f"d{i}:") for i, axis in enumerate(axes)]
    parts, roots, entries = [loop, *firsts], [joint.summand, joint.prior], dict[tuple[int, ...], list[Term]]()
    for i, (axis, first) in enumerate(zip(axes, firsts)):
        entries[i,] = terms.tangents(roots, axis)
        for j in range(i + 1):
            direction = dict(axes[j])
            parts.append(_moving(first, direction, f"d{j}:"))
            entries[i, j] = entries[j, i] = terms.tangents(entries[i,], direction)
    places = range(len(axes))
    summands, priors = zip(roots, *(entries[i,] for i in places), *(entries[i, j] for i in places for j in places))
    return joint.kernel(summands, priors, loop=_joined(parts))


def bend_kernel(joint: Joint) -> terms.Kernel:
    """A kernel for f and its first two derivatives along a direction."""
    speeds = _direction(joint)
    loop, direction = _carrying(joint.loop, speeds, 2)
    summands, priors = (_jet([each], direction, 2) for each in (joint.summand, joint.prior))
    return joint.kernel(summands, priors, list(speeds.values()), loop)


def sweep_kernel(joint: Joint, order: int) -> terms.Kernel:
    """A kernel for the gradient of f in z and theta, followed by its derivatives along a direction up to this order."""
    speeds, (back, gradient) = _direction(joint), joint.adjoint([*joint.z, *joint.theta])
    ahead, direction = _carrying(joint.loop, speeds, order)
    back, direction = _carrying(back, direction, order)
    inputs = [joint.theta, joint.z, list(speeds.values()), joint.member]
    return terms.Kernel(inputs, _jet(gradient, direction, order), replace(ahead, back=back))


def trace_kernel(joint: Joint) -> terms.Kernel:
    """A kernel for the gradient of f in z and theta, its derivative in each effect, and the sum of weight * Hessian."""
    weights = extra_terms(len(joint.z) ** 2)
    return terms.Kernel([joint.theta, joint.z, weights, joint.member], *_traced(joint, symmetric(weights).tolist()))


def scores_kernel(joint: Joint) -> terms.Kernel:
    """As `Kernels.scores`."""
    extra = extra_terms((q := len(joint.z)) + 2 * q * q)
    outputs, loop = _traced(joint, symmetric(extra[-q * q :]).tolist())
    outputs = flat_scores(_parted(np.array([outputs]), q), extra)
    return terms.Kernel([joint.theta, joint.z, extra, joint.member], outputs, loop)


def _traced(joint: Joint, weight: Sequence[Sequence[Term]]) -> tuple[list[Term], terms.Loop]:
    back, gradient = joint.adjoint([*joint.z, *joint.theta])
    axes = [{z: terms.ONE} for z in joint.z]
    loops, given = [], dict[Term, Term]()
    for loop in (joint.loop, back):
        firsts = [_moving(loop, axis, f"d{i}:") for i, axis in enumerate(axes)]
        moving = [k for k, state in enumerate(loop.state) if any(state in axis for axis in axes)]
        given |= {loop.state[k]: terms.variable(f"trace:{loop.state[k].value}") for k in moving}
        initial, update = (
            terms.traces([part[k] for k in moving], axes, weight, given) for part in (loop.initial, loop.update)
        )
        loops.append(_joined([loop, *firsts, terms.Loop((), [given[loop.state[k]] for k in moving], initial, update)]))
    outputs = [*gradient, *(each for axis in axes for each in terms.tangents(gradient, axis))]
    return outputs + terms.traces(gradient, axes, weight, given), replace(loops[0], back=loops[1])


def extra_terms(count: int) -> list[Term]:
    return [terms.variable(f"extra:{position}") for position in range(count)]


def symmetric(flat: Sequence[Term]) -> Array:
    """A matrix of terms that reads only the upper half of a flat one."""
    size = math.isqrt(len(flat))
    return np.array([[flat[min(i, j) * size + max(i, j)] for j in range(size)] for i in range(size)])


def flat_scores(sensitivity: Sensitivity, extra: Sequence[Term]) -> list[Term]:
    """The outputs of `Kernels.scores`, from the terms of one item."""
    q = sensitivity.trace_z.size
    slope, covariance = extra[:q], symmetric(extra[q : q + q * q])
    return [each for part in sensitivity.through_modes(np.array([slope]), covariance[None]) for each in part.flat]


def _direction(joint: Joint) -> dict[Term, Term]:
    return {z: terms.variable(f"speed:{z.value}") for z in joint.z}


def _jet(roots: Sequence[Term], direction: Mapping[Term, Term], order: int) -> list[Term]:
    """The roots, then their first derivatives, and so on."""
    orders = [list(roots)]
    for _ in range(order):
        orders.append(terms.tangents(orders[-1], direction))
    return [each for level in orders for each in level]


def _carrying(loop: terms.Loop, speeds: Mapping[Term, Term], order: int) -> tuple[terms.Loop, dict[Term, Term]]:
    """The loop with its states' derivatives up to this order, and the direction with these among it."""
    parts, direction = [loop], dict(speeds)
    for _ in range(order):
        parts.append(_moving(parts[-1], direction, "d:"))
    return _joined(parts), direction


def _moving(loop: terms.Loop, direction: dict[Term, Term], prefix: str) -> terms.Loop:
    """A loop for the derivatives of those states that move along the direction, to which they are added."""
    needs = [terms.variables(pair) for pair in zip(loop.initial, loop.update)]
    moving: list[int] = []
    while more := [i for i, used in enumerate(needs) if i not in moving and not used.isdisjoint(direction)]:
        moving += more
        direction |= {loop.state[i]: terms.variable(prefix + loop.state[i].value) for i in more}
    initial, update = (terms.tangents([part[i] for i in moving], direction) for part in (loop.initial, loop.update))
    return terms.Loop(loop.columns, [direction[loop.state[i]] for i in moving], initial, update)


def _joined(loops: Sequence[terms.Loop]) -> terms.Loop:
    names = ("state", "initial", "update")
    state, initial, update = ([each for loop in loops for each in getattr(loop, name)] for name in names)
    return terms.Loop(loops[0].columns, state, initial, update)
