"""The particles of one course: its random numbers, and the anchors and ancestors for as long as they serve."""

from collections.abc import Iterator

import numpy as np

from workbench.plugin import Array, Course, InputError, Items, Planning, hashed_uniforms

from ..paths.clouds import Cloud, Clouds
from ..paths.layers import Batch
from .anchors import guide_for
from .guide import Guide
from .swarm import GROUPS, Ancestry, Swarm, effective_sizes, shares
from .twists import Twists

MOST_POINTS = 600_000  # Particles times layers, in one batch;
MOST_IN_CHAIN = 30_000_000  # times coordinates too, in one chain, which cannot be cut;
MOST_IN_ALL = 300_000_000  # and in the course.
MOST_FRESH = 200_000  # Particles times layers, in one batch of a sampler's.
RESAMPLED = 64  # Fewer particles leave too few in a group to choose from.
STALE = 0.5  # A chain is planned anew when its effective number of particles falls to this share of what it was,
FEW, MOVED = 0.05, 2.0  # or is below this share of all of them, and its log-likelihood has moved by so much.
COLLAPSED = 3.0  # An effective number of particles.


class Swarms(Clouds):
    kernels: Twists

    def __init__(self, kernels: Twists, course: Course, particles: int) -> None:
        super().__init__(kernels, course)
        layers, size, chains = len(self.layers.first), self.form.size, self.layers.chains
        for count, most, whose in (
            (np.diff(chains).max(), MOST_IN_CHAIN, "one unit"),
            (layers, MOST_IN_ALL, "all units"),
        ):
            if count * particles * size > most:
                raise InputError(
                    f"density=particle would need {count * particles * size:.2g} numbers for the paths of {whose}, and "
                    f"its limit is {most:.0g}.\nUse at most density.particles={most // (count * size)}, or fewer "
                    "density.substeps."
                )
        self._count, self._sizes = particles, np.full(layers, particles)
        self._normals, self._uniforms = np.empty((layers, particles // 2, size), np.float32), np.empty((layers, GROUPS))
        bounds = chains[self.layers.of_member].tolist()
        for seed, own in zip(course.seeds, map(slice, bounds, bounds[1:])):
            random = np.random.default_rng([*seed, own.stop - own.start])
            random.standard_normal(dtype=np.float32, out=self._normals[own])
            random.random(out=self._uniforms[own])
        self._anchors, self._mends = np.zeros((layers, size)), np.zeros((layers, kernels.width))
        self._ancestry = Ancestry(
            np.zeros(layers, bool), *(np.zeros((layers, particles), kind) for kind in (np.int32, float))
        )
        self._planned = np.full((2, len(chains) - 1), np.nan)  # Each chain's effective number and log-likelihood then.
        self.work = float(layers * particles * (kernels.advanced.size + 50))

    def _drawn(self, batch: Batch) -> Array:
        """Each number stands beside its opposite."""
        normals = self._normals[batch.source].astype(float)
        return np.stack([normals, -normals], axis=2).reshape(len(normals), self._count, -1)

    def _plan(self, batch: Batch, drivers: Array) -> Swarm:
        guide, source = guide_for(self.kernels, batch, drivers), batch.source
        swarm = Swarm(guide, self._drawn(batch), uniforms=self._uniforms[source])
        self._anchors[source], self._mends[source] = guide.anchors, guide.mends
        changed = swarm.ancestry.is_resampled | self._ancestry.is_resampled[source]
        for kept, new in zip(self._ancestry, swarm.ancestry):
            kept[source[changed]] = new[changed]
        self._planned[:, batch.chains] = effective_sizes(swarm.final), swarm.logliks
        return swarm

    def _swarms(self, items: Items, planning: Planning) -> Iterator[tuple[Swarm, Array]]:
        """Passes, each with a mask of the chains for which it is the last."""
        for batch in self.layers.batches(items.members, self._sizes, MOST_POINTS):
            is_new = np.isnan(self._planned[0, batch.chains])
            if is_new.any():
                is_first = np.isin(np.arange(len(is_new)), np.unique(batch.chains, return_index=True)[1])
                swarm = self._plan(batch.take(is_new & is_first)[0], items.drivers)
                if (is_new & is_first).all():
                    yield swarm, is_new
                    continue
            guide = Guide(self.kernels, batch, items.drivers, self._anchors[batch.source], self._mends[batch.source])
            swarm = Swarm(guide, self._drawn(batch), Ancestry(*(each[batch.source] for each in self._ancestry)))
            (before, loglik), size = self._planned[:, batch.chains], effective_sizes(swarm.final)
            is_stale = (size < STALE * before) | ((size < FEW * self._count) | np.isinf(swarm.logliks)) & ~(
                np.abs(swarm.logliks - loglik) < MOVED
            )
            is_stale &= planning == "adopt"
            if not is_stale.all():
                yield swarm, ~is_stale
            if is_stale.any():
                self.revision += 1
                yield self._plan(batch.take(is_stale)[0], items.drivers), is_stale[is_stale]

    def evaluate(self, items: Items, planning: Planning, slopes: bool) -> tuple[Array, Array | None]:
        logliks = np.zeros(len(items.members))
        by_driver = np.zeros((len(items.drivers), self.kernels.told.active)) if slopes else None
        for swarm, chosen in self._swarms(items, planning):
            logliks += np.bincount(swarm.guide.batch.items[chosen], swarm.logliks[chosen], len(logliks))
            if by_driver is not None:
                swarm.add_slopes(by_driver, chosen)
        return np.where(np.isfinite(logliks), logliks, np.nan), by_driver

    def estimate(self, items: Items, paths: int, seeds: Array) -> Array:
        from scipy.special import ndtri

        logliks, size, groups = np.zeros(len(items.members)), self.form.size, GROUPS * (paths >= RESAMPLED)
        width = paths // 2 * size + groups
        for batch in self.layers.batches(items.members, np.full(len(self._sizes), paths + 4), MOST_FRESH):
            guide = Guide(self.kernels, batch, items.drivers, self._anchors[batch.source], self._mends[batch.source])
            places = width * batch.source[:, None] + np.arange(width)
            uniforms = hashed_uniforms(seeds[batch.items[batch.chain], None], places)
            half = ndtri(uniforms[:, groups:]).reshape(len(places), -1, size)
            normals = np.stack([half, -half], axis=2).reshape(len(half), paths, size)
            swarm = Swarm(guide, normals, uniforms=uniforms[:, :groups] if groups else None)
            logliks += np.bincount(batch.items, swarm.logliks, len(logliks))
        return logliks

    def errors(self, items: Items) -> Array:
        parts = (
            np.bincount(each.guide.batch.items, each.errors**2, len(items.members))
            for each, _ in self._swarms(items, "keep")
        )
        return np.sqrt(sum(parts))

    def clouds(self, items: Items) -> Iterator[Cloud]:
        for swarm, _ in self._swarms(items, "keep"):
            offsets = self._count * np.arange(len(swarm.points) + 1)
            yield Cloud(swarm.guide.batch, offsets, swarm.points.reshape(offsets[-1], -1), swarm.weights.ravel())

    def fault(self, items: Items) -> tuple[int, str] | None:
        faults = []
        for kept, _ in self._swarms(items, "keep"):
            batch = kept.guide.batch
            logs = Swarm(kept.guide, kept.normals, uniforms=self._uniforms[batch.source]).prospects
            # The groups drift apart in a long chain, which its error tells. A collapse is one within each of them.
            (weights, means), sizes = (
                shares(logs),
                effective_sizes(shares(logs.reshape(len(logs), GROUPS, -1))[0]).mean(axis=1),
            )
            is_collapsed = (effective_sizes(weights) < COLLAPSED) & (sizes < min(COLLAPSED, self._count / GROUPS / 2))
            for layer in np.flatnonzero(is_collapsed | np.isinf(means)).tolist():
                faults.append((int(batch.items[batch.chain[layer]]), batch.time(layer), bool(np.isinf(means[layer]))))
        if not faults:
            return None
        item, time, is_lost = min(faults)
        what = "no particle has any weight" if is_lost else "the particles' weights collapse onto one or two"
        return item, (
            f"at time {time:.6g}, {what}. Is a value there far from what the model allows? If not, raise "
            "density.particles or density.substeps, or use density=grid for one or two states."
        )
