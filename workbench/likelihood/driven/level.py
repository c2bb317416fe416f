"""One plan of a `Driven` form: from parameters to drivers, through its paths, and from their slopes back again."""

import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from workbench.base.arrays import Array, offsets_of, ranges, spans_of
from workbench.interfaces.derivatives import Integrand, Joint, Tables
from workbench.interfaces.driven import Course, Driven, Items, Planning, Told
from workbench.likelihood.events.kernels import Compiled, Kernels
from workbench.likelihood.events.loop import cell_of, column
from workbench.likelihood.events.plan import Plan
from workbench.symbolic.functions import absolute
from workbench.symbolic.rewriting import hoisted, pruned
from workbench.symbolic.term import dependents, ordered, substitute, total, variable, where

MOST_ROWS = 300_000  # Of drivers at a time.


class _Drivers(NamedTuple):
    told: Told
    emitting: Compiled
    joint: Joint  # The prior, plus each active driver times a column that holds its slope.


@lru_cache(maxsize=64)
def _drivers(kernels: Kernels) -> _Drivers:
    row, model, measured, stepped = kernels.row, kernels.model, kernels.measured.told, kernels.stepped.told
    parts = hoisted([*measured, *stepped], kernels.form.hidden)
    unknown = [*map(variable, [*model.values, *(each.name for each in model.effects)]), *kernels.carried]
    unknown += [column(source, each.name) for each in model.occasion_effects for source in ("dose", "next", "held")]
    moving = dependents(ordered(parts), unknown)
    active = [each for each in parts if each in moving]
    parts = [*active, *(each for each in parts if each not in moving)]
    names = [variable(f"driver:{position}") for position in range(len(parts))]
    # A number that is a driver stays a number where it is only a part of another term.
    named = dict(zip(parts, names))
    inner = substitute([*measured, *stepped], {part: name for part, name in named.items() if part.op != "constant"})
    inner = [named.get(old, new) for old, new in zip([*measured, *stepped], inner)]
    slopes = [column("slope", position) for position in range(len(active))]
    summand = kernels.measured.log_density + total(where(absolute(a), a * b, 0) for a, b in zip(slopes, active))
    return _Drivers(
        Told(inner[: len(measured)], inner[len(measured) :], names, len(active)),
        kernels.compiled(row.loop(kernels.carried, emitted=parts), [], []),
        kernels.layout.joint(pruned(row.loop(kernels.carried, [summand]), [summand]), summand),
    )


