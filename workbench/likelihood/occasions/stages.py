"""A unit's rows cut into stages, each of which sees only a few occasions.

An occasion's effects take a slot from the first row that uses them to the last; consecutive occasions need one slot
between them. A stage ends where a slot is filled anew. To a derivative provider each stage is a member of its own,
whose coordinates are the loop's state at its start, the effects in the slots, and a multiplier for each entry of the
state at its end.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.base.arrays import Array, ranges
from workbench.base.errors import InputError
from workbench.base.frames import pd
from workbench.effects.layout import EffectLayout, Level
from workbench.interfaces.derivatives import Joint, Tables
from workbench.symbolic.assembly import Loop
from workbench.symbolic.term import Term, ordered, substitute, total, variable, where

MOST_SLOTS = 40  # Coordinates in the slots. The cost of a row grows with their square.


class Stages(NamedTuple):
    joint: Joint
    tables: Tables  # Its members are all members' first stages, then their second, and so on.
    places: Array  # (stages, members, effects): where in z a stage's effects are; -1 for an empty slot
    fresh: Array  # (stages, members, effects): true for those that the stage before did not have


class _Occasion(NamedTuple):
    first: int  # The first row that uses it,
    last: int  # and the last.
    level: int
    rank: int


def stages_of(layout: EffectLayout, joint: Joint, tables: Tables, cut: bool = True) -> Stages:
    """The stages of a joint with effects per occasion. Members with fewer stages get empty ones.

    Without `cut`, each member is one stage, which holds all its occasions.
    """
    own, levels = len(layout.z), layout.levels
    if not joint.symbolic:
        raise InputError("Effects per occasion need a symbolic density, not a function of arrays.\nUse density=auto.")
    uses = _Uses(layout, joint, tables)
    if not cut:
        whole = zip(uses.occasions, tables.spans.tolist())
        uses.occasions = [[each._replace(first=first, last=stop) for each in own] for own, (first, stop) in whole]
    counts = tuple(max(_overlap(each, level) for each in uses.occasions) for level in range(len(levels)))
    _refuse_many(levels, counts, cut)
    offsets = np.cumsum([0, *counts])
    plans = [_plan(each, int(first), offsets) for each, first in zip(uses.occasions, tables.spans[:, 0])]
    depth = max(len(starts) for starts, _ in plans)
    bounds, ranks = np.tile(tables.spans[:, 1], (depth + 1, 1)), np.full((depth, len(plans), offsets[-1]), -1)
    slots = np.zeros((len(levels), len(plans), uses.most), np.int64)
    for member, (starts, placed) in enumerate(plans):
        bounds[: len(starts), member] = starts
        for occasion, stage, slot in placed:
            ranks[stage:, member, slot] = occasion.rank
            slots[occasion.level, member, occasion.rank] = slot - offsets[occasion.level]
    is_first = np.broadcast_to((np.arange(depth) == 0)[:, None, None], (depth, len(plans), 1))
    renewed = np.concatenate([is_first, np.diff(ranks, axis=0, prepend=-1) != 0], axis=2)
    members, rows = uses.in_slots(slots)
    members = np.hstack([np.tile(members, (depth, 1)), renewed.reshape(-1, renewed.shape[2])])
    spans = np.column_stack([bounds[:-1].ravel(), bounds[1:].ravel()])

    holders = [level for level, count in zip(levels, counts) for _ in range(count)]
    widths, inner = (
        [len(level.z) for level in holders],
        [each.offset + k for each in holders for k in range(len(each.z))],
    )
    ranks = ranks.repeat(widths, axis=2)
    units = np.broadcast_to(np.arange(own), (depth, len(plans), own))
    places = np.concatenate([units, np.where(ranks < 0, -1, inner + layout.stride * ranks)], axis=2)
    fresh = renewed.repeat([own, *widths], axis=2)
    return Stages(_staged(layout, joint, counts), Tables(members, spans, rows), places, fresh)


@lru_cache(maxsize=64)
def _elements(layout: EffectLayout, joint: Joint) -> dict[Term, int]:
    """Each look-up of an occasion's coordinate, with its level."""
    terms = ordered([joint.summand, *joint.loop.initial, *joint.loop.update])
    offsets = [level.offset for level in layout.levels]
    return {each: int(np.searchsorted(offsets, each.value[0], "right")) - 1 for each in terms if each.op == "element"}


