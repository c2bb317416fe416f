"""The grid of one course: it keeps each layer's window for as long as that serves."""

from collections.abc import Iterator

import numpy as np

from workbench.plugin import Array, Course, InputError, Items, Planning

from ..paths.clouds import Cloud, Clouds
from ..paths.layers import Batch
from .nodes import Nodes, Windows
from .passes import Pass
from .sweeps import Sweeps
from .windows import Limits, guess, layer_sizes, review

MOST_NODES = 400_000  # In one batch.
MOST_IN_CHAIN = 20_000_000  # A chain cannot be cut, and a node takes some 200 bytes.
MOST_ROUNDS = 16
# A chain that needs so many times the entries that it had where the grid was laid out has no likelihood. That ends a
# search's trials at absurd values, which could take minutes each.
MOST_GROWTH = 30
ROUGHLY = 3e-7
NEAR = 3.0  # In spacings: a window this near a wall feels it.


class Grids(Clouds):
    kernels: Sweeps

    def __init__(self, kernels: Sweeps, course: Course, spacing: float, nodes: int, least: float) -> None:
        super().__init__(kernels, course)
        charts, count = self.form.moves.charts, len(self.layers.first)
        ends = np.array(
            [
                [next((each.place for each in chart.walls if each.side == side), -side * np.inf) for chart in charts]
                for side in (1, -1)
            ]
        )
        self._limits = Limits(
            spacing, nodes, least, ends if self.form.walled else np.full(ends.shape, np.inf) * [[-1], [1]], ends
        )
        self._windows = Windows(*np.zeros((len(Windows._fields), count, self.form.size)))
        self._is_planned, self._sizes = (
            np.zeros(len(self.layers.chains) - 1, bool),
            np.full(count, 50.0**self.form.size),
        )
        self._most = np.full(len(self._is_planned), np.inf)  # Entries, for each chain.
        self._kept: dict[bytes, list[Nodes]] = {}

    @property
    def work(self) -> float:  # type: ignore[override]
        nodes, stencils = layer_sizes(self._windows, self._limits)
        return float(
            (nodes * (self.kernels.moments.size + np.roll(stencils, -1) * 2 * self.kernels.entries.size)).sum()
        )

    @property
    def feels_wall(self) -> bool:
        lower, upper, spacing = self._windows[:3]
        return bool(
            (
                (np.minimum(lower - self._limits.ends[0], self._limits.ends[1] - upper) < NEAR * spacing)
                & (spacing > 0)
            ).any()
        )

    def _nodes(self, batch: Batch, windows: Windows) -> Nodes:
        if np.bincount(batch.chain, layer_sizes(windows, self._limits)[0]).max() > MOST_IN_CHAIN:
            raise InputError(
                f"density=grid would need more than {MOST_IN_CHAIN} nodes for one unit, which is its limit.\n"
                "Use fewer density.substeps, or density=particle."
            )
        return Nodes(batch, windows, self._limits.walls)

    def _usual(self, members: Array) -> Iterator[Nodes]:
        """The nodes of these items' batches, under the windows that are kept."""
        batches = self.layers.batches(members, self._sizes, MOST_NODES)
        if (key := members.tobytes()) not in self._kept:
            made = (self._nodes(each, self._windows.take(each.source)) for each in batches)
            if self._sizes.mean() * np.diff(self.layers.course.offsets)[members].sum() > 4 * MOST_NODES:
                return made
            self._kept = dict(list(self._kept.items())[-2:]) | {key: list(made)}
        return iter(self._kept[key])

    def _passes(self, items: Items, planning: Planning) -> Iterator[tuple[Pass, Array]]:
        """Passes, each with a mask of the chains for which it is the last. A chain in none has no likelihood."""
        if not self._is_planned.all():
            for batch in self.layers.batches(items.members, self._sizes, MOST_NODES):
                if not self._is_planned[batch.chains].all():
                    batch = batch.take(~self._is_planned[batch.chains])[0]
                    self._keep(batch, guess(self.kernels, batch, items.drivers, self._limits))
                    planning = "adopt" if planning == "keep" else planning
        for nodes in list(self._usual(items.members)) if planning == "adopt" else self._usual(items.members):
            evaluated = Pass(self.kernels, nodes, items.drivers)
            if planning == "keep":
                yield evaluated, np.ones(len(nodes.batch.chains), bool)
            else:
                yield from self._settled(evaluated, planning == "adopt", 0)

    def _settled(self, evaluated: Pass, adopts: bool, rounds: int) -> Iterator[tuple[Pass, Array]]:
        # Items that are not at their modes are an integrator's nodes, whose errors count for less.
        limits = self._limits if adopts else self._limits._replace(least=max(self._limits.least, ROUGHLY))
        batch, (is_accurate, is_apt, windows) = evaluated.nodes.batch, review(evaluated, limits)
        done = is_apt if adopts and rounds < MOST_ROUNDS // 2 else is_accurate
        if done.any():
            if adopts and rounds:
                part, layers = batch.take(done)
                self._keep(part, evaluated.nodes.windows.take(layers))
            if (is_first := done & np.isinf(self._most[batch.chains])).any():
                entries = self._entries(batch, evaluated.nodes.windows)
                self._most[batch.chains[is_first]] = MOST_GROWTH * entries[is_first]
            yield evaluated, done
        is_lost = np.isnan(evaluated.logliks)
        if rounds == 0:  # Windows that have lost the paths tell nothing of where they went.
            old = evaluated.nodes.windows
            has_grown = (windows.upper - windows.lower > 2 * (old.upper - old.lower)).any(axis=1)
            is_lost |= np.bincount(batch.chain, has_grown) > 0
            if is_lost.any():
                part, layers = batch.take(is_lost)
                windows.put(layers, guess(self.kernels, part, evaluated.drivers, self._limits))
        going = ~done & ~(is_lost & (rounds > 0)) & (rounds < MOST_ROUNDS)
        going &= is_lost | (self._entries(batch, windows) < self._most[batch.chains])
        sizes = np.bincount(batch.chain, layer_sizes(windows, self._limits)[0])
        groups, drivers = np.where(going, np.cumsum(sizes * going) // MOST_NODES, -1), evaluated.drivers
        del evaluated
        for group in sorted(set(groups[going].tolist())):
            part, layers = batch.take(groups == group)
            yield from self._settled(
                Pass(self.kernels, self._nodes(part, windows.take(layers)), drivers), adopts, rounds + 1
            )

    def _entries(self, batch: Batch, windows: Windows) -> Array:
        return np.bincount(batch.chain, np.multiply(*layer_sizes(windows, self._limits)))

    def _keep(self, batch: Batch, windows: Windows) -> None:
        self._windows.put(batch.source, windows)
        self._is_planned[batch.chains], self._sizes[batch.source], self._kept = (
            True,
            layer_sizes(windows, self._limits)[0],
            {},
        )

    def evaluate(self, items: Items, planning: Planning, slopes: bool) -> tuple[Array, Array | None]:
        logliks, missing = np.zeros(len(items.members)), np.diff(self.layers.of_member)[items.members]
        by_driver = np.zeros((len(items.drivers), self.kernels.told.active)) if slopes else None
        for evaluated, chosen in self._passes(items, planning):
            owners = evaluated.nodes.batch.items[chosen]
            logliks += np.bincount(owners, evaluated.logliks[chosen], len(logliks))
            missing -= np.bincount(owners, minlength=len(logliks))
            if by_driver is not None:
                evaluated.add_slopes(by_driver, chosen)
        return np.where(missing == 0, logliks, np.nan), by_driver

    def clouds(self, items: Items) -> Iterator[Cloud]:
        for evaluated, chosen in self._passes(items, "once"):
            nodes, (batch, layers) = evaluated.nodes, evaluated.nodes.batch.take(chosen)
            own, spans = nodes.of(layers)
            points = nodes.points + nodes.spread(evaluated.origin)
            yield Cloud(batch, np.append(0, spans[:, 1]), points[own], evaluated.posterior[0][own], nodes.widths[own])

    def fault(self, items: Items) -> tuple[int, str] | None:
        for item in np.flatnonzero(np.isnan(self.evaluate(items, "once", False)[0]))[:1].tolist():
            return item, (
                "no grid holds a path that leads to its values. Do the equations and the measurements' laws have a "
                "value where the states must be? Is the noise far too small for the data?"
            )
        return None
