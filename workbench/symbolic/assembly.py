"""LLVM assembly for a kernel: a loop over items, several at a time, with an optional loop over each item's rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from workbench.symbolic.processor import LANES
from workbench.symbolic.term import FUNCTIONS, MORE, Term, dependents, ordered
from workbench.symbolic.transfers import Transfers
from workbench.symbolic.vector_functions import INDEX, MASK, REAL, definitions, name_of, splat, whole

MOST_SPILLED = 12_000  # Operations whose values, each in a place of its own, still fit the processor's cache.
LEAST_REMEMBERED = 40  # Operations that repay a branch.
SOON = 150  # Operations over which a value is left to LLVM.
# `contract` lets a product that is used once be added without rounding, in one instruction.
_ARITHMETIC = {op: f"f{op} contract {REAL}" for op in ("add", "sub", "mul")}


@dataclass(frozen=True)
class Loop:
    """A pass over an item's rows. `state` starts at `initial`, and each row replaces it by `update`.

    `update` and `emitted` may use the item's inputs, the row's `columns` and the state before the row.
    A kernel's outputs see the state after the last row. While `again` is above zero, the same row is taken once more.
    In place of emitting or repeating, a loop may be followed by a pass `back` over the same rows, the last first. That
    has a state of its own, and sees the first loop's state before each row. Or it may have `added`: a place in an
    array, and what each row adds there.
    """

    columns: Sequence[Term]
    state: Sequence[Term] = ()
    initial: Sequence[Term] = ()
    update: Sequence[Term] = ()
    emitted: Sequence[Term] = ()
    again: Term | None = None
    back: "Loop | None" = None
    added: Sequence[Term] = ()
    is_brief: bool = False  # True if it will run too little to repay any care in compiling it.

    @cached_property
    def body(self) -> list[Term]:
        """All that a row computes, in order."""
        return _last_first([*self.update, *self.emitted, *self.added, *filter(None, [self.again])])


def assembly(inputs: Sequence[Sequence[Term]], outputs: Sequence[Term], loop: Loop | None) -> str:
    """The text of `void kernel(i64* header)`.

    The header holds the first item and the one after the last; the repeat, length and width of each input array, and of
    the spans of rows; then the NumPy objects of the outputs, the emitted rows (or room for a loop's states), the
    inputs, spans and rows.
    """
    return _Writer(inputs, outputs, loop).text()


def _last_first(outputs: Sequence[Term]) -> list[Term]:
    """The highest derivatives come last, and starting with them computes each value close to where it is used."""
    return ordered(reversed(outputs))


def _cost(term: Term) -> int:
    return 20 if term.op in FUNCTIONS and term.op != "abs" else 1


class _Writer(Transfers):
    def __init__(self, inputs: Sequence[Sequence[Term]], outputs: Sequence[Term], loop: Loop | None) -> None:
        super().__init__(len(inputs) + (loop is not None))
        self.inputs, self.outputs, self.loop = inputs, outputs, loop
        self.used: set[str] = set()
        self.shelves: list[str] = []
        self.constants: dict[float, str] = {}
        self.real_items = "undef"

    def compute(self, terms: Iterable[Term]) -> None:
        names, lines, put, loop = self.names, self.lines, self.put, self.loop
        self.squares.clear()
        new = [term for term in terms if term not in names]
        is_large = len(new) > MOST_SPILLED or bool(loop and (loop.is_brief or len(loop.body) > MOST_SPILLED))
        for term in self.shelving(new) if len(new) > MOST_SPILLED else new:
            if (op := term.op) in _ARITHMETIC:
                a, b = term.args
                left = self.stored(a.value) if is_large and a.op == "constant" else names[a]
                right = self.stored(b.value) if is_large and b.op == "constant" else names[b]
                lines.append(f"{(name := f'%{len(lines)}')} = {_ARITHMETIC[op]} {left}, {right}")
                names[term] = name
                continue
            args = [names[each] for each in term.args]
            if op == "constant":
                names[term] = splat(term.value)
            elif op == "variable":
                self.part(is_large)
                names[term] = self.read(term)
                self.part(is_large)
            elif op == "element":
                (offset, stride), indices = term.value, self.lanes(put(f"fptosi {REAL} {args[0]} to {INDEX}"))
                rows = zip(self.places[MORE][0], indices)
                places = [put(f"getelementptr [{stride} x double], ptr {row}, i64 {index}") for row, index in rows]
                names[term] = self.load(places, offset)
            elif op == "inv":
                names[term] = put(f"fdiv {REAL} {self.stored(1.0) if is_large else splat(1)}, {args[0]}")
            elif op == "where":
                self.part(is_large)
                test = put(f"fcmp ogt {REAL} {args[0]}, zeroinitializer")
                names[term] = put(f"select {MASK} {test}, {REAL} {args[1]}, {REAL} {args[2]}")
                self.part(is_large)
            else:
                self.used.add(op)
                names[term] = put(f"call {REAL} @{name_of(op)}({REAL} {args[0]})")
        self.part(is_large)

    def stored(self, number: float) -> str:
        """A constant, read from memory: LLVM's quick selector gives up a block that has one as an operand."""
        if number not in self.constants:
            place = self.constants[number] = f"%constant{len(self.constants)}"
            self.shelves += [f"{place} = alloca {REAL}", f"store {REAL} {splat(number)}, ptr {place}"]
        return self.put(f"load {REAL}, ptr {self.constants[number]}")

    def part(self, is_wanted: bool) -> None:
        """Begin a new block. LLVM's quick selector takes only blocks that have nothing but plain arithmetic."""
        if is_wanted:
            self.lines += [f"br label %part{len(self.lines)}", f"part{len(self.lines)}:"]

    def shelving(self, terms: Sequence[Term]) -> Iterator[Term]:
        """The terms, with each value that is needed much later kept in a place that is used again afterwards.

        Unoptimised, LLVM gives every value a place of its own, and a large kernel then waits for memory.
        """
        last = {each: position for position, term in enumerate(terms) for each in term.args}
        shelves: dict[Term, str] = {}
        touched: dict[Term, int] = {}
        free: list[str] = []
        for position, term in enumerate(terms):
            for each in term.args:
                if each in shelves:
                    if position - touched[each] > SOON:
                        self.names[each] = self.put(f"load {REAL}, ptr {shelves[each]}")
                    touched[each] = position
                    if last[each] == position:
                        free.append(shelves.pop(each))
            yield term
            if term.args and last.get(term, 0) - position > SOON:
                if not free:
                    free.append(f"%shelf{len(self.shelves)}")
                    self.shelves.append(f"{free[-1]} = alloca {REAL}")
                shelves[term], touched[term] = free.pop(), position
                self.lines.append(f"store {REAL} {self.names[term]}, ptr {shelves[term]}")

    def rows(self, loop: Loop, items: Sequence[str]) -> None:
        spans = self.item_addresses(len(self.inputs), items)
        first, stop = self.load(spans, 0, "i64"), self.load(spans, 1, "i64")
        varying = self.begin("ahead", loop, [], first, "0")
        live = self.put(f"icmp slt {INDEX} %ahead.row, {stop}")
        going = self.put(f"icmp ne i{LANES} {self.put(f'bitcast {MASK} {live} to i{LANES}')}, 0")
        self.lines += [f"br i1 {going}, label %ahead.body, label %ahead.after", "ahead.body:"]
        for state, place in zip(loop.state, self.kept(loop, "%ahead.turn") if loop.back else ()):
            self.lines.append(f"store {REAL} {self.names[state]}, ptr {place}, align 8")
        self.turn("ahead", loop, live, 1)
        self.forget(varying - set(loop.state))
        if loop.back:
            # A lane with fewer rows has gone on counting, so it joins in when its last row comes round.
            self.forget(loop.state)
            last = self.put(f"sub {INDEX} %ahead.row, {whole(1)}"), self.put("sub i64 %ahead.turn, 1")
            varying = self.begin("back", loop.back, loop.state, *last)
            self.lines += [
                f"br i1 {self.put('icmp sge i64 %back.turn, 0')}, label %back.body, label %back.after",
                "back.body:",
            ]
            for state, place in zip(loop.state, self.kept(loop, "%back.turn")):
                self.names[state] = self.put(f"load {REAL}, ptr {place}, align 8")
            self.turn("back", loop.back, self.put(f"icmp slt {INDEX} %back.row, {stop}"), -1)
            self.forget(varying - set(loop.back.state))

    def forget(self, terms: Iterable[Term]) -> None:
        for term in terms:
            self.names.pop(term, None)

    def kept(self, loop: Loop, turn: str) -> list[str]:
        """The places of the state before a turn."""
        base, slots = self.data(-1), len(loop.state)
        return [self.put(f"getelementptr [{slots} x {REAL}], ptr {base}, i64 {turn}, i64 {k}") for k in range(slots)]

    def begin(self, name: str, loop: Loop, others: Sequence[Term], row: str, turn: str) -> set[Term]:
        """What no row changes, and the head of the loop. Gives the terms that the rows, or the `others`, do change."""
        body, self.first_turn = loop.body, turn
        varying = dependents(body, [*loop.columns, *loop.state, *others])
        self.compute(ordered(loop.initial))
        self.compute(term for term in body if term not in varying)
        self.lines += [f"br label %{name}.before", f"{name}.before:", f"br label %{name}.test", f"{name}.test:"]
        starts = {"row": (INDEX, row), "turn": ("i64", turn)}
        starts |= {f"state{slot}": (REAL, self.names[each]) for slot, each in enumerate(loop.initial)}
        for key, (kind, start) in starts.items():
            self.lines.append(
                f"%{name}.{key} = phi {kind} [{start}, %{name}.before], [%{name}.next.{key}, %{name}.end]"
            )
        self.names |= {state: f"%{name}.state{slot}" for slot, state in enumerate(loop.state)}
        return varying

    def remember(self, name: str, loop: Loop) -> None:
        """What only one column changes, as a step's length does a flow, is kept for as long as that column repeats."""
        body = [term for term in loop.body if term not in self.names]
        # The one column that a term depends on; MORE if there are several, or a state.
        sources = {each: each for each in loop.columns} | dict.fromkeys((*loop.state, *(self.loop or loop).state), MORE)
        parts: dict[Term, list[Term]] = {}
        for term in body:
            for source in map(sources.__getitem__, filter(sources.__contains__, term.args)):
                if sources.setdefault(term, source) is not source:
                    sources[term] = MORE
            if sources[term] is not MORE:
                parts.setdefault(sources[term], []).append(term)
        column = max(parts, key=lambda each: sum(map(_cost, parts[each])), default=None)
        if column is None or sum(map(_cost, parts[column])) < LEAST_REMEMBERED:
            return
        inner, roots = set(parts[column]) - {column}, {*loop.update, *loop.emitted, *loop.added, loop.again}
        needed = roots.union(*(term.args for term in body if term not in inner))
        kept = [column, *(each for each in parts[column] if each in inner and each in needed)]
        if 3 * len(kept) > sum(map(_cost, inner)):
            return
        self.compute([column])
        self.shelves += [f"%{name}.kept{k} = alloca {REAL}" for k in range(len(kept))]
        differs = self.put(f"fcmp une {REAL} {self.names[column]}, {self.put(f'load {REAL}, ptr %{name}.kept0')}")
        differs = self.put(f"icmp ne i{LANES} {self.put(f'bitcast {MASK} {differs} to i{LANES}')}, 0")
        is_first = self.put(f"icmp eq i64 %{name}.turn, {self.first_turn}")
        self.lines += [f"br i1 {self.put(f'or i1 {differs}, {is_first}')}, label %{name}.anew, label %{name}.known"]
        self.lines.append(f"{name}.anew:")
        self.compute(parts[column])
        self.lines += [f"store {REAL} {self.names[each]}, ptr %{name}.kept{k}" for k, each in enumerate(kept)]
        self.lines += [f"br label %{name}.known", f"{name}.known:"]
        self.names |= {each: self.put(f"load {REAL}, ptr %{name}.kept{k}") for k, each in enumerate(kept)}

    def turn(self, name: str, loop: Loop, live: str, direction: int) -> None:
        """One row. A lane that has none reads row 0, keeps its state, and emits to the spare row at index -1."""
        row, stride = f"%{name}.row", whole(direction)
        reading = self.put(f"select {MASK} {live}, {INDEX} {row}, {INDEX} zeroinitializer")
        addresses = self.addresses(self.data(self.arrays), self.lanes(reading), len(loop.columns))
        self.places |= {term: (addresses, loop.columns, column) for column, term in enumerate(loop.columns)}
        if not loop.is_brief:
            self.remember(name, loop)
        self.compute(loop.body)
        if loop.emitted:
            writing = self.put(f"select {MASK} {live}, {INDEX} {row}, {INDEX} {whole(-1)}")
            self.store(self.addresses(self.data(-1), self.lanes(writing), len(loop.emitted)), loop.emitted)
        if loop.added:
            adds = self.put(f"and {MASK} {live}, {self.real_items}")  # Lanes that repeat the last item must not add.
            place, amount = (
                self.put(f"select {MASK} {adds}, {REAL} {self.names[each]}, {REAL} {splat(0)}") for each in loop.added
            )
            places = self.addresses(self.data(-1), self.lanes(self.put(f"fptosi {REAL} {place} to {INDEX}")), 1)
            for lane, address in enumerate(places):  # One by one, since lanes may share a place.
                old, new = (
                    self.put(f"load double, ptr {address}"),
                    self.put(f"extractelement {REAL} {amount}, i32 {lane}"),
                )
                self.lines.append(f"store double {self.put(f'fadd double {old}, {new}')}, ptr {address}")
        for slot, update in enumerate(loop.update):
            choice = f"select {MASK} {live}, {REAL} {self.names[update]}, {REAL} %{name}.state{slot}"
            self.lines.append(f"%{name}.next.state{slot} = {choice}")
        if loop.again:
            stays = self.put(f"fcmp ogt {REAL} {self.names[loop.again]}, zeroinitializer")
            stride = self.put(f"select {MASK} {stays}, {INDEX} zeroinitializer, {INDEX} {stride}")
        self.lines.append(f"%{name}.next.row = add {INDEX} {row}, {stride}")
        self.lines += [
            f"%{name}.next.turn = add i64 %{name}.turn, {direction}",
            f"br label %{name}.end",
            f"{name}.end:",
            f"br label %{name}.test",
            f"{name}.after:",
        ]

    def text(self) -> str:
        first, count = self.header(0), self.header(1)
        last = self.put(f"sub i64 {count}, 1")
        self.lines += ["br label %items", "items:", f"%item = phi i64 [{first}, %entry], [%following, %end]"]
        items = []
        for lane in range(LANES):  # Lanes past the last item repeat it.
            item = self.put(f"add i64 %item, {lane}")
            is_real = self.put(f"icmp slt i64 {item}, {count}")
            items.append(self.put(f"select i1 {is_real}, i64 {item}, i64 {last}"))
            self.real_items = self.put(f"insertelement {MASK} {self.real_items}, i1 {is_real}, i32 {lane}")
        for array, terms in enumerate(self.inputs):
            if terms:
                addresses = self.item_addresses(array, items)
                self.places |= {term: (addresses, terms, column) for column, term in enumerate(terms)}
        if self.loop is not None:
            self.rows(self.loop, items)
        self.compute(_last_first(self.outputs))
        self.store(self.addresses(self.data(-2), items, len(self.outputs)), self.outputs)
        self.lines += ["br label %end", "end:", f"%following = add i64 %item, {LANES}"]
        self.lines += [f"%more = icmp slt i64 %following, {count}", "br i1 %more, label %items, label %done"]
        self.lines += ["done:", "ret void", "}"]
        self.lines += definitions(self.used)
        # Unaligned, each spilled vector would straddle two lines of the cache. Without the probe, a large frame would
        # call a routine of the compiler's own runtime under Windows.
        head = f'define void @kernel(ptr %header) nounwind alignstack({8 * LANES}) "probe-stack"="inline-asm" {{'
        return "\n".join([head, "entry:", *self.shelves, *self.lines])
