"""Exact derivatives of the density's expression graph, compiled. The fastest choice wherever it applies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.plugin import Array, Derivatives, Integrand, Joint, Kernels, Sensitivity, Tables, Term, terms

from .jets import Recursive, extra_terms, flat_scores, symmetric

# Above this many operations times effects, a kernel takes one direction at a time: its size, and the time to
# compile it, then do not grow with the number of effects.
MOST_UNROLLED = 9000


@dataclass(frozen=True)
class Symbolic(Derivatives):
    """Symbolic derivatives, compiled to machine code."""

    name = "sympy"
    functions = False

    def integrand(self, joint: Joint, tables: Tables) -> Integrand:
        if joint.loop.state:
            return Recursive(joint, tables)
        size = len(joint.z)
        return (Directional if size > 2 and size * joint.size > MOST_UNROLLED else Unrolled)(joint, tables)


class Unrolled(Integrand):
    exact_sensitivity = True

    def run(self, name: str, theta: Array, z: Array, extra: Array | None = None, width: int = 0) -> Array:
        return self.joint.run(self._kernel(name, width), self.tables, theta, z, extra)

    def kernels(self, is_weighted: bool) -> Kernels | None:
        spans = self.tables.spans
        is_whole = not is_weighted and bool((spans[:, 1] - spans[:, 0] == 1).all())
        scores = self.joint.compiled(("scores", is_whole), lambda: self._scores_kernel(is_whole))
        return Kernels(self._kernel("_curvature", 0), scores, is_whole)

    def _scores_kernel(self, is_whole: bool) -> terms.Kernel:
        """If each member has one row, as with sums, its Hessian is known within that row, and one pass does all."""
        joint, q, p = self.joint, len(self.joint.z), len(self.joint.theta)
        extra = extra_terms(q + 2 * q * q)
        weight = extra[-q * q :]
        if is_whole:
            _, *shape = self._curvature(f := joint.summand + joint.prior, ())
            inverse = np.array(terms.inverse_and_log_det((-symmetric(shape[q:])).tolist())[0]).ravel()
            outputs = flat_scores(_parted(np.array([self._sensitivity(f, weight)]), q, p), extra)
            outputs = terms.substitute(outputs, dict(zip(extra, [*shape[:q], *inverse, *inverse / 2])))
            return joint.kernel(outputs, [terms.ZERO] * len(outputs), extra)
        loop, sums = terms.summing(joint.loop.columns, self._sensitivity(joint.summand, weight))
        outputs = flat_scores(_parted(np.array([sums]) + self._sensitivity(joint.prior, weight), q, p), extra)
        return terms.Kernel([joint.theta, joint.z, extra, joint.member], outputs, loop)

    def _kernel(self, name: str, width: int) -> terms.Kernel:
        """That of the outputs that the method `name` derives from a term."""
        joint = self.joint

        def build() -> terms.Kernel:
            inputs, derive = extra_terms(width), getattr(self, name)
            return joint.kernel(derive(joint.summand, inputs), derive(joint.prior, inputs), inputs)

        return joint.compiled(name, build)

    def value(self, theta: Array, z: Array) -> Array:
        return self.joint.value(self.tables, theta, z)

    def curvature(self, theta: Array, z: Array) -> Array:
        return self.run("_curvature", theta, z)

    def slope(self, theta: Array, z: Array) -> Array:
        return self.run("_slope", theta, z)

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        items, q, p = len(z), z.shape[1], theta.shape[1]
        return _parted(self.run("_sensitivity", theta, z, weight.reshape(items, q * q), q * q), q, p)

    def _curvature(self, f: Term, _: Sequence[Term]) -> list[Term]:
        z = self.joint.z
        first = terms.gradient(f, z)
        second = terms.jacobian(first, z)
        return [f, *first, *(second[min(i, j)][max(i, j)] for i in range(len(z)) for j in range(len(z)))]

    def _slope(self, f: Term, _: Sequence[Term]) -> list[Term]:
        return [f, *terms.gradient(f, [*self.joint.z, *self.joint.theta])]

    def _sensitivity(self, f: Term, weight: Sequence[Term]) -> list[Term]:
        z, theta, q = self.joint.z, self.joint.theta, len(self.joint.z)
        first = terms.gradient(f, [*z, *theta])
        mixed = [each for row in terms.jacobian(first[q:], z) for each in row]
        traces = terms.traces(first, [{each: terms.ONE} for each in z], symmetric(weight).tolist(), {})
        return [*first[q:], *traces[q:], *traces[:q], *mixed]


def _parted(outputs: Array, q: int, p: int) -> Sensitivity:
    mixed = outputs[:, 2 * p + q :].reshape(len(outputs), q, p)
    return Sensitivity(outputs[:, :p], mixed, outputs[:, p : 2 * p], outputs[:, 2 * p : 2 * p + q])


class Directional(Unrolled):
    """Hessians column by column, and the gradient of tr(M H) as that of a sum of m v' H v, with M = sum of m v v'."""

    def kernels(self, is_weighted: bool) -> None:
        return None

    def curvature(self, theta: Array, z: Array) -> Array:
        items, q = z.shape
        outputs = self.run("_column", theta, z, np.tile(np.eye(q), (items, 1)), q).reshape(items, q, -1)
        return np.concatenate([outputs[:, 0, : 1 + q], outputs[:, :, 1 + q :].reshape(items, q * q)], axis=1)

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        items, q, p = len(z), z.shape[1], theta.shape[1]
        finite = np.isfinite(weight.sum(axis=(1, 2)))
        values, vectors, duals = _outer_products(np.where(finite[:, None, None], weight, np.eye(q)))
        values[~finite] = np.nan
        outputs = self.run("_bend", theta, z, vectors.transpose(0, 2, 1).reshape(-1, q), q).reshape(items, q, -1)
        trace = np.einsum("bk,bkj->bj", values, outputs[:, :, 2 * p :])
        return Sensitivity(outputs[:, 0, :p], duals @ outputs[:, :, p : 2 * p], trace[:, :p], trace[:, p:])

    def _column(self, f: Term, direction: Sequence[Term]) -> list[Term]:
        first = terms.gradient(f, self.joint.z)
        return [f, *first, *terms.tangents(first, dict(zip(self.joint.z, direction)))]

    def _bend(self, f: Term, direction: Sequence[Term]) -> list[Term]:
        theta, along = self.joint.theta, dict(zip(self.joint.z, direction))
        first = terms.gradient(f, [*theta, *self.joint.z])
        second = terms.tangents(first, along)
        return [*first[: len(theta)], *second[: len(theta)], *terms.tangents(second, along)]


def _outer_products(matrices: Array) -> tuple[Array, Array, Array]:
    """The m and the columns v of each symmetric M = sum of m v v'; and the inverse of V'."""
    try:  # Several times as quick as eigenvectors, and Laplace's weight is always positive definite.
        vectors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors, vectors
    return np.ones(matrices.shape[:2]), vectors, np.linalg.inv(vectors).transpose(0, 2, 1)