class Level(Integrand):
    """`make` gives a derivative provider's integrand. A prelude that runs aside is no part of the course."""

    def __init__(self, plan: Plan, make: Callable[[Joint, Tables], Integrand], seed: int) -> None:
        self._plan, self._make, self._drivers = plan, make, _drivers(plan.kernels)
        rows, line, joint = plan.rows, plan.line, self._drivers.joint
        slopes = [column("slope", position) for position in range(self._drivers.told.active)]
        self._slopes = np.array([joint.loop.columns.index(each) for each in slopes], int)
        table = np.zeros((len(rows.event), len(joint.loop.columns)))
        table[:, [each not in slopes for each in joint.loop.columns]] = rows.table(
            [each for each in joint.loop.columns if each not in slopes]
        )
        super().__init__(joint, Tables(plan.members, rows.spans, table))
        self._table, self._kept = rows.table(self._drivers.emitting.columns), ~line.times.aside[rows.event]
        self.panel, places = rows.panel, offsets_of(self._kept)
        self.records, measured = places[rows.records], np.zeros(places[-1], bool)
        measured[self.records] = ~np.isnan(rows.panel.values).all(axis=1)
        time, reset, moves = rows.table([column("time"), column("reset"), column("needed")])[self._kept].T
        seeds = [[seed, zlib.crc32(label.encode())] for label in rows.panel.units]
        self.course = Course(places[rows.firsts[line.offsets]], time, reset > 0, moves > 0, measured, seeds)
        self._last = b"", np.empty(0)  # The point at which the paths last made their choices, and its values.
        self.paths = cast(Driven, plan.kernels.form).paths(self.course, self._drivers.told)

    def records_of(self, members: Array) -> Array:
        """Where the panel's rows are among the rows of each of these members in turn."""
        counts, offsets = np.diff(self.panel.offsets)[members], self.course.offsets
        shifts = offsets_of(np.diff(offsets)[members])[:-1] - offsets[members]
        return self.records[ranges(self.panel.offsets[members], counts)] + shifts.repeat(counts)

    def _rows(self, members: Array) -> tuple[Array, Array]:
        """The rows of each item in turn, and the items' spans among them."""
        first, stop = self.tables.spans[members].T
        return ranges(first, stop - first), spans_of(offsets_of(stop - first))

    def items(self, theta: Array, z: Array, members: Array, ranks: Array | None = None) -> Items:
        """`theta` has one row, or one for each item. Residuals need `ranks`, shaped as the panel's values."""
        (kernel, columns), table, (rows, spans) = self._drivers.emitting, self._table, self._rows(members)
        for position, own in enumerate(() if ranks is None else ranks.T):
            if (rank := cell_of(position).rank) in columns:
                table = table.copy()
                table[self._plan.rows.records, columns.index(rank)] = own
        drivers = kernel.emit(
            theta, z, self.tables.members[members], np.empty((1, 0)), spans, rows=table.take(rows, 0)
        )[1]
        return Items(members, drivers if self._kept.all() else drivers[self._kept[rows]])

    def parts(self, members: Array) -> Iterator[slice]:
        """Runs of these items whose drivers fit the memory."""
        runs = np.cumsum(np.diff(self.course.offsets)[members]) // MOST_ROWS
        bounds = np.append(np.unique(runs, return_index=True)[1], len(members)).tolist()
        return map(slice, bounds, bounds[1:])

    def evaluate(self, theta: Array, z: Array, planning: Planning, slopes: bool) -> Array:
        """What `slope` gives, or only its first column."""
        key = theta.tobytes() + z.tobytes()
        if not slopes and key == self._last[0]:
            return self._last[1].copy()
        (per_set, each), index = self.repeats(theta, z), np.arange(len(z))
        outputs = np.empty((len(z), 1 + slopes * (z.shape[1] + theta.shape[1])))
        for part in self.parts(index // each % self.members):
            sets, members = index[part] // per_set, index[part] // each % self.members
            logliks, by_driver = self.paths.evaluate(self.items(theta[sets], z[part], members), planning, slopes)
            rows, spans = self._rows(members)
            table = self.tables.rows[rows]
            if by_driver is not None:
                table[np.ix_(self._kept[rows], self._slopes)] = by_driver
            for position in sorted(set(sets.tolist())):
                own = sets == position
                given = theta[[position]], z[part][own]
                tables = Tables(self.tables.members[members[own]], spans[own], table)
                if slopes:
                    outputs[part][own] = self._make(self.joint, tables).slope(*given)
                plain = tables._replace(spans=self.tables.spans[members[own]], rows=self.tables.rows)
                outputs[part, 0][own] = self._make(self.joint, plain).value(*given) + logliks[own]
        outputs[~np.isfinite(outputs[:, 0])] = np.nan
        self._last = (key, outputs[:, :1].copy()) if planning == "adopt" else self._last
        return outputs

    def estimate(self, theta: Array, z: Array, seeds: Array, paths: int) -> Array:
        """As `value`, by the paths' own `estimate`."""
        (per_set, each), index = self.repeats(theta, z), np.arange(len(z))
        values, members = self._make(self.joint, self.tables).value(theta, z), index // each % self.members
        for part in self.parts(members):
            items = self.items(theta[index[part] // per_set], z[part], members[part])
            values[part] += self.paths.estimate(items, paths, seeds[part])
        return values

    def value(self, theta: Array, z: Array) -> Array:
        return self.evaluate(theta, z, "once", False)[:, 0]

    def curvature(self, theta: Array, z: Array) -> Array:
        raise NotImplementedError("`SlopeDifferences` takes it from all levels together.")
