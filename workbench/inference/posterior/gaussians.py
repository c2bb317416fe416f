"""For many sets of parameters at once: a Gaussian near each member's effects, given its data.

Any Gaussian leaves importance sampling without bias, so these need only be good, and quick to find. Arrays have their
items last, so that a loop over a few effects works on long rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array
from workbench.likelihood.integration.marginal import Point
from workbench.likelihood.integration.modes import REACH
from workbench.likelihood.problem import Problem

FAR = 5.0  # In standard deviations of the points that a regression has seen: it is not followed further.
RIDGE = 1e-6
MOST_STEPS, SETTLED = 15, 0.05  # For the modes that a regression learns from; and the decrement of the last step.


class Gaussians(NamedTuple):
    centre: Array  # (effects, items)
    root: Array  # (effects, effects, items): lower triangular, and times its transpose the precision

    def deviations(self, normals: Array) -> Array:
        """From standard normal numbers of shape (effects, ..., items)."""
        solved = np.array(normals, float)
        for row in reversed(range(len(solved))):
            solved[row] /= self.root[row, row]
            solved[:row] -= self.root[row, :row].reshape(row, *[1] * (solved.ndim - 2), solved.shape[-1]) * solved[row]
        return solved

    def whitened(self, gradient: Array) -> Array:
        """The inverse of the root, times gradients of shape (effects, items)."""
        solved = gradient.copy()
        for row in range(len(solved)):
            solved[row] /= self.root[row, row]
            solved[row + 1 :] -= self.root[row + 1 :, row] * solved[row]
        return solved

    @property
    def log_det(self) -> Array:
        """Of the root, shape (items,)."""
        return np.asarray(np.log(self.root.diagonal()).sum(axis=1))


def cholesky(matrices: Array) -> Array:
    """NaN for a matrix that is not positive definite, where NumPy would refuse them all."""
    root = np.zeros(matrices.shape)
    for k in range(len(root)):
        column = matrices[k:, k] - (root[k:, :k] * root[k, :k]).sum(axis=1)
        root[k:, k] = column / np.sqrt(column[0])
    return root


def improved(problem: Problem, thetas: Array, start: Gaussians, steps: int, settled: float = 0.0) -> Gaussians:
    """After Newton's steps towards the modes. One that leads downhill is halved by the next."""
    integrand, (z, root) = problem.marginal.peaked, start
    best, highest = z, np.full(z.shape[1], -np.inf)
    for _ in range(steps):
        value, gradient, hessian = integrand.unpack(integrand.curvature(thetas, z.T))
        is_higher, own = value >= highest - 1e-6, cholesky(-hessian.T)
        best, highest = np.where(is_higher, z, best), np.where(is_higher, value, highest)
        root = np.where(is_higher & np.isfinite(own[-1, -1]), own, root)
        whitened = (here := Gaussians(z, root)).whitened(gradient.T)
        step = here.deviations(whitened)
        step *= np.minimum(1, (REACH + np.abs(z).max(axis=0)) / np.abs(step).max(axis=0))
        is_regular = is_higher & np.isfinite(step).all(axis=0)
        z = np.where(is_regular, z + step, (best + z) / 2)
        if settled and np.all((whitened**2).sum(axis=0) * is_regular < settled):
            break
    return Gaussians(z, root)


def _sharpness(problem: Problem, thetas: Array) -> Array:
    """The inverse of each coordinate's spread on its unconstrained scale, shape (sets, members, effects)."""
    layout, size = problem.layout, problem.unit_likelihood.size
    own, spreads = len(layout.z), layout.spreads(thetas, problem.marginal.members)
    inverses = 1 / spreads[:, :, np.append(np.arange(own), own + np.arange(size - own) % max(layout.stride, 1))]
    return np.where(np.isfinite(inverses), inverses, 1)


@dataclass(frozen=True)
class Regression:
    """Of the modes and their curvatures, on the points x.

    A mode that the data fix is linear in x over the effect's spread. One that they leave alone is linear in x.
    """

    mean: Array  # (free,)
    whitening: Array  # (free, free)
    sharpness: Array  # (members, effects): a typical one
    centres: Array  # (2, 1 + free, members, effects)
    roots: Array  # (1 + 2 free, effects, effects, members): logs of the diagonal, and the columns over their diagonal

    @classmethod
    def of(cls, problem: Problem, mode: Point, x: Array) -> "Regression":
        """From the modes at points of shape (sets, free), which are sought from those at the posterior's `mode`."""
        thetas, mean, marginal = problem.coordinates.theta(x), x.mean(axis=0), problem.marginal
        (members, size), sharpness = mode.mode.z.shape, _sharpness(problem, thetas)
        _, spreads, axes = np.linalg.svd((x - mean) / np.sqrt(len(x)), full_matrices=False)
        whitening, typical = axes.T / np.maximum(spreads, 1e-14 * spreads[0]), np.median(sharpness, axis=0)
        marginal.scores(mode)
        starts = [marginal.predicted(mode, theta) for theta in thetas]
        if problem.layout.region:
            starts = [problem.layout.region.entered(each[None], z, marginal.members) for each, z in zip(thetas, starts)]
        root = np.tile(np.eye(size)[:, :, None] / np.sqrt(mode.mode.variances.T), len(x))
        z, root = improved(problem, thetas, Gaussians(np.concatenate(starts).T, root), MOST_STEPS, SETTLED)
        plain, squared = _features((x - mean) @ whitening)
        both = np.concatenate(
            np.broadcast_arrays(plain, plain * (sharpness / typical).transpose(1, 2, 0)[..., None]), 3
        )
        centres = _fitted(both, z.reshape(size, len(x), members).T[..., None].swapaxes(1, 2))[..., 0]
        entries = root / root.diagonal().T
        entries[np.diag_indices(size)] = np.log(root.diagonal().T)
        roots = _fitted(squared, np.moveaxis(entries.reshape(size, size, len(x), members), 2, 0).reshape(len(x), -1))
        centres = centres.transpose(2, 0, 1).reshape(2, -1, members, size)
        return cls(mean, whitening, typical, centres, roots.reshape(-1, size, size, members))

    def gaussians(self, problem: Problem, x: Array, thetas: Array) -> Gaussians:
        (plain, squared), size = _features((x - self.mean) @ self.whitening), self.sharpness.shape[1]
        alone, fixed = (np.tensordot(plain, each, 1) for each in self.centres)
        centre = alone + fixed * _sharpness(problem, thetas) / self.sharpness
        root = np.moveaxis(np.tensordot(squared, self.roots, 1), 0, 2).reshape(size, size, -1)
        diagonal = np.exp(root.diagonal().T)
        root[np.diag_indices(size)] = 1
        return Gaussians(centre.reshape(-1, size).T, root * diagonal)


def _features(whitened: Array) -> tuple[Array, Array]:
    """A one and the coordinates; and those with their squares, which level off."""
    plain = np.column_stack([np.ones(len(whitened)), whitened])
    held = np.clip(plain, -FAR, FAR)
    return plain, np.column_stack([held, np.sqrt(1 + held[:, 1:] ** 2)])


def _fitted(features: Array, values: Array) -> Array:
    """Least squares, for features of shape (..., sets, features) and values of shape (..., sets, columns)."""
    products = features.mT @ features + RIDGE * features.shape[-2] * np.eye(features.shape[-1])
    return np.asarray(np.linalg.solve(products, features.mT @ values))
