"""An integrand that has only its gradient, and takes the higher derivatives by central differences of that."""

from collections.abc import Callable

import numpy as np

from workbench.base.arrays import Array
from workbench.interfaces.derivatives import Integrand, Joint, Sensitivity, Tables
from workbench.interfaces.driven import Paths, Planning

STEP = 0.007  # In an effect's conditional standard deviations, to within a factor of four.
RETRIES = 4


class SlopeDifferences(Integrand):
    """`evaluate` gives what `slope` does or, if it is told to take no slopes, the first column of that."""

    noise, most_trials = 1e-12, 60
    roughness = 1e-3  # A kink in the drift puts small steps into the value, which its gradient does not see.

    def __init__(
        self,
        joint: Joint,
        tables: Tables,
        evaluate: Callable[[Array, Array, Planning, bool], Array],
        paths: Callable[[], list[Paths]],
    ) -> None:
        super().__init__(joint, tables)
        self._evaluate, self._paths, self._work = evaluate, paths, sum(each.work for each in paths())
        self._widths: Array | None = None  # (members, effects)
        self._last: tuple[tuple[bytes, int], Array] | None = None

    @property
    def work(self) -> float:
        return self._work

    @property
    def revision(self) -> int:  # type: ignore[override]
        return sum(each.revision for each in self._paths())

    def value(self, theta: Array, z: Array) -> Array:
        return self._evaluate(theta, z, "adopt" if len(z) == self.members else "once", False)[:, 0]

    def slope(self, theta: Array, z: Array) -> Array:
        return self._evaluate(theta, z, "adopt" if len(z) == self.members else "once", True)

    def _scales(self, theta: Array, z: Array) -> Array:
        self._widths = np.ones((self.members, z.shape[1])) if self._widths is None else self._widths
        return np.tile(self._widths.repeat(self.repeats(theta, z)[1], axis=0), (len(theta), 1))

    def _around(self, theta: Array, z: Array, moves: Array) -> tuple[Array, Array, Array]:
        """For moves of shape (items, lines, effects): the slope, and its first and second derivatives along them."""
        key, (items, lines, size) = theta.tobytes() + z.tobytes() + moves.tobytes(), moves.shape
        if self._last is None or self._last[0] != (key, self.revision):
            per_set, each = self.repeats(theta, z)
            is_alone = items == self.members
            first = self._evaluate(theta[:1], z[:per_set:each], "adopt", is_alone)
            parts = [np.zeros((items, 1 - is_alone, size)), STEP * moves, -STEP * moves]
            points = z[:, None] + np.concatenate(parts, axis=1)
            slopes = np.empty((items, 0, 1 + size + theta.shape[1]))
            if points.shape[1]:
                flat = points.reshape(items * points.shape[1], size)
                slopes = self._evaluate(theta, flat, "keep", True).reshape(items, -1, slopes.shape[2])
            self._last = (key, self.revision), np.concatenate([first[:, None], slopes], axis=1) if is_alone else slopes
        centre, up, down = np.split(self._last[1], [1, 1 + lines], axis=1)
        return centre[:, 0], (up - down) / (2 * STEP), (up + down - 2 * centre) / STEP**2

    def curvature(self, theta: Array, z: Array) -> Array:
        if not (size := z.shape[1]):
            return (
                self.value(theta, z)
                if len(z) == self.members
                else self._around(theta, z, np.empty((len(z), 0, 0)))[0][:, 0]
            )[:, None]
        for _ in range(RETRIES):
            widths = self._scales(theta, z)
            centre, first, _ = self._around(theta, z, widths[:, :, None] * np.eye(size))
            hessian = first[:, :, 1 : 1 + size] / widths[:, :, None]
            if len(z) > self.members:
                break
            wanted = np.where(
                np.isnan(hessian.diagonal(0, 1, 2)), widths / 64, np.abs(hessian.diagonal(0, 1, 2)) ** -0.5
            )
            change = np.where(np.isfinite(centre[:, :1]), np.log2(np.clip(wanted, 1e-7, 1) / widths), 0)
            self._widths = widths * 2 ** np.where(np.abs(change) > 2, np.rint(change), 0)
            if change.min() > -3:
                break
        return np.column_stack([centre[:, : 1 + size], (hessian + hessian.mT).reshape(len(z), -1) / 2])

    def sensitivity(self, theta: Array, z: Array, weight: Array) -> Sensitivity:
        size, widths = z.shape[1], self._scales(theta, z)
        finite = np.isfinite(weight.sum(axis=(1, 2)))
        values, vectors = np.linalg.eigh(
            np.where(finite[:, None, None], weight, 0) / widths[:, None] / widths[:, :, None]
        )
        centre, first, second = self._around(theta, z, vectors.mT * widths[:, None])
        trace = np.einsum("bk,bkj->bj", np.where(finite[:, None], values, np.nan), second)
        mixed = vectors / widths[:, :, None] @ first[:, :, 1 + size :]
        return Sensitivity(centre[:, 1 + size :], mixed, trace[:, 1 + size :], trace[:, 1 : 1 + size])