class _Uses:
    """Which rows of each member use which occasions. A column of the member's holds for all its rows."""

    def __init__(self, layout: EffectLayout, joint: Joint, tables: Tables) -> None:
        self._joint, self._tables = joint, tables
        self._columns = {each.args[0]: level for each, level in _elements(layout, joint).items()}
        lengths = tables.spans[:, 1] - tables.spans[:, 0]
        self._rows, self._member = ranges(tables.spans[:, 0], lengths), np.arange(len(lengths)).repeat(lengths)
        self.occasions: list[list[_Occasion]] = [[] for _ in lengths]
        parts = [
            pd.DataFrame({"member": self._member, "level": level, "rank": self._ranks(column), "row": self._rows})
            for column, level in self._columns.items()
        ]
        if parts:
            ends = pd.concat(parts).groupby(["member", "level", "rank"])["row"].agg(["min", "max"]).reset_index()
            for member, level, rank, first, last in ends.sort_values("min", kind="stable").to_numpy().tolist():
                self.occasions[member].append(_Occasion(first, last, level, rank))
        self.most = 1 + max((each.rank for own in self.occasions for each in own), default=0)

    def _ranks(self, column: Term) -> Array:
        if column in self._joint.member:
            return self._tables.members[self._member, self._joint.member.index(column)].astype(np.int64)
        return self._tables.rows[self._rows, self._joint.loop.columns.index(column)].astype(np.int64)

    def in_slots(self, slots: Array) -> tuple[Array, Array]:
        """The members and rows with slots in place of ranks. `slots` has shape (levels, members, ranks)."""
        members, rows = self._tables.members.copy(), self._tables.rows.copy()
        for column, level in self._columns.items():
            chosen = slots[level, self._member, self._ranks(column)]
            if column in self._joint.member:
                members[self._member, self._joint.member.index(column)] = chosen
            else:
                rows[self._rows, self._joint.loop.columns.index(column)] = chosen
        return members, rows


def _overlap(occasions: Iterable[_Occasion], level: int) -> int:
    """The most occasions of a level that are in use at once; at least one."""
    lasts: list[int] = []
    most = 1
    for occasion in (each for each in occasions if each.level == level):
        lasts = [occasion.last, *(last for last in lasts if last >= occasion.first)]
        most = max(most, len(lasts))
    return most


def _refuse_many(levels: Sequence[Level], counts: Sequence[int], cut: bool) -> None:
    if (size := sum(len(level.z) * count for level, count in zip(levels, counts))) > MOST_SLOTS:
        count, column = max(zip(counts, (level.column for level in levels)))
        cause = "whose rows alternate" if cut else "which derivatives by differences cannot take in turn"
        remedy = (
            f"If each value has a course of its own, give --series {column}. If a value that returns is a new "
            "occasion, number the occasions through."
        )
        raise InputError(
            f"A unit has {count} values of {column} {cause}, so {size} effects are needed at once, and the limit is "
            f"{MOST_SLOTS}.\n{remedy if cut else 'Use derivatives=auto.'}"
        )


def _plan(
    occasions: Iterable[_Occasion], first: int, offsets: Array
) -> tuple[list[int], list[tuple[_Occasion, int, int]]]:
    """The first row of each of a member's stages; and each occasion with the stage at which it takes which slot."""
    starts, placed, busy = [first], [], [-1] * offsets[-1]
    for occasion in occasions:
        slot = min(range(offsets[occasion.level], offsets[occasion.level + 1]), key=busy.__getitem__)
        if busy[slot] >= starts[-1]:
            starts.append(occasion.first)
        busy[slot] = occasion.last
        placed.append((occasion, len(starts) - 1, slot))
    return starts, placed


@lru_cache(maxsize=64)
def _staged(layout: EffectLayout, joint: Joint, counts: tuple[int, ...]) -> Joint:
    """A stage's share of f, plus the multipliers times the state at its end."""
    loop, is_first = joint.loop, variable("stage:first")
    slots = [
        [[variable(f"{z.value}:{slot}") for z in level.z] for slot in range(count)]
        for level, count in zip(layout.levels, counts)
    ]
    flags, prior = [], where(is_first, joint.prior, 0)
    for level, own in zip(layout.levels, slots):
        for coordinates in own:
            flags.append(variable(f"fresh:{coordinates[0].value}"))
            prior += where(flags[-1], substitute([level.log_density], dict(zip(level.z, coordinates)))[0], 0)
    chosen = {}
    for term, position in _elements(layout, joint).items():
        chosen[term], *others = (each[term.value[0] - layout.levels[position].offset] for each in slots[position])
        for slot, other in enumerate(others):
            chosen[term] = where(term.args[0] - (slot + 0.5), other, chosen[term])
    starts, multipliers = (
        [variable(f"{kind}:{each.value}") for each in loop.state] for kind in ("start", "multiplier")
    )
    initial = [where(is_first, each, start) for each, start in zip(substitute(loop.initial, chosen), starts)]
    summand, *update = substitute([joint.summand, *loop.update], chosen)
    summand += total(each * (new - old) for each, new, old in zip(multipliers, update, loop.state))
    prior += total(each * start for each, start in zip(multipliers, initial))
    z = [*starts, *layout.z, *(each for own in slots for slot in own for each in slot), *multipliers]
    return Joint(
        joint.theta,
        z,
        [*joint.member, is_first, *flags],
        Loop(loop.columns, loop.state, initial, update),
        summand,
        prior,
    )
