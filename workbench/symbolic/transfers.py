"""LLVM assembly that finds a kernel's arrays, and moves numbers between their rows and the lanes of its vectors."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from workbench.symbolic.processor import LANES
from workbench.symbolic.term import MORE, Term
from workbench.symbolic.vector_functions import INDEX, REAL

# Where NumPy's C interface keeps an array's address. Asking Python for it would take longer than most kernels run.
DATA = object.__basicsize__
# Masks that interleave the first halves of two vectors, and the second halves.
_ZIPS = [
    f"<{LANES} x i32> <{', '.join(f'i32 {half + lane // 2 + lane % 2 * LANES}' for lane in range(LANES))}>"
    for half in (0, LANES // 2)
]


class Transfers:
    """Each method appends to `lines`, and gives the names of its results. `assembly` tells what the header holds."""

    def __init__(self, arrays: int) -> None:
        self.arrays = arrays
        self.lines: list[str] = []
        self.names: dict[Term, str] = {}
        self.places: dict[Term, tuple[list[str], Sequence[Term], int]] = {}  # An array's rows, its columns, and which.
        self.squares: dict[tuple[str, int], Sequence[str]] = {}  # Those read in this stretch of straight code.

    def put(self, instruction: str) -> str:
        name = f"%{len(self.lines)}"  # LLVM reads numbers twice as fast as names.
        self.lines.append(f"{name} = {instruction}")
        return name

    def header(self, position: int, kind: str = "i64") -> str:
        return self.put(f"load {kind}, ptr {self.put(f'getelementptr i64, ptr %header, i64 {position}')}")

    def data(self, position: int) -> str:
        """The address of an array's numbers: -2 is the outputs, -1 the emitted rows, 0 the first input."""
        array = self.header(4 + 3 * self.arrays + position, "ptr")
        return self.put(f"load ptr, ptr {self.put(f'getelementptr i8, ptr {array}, i64 {DATA}')}")

    def addresses(self, base: str, indices: Iterable[str], width: int) -> list[str]:
        return [self.put(f"getelementptr [{width} x double], ptr {base}, i64 {index}") for index in indices]

    def item_addresses(self, array: int, items: Sequence[str]) -> list[str]:
        repeat, length, width = (self.header(3 * array + k) for k in (2, 3, 4))
        quotient = self.put(f"udiv i64 {items[0]}, {repeat}")
        rows, turn = [self.put(f"urem i64 {quotient}, {length}")], self.put(f"urem i64 {items[0]}, {repeat}")
        for before, item in pairwise(items):  # Counting on is quicker than dividing again.
            turn = self.put(f"add i64 {turn}, {self.put(f'sub i64 {item}, {before}')}")
            wraps = self.put(f"icmp eq i64 {turn}, {repeat}")
            turn = self.put(f"select i1 {wraps}, i64 0, i64 {turn}")
            row = self.put(f"add i64 {rows[-1]}, {self.put(f'zext i1 {wraps} to i64')}")
            rows.append(self.put(f"select i1 {self.put(f'icmp eq i64 {row}, {length}')}, i64 0, i64 {row}"))
        return self.addresses(self.data(array), [self.put(f"mul i64 {row}, {width}") for row in rows], 1)

    def load(self, addresses: Sequence[str], column: int, kind: str = "double") -> str:
        vector = "undef"
        for lane, address in enumerate(addresses):
            value = self.put(f"load {kind}, ptr {self.put(f'getelementptr {kind}, ptr {address}, i64 {column}')}")
            vector = self.put(f"insertelement <{LANES} x {kind}> {vector}, {kind} {value}, i32 {lane}")
        return vector

    def store(self, addresses: Sequence[str], terms: Sequence[Term]) -> None:
        """A square of columns at a time, and the rest one by one."""
        names, squared = [self.names[each] for each in terms], len(terms) // LANES * LANES
        for column in range(0, squared, LANES):
            for address, vector in zip(addresses, self.transposed(names[column : column + LANES])):
                self.lines.append(f"store {REAL} {vector}, ptr {self.offset(address, column)}, align 8")
        for column in range(squared, len(terms)):
            for lane, address in enumerate(addresses):
                value = self.put(f"extractelement {REAL} {names[column]}, i32 {lane}")
                self.lines.append(f"store double {value}, ptr {self.offset(address, column)}")

    def offset(self, address: str, column: int) -> str:
        return self.put(f"getelementptr double, ptr {address}, i64 {column}")

    def transposed(self, vectors: Sequence[str]) -> Sequence[str]:
        """Each perfect shuffle moves one bit of a number's lane into that of its vector."""
        for _ in range(LANES.bit_length() - 1):
            pairs = list(zip(vectors, vectors[LANES // 2 :]))
            vectors = [
                self.put(f"shufflevector {REAL} {a}, {REAL} {b}, {zipped}") for a, b in pairs for zipped in _ZIPS
            ]
        return vectors

    def read(self, term: Term) -> str:
        """A variable, and with it the others of its square of columns if that is whole."""
        addresses, columns, column = self.places[term]
        first = column // LANES * LANES
        if len(square := columns[first : first + LANES]) < LANES or MORE in square:
            return self.load(addresses, column)
        if (key := (addresses[0], first)) not in self.squares:
            rows = [self.put(f"load {REAL}, ptr {self.offset(address, first)}, align 8") for address in addresses]
            self.squares[key] = self.transposed(rows)
        return self.squares[key][column - first]

    def lanes(self, vector: str) -> list[str]:
        return [self.put(f"extractelement {INDEX} {vector}, i32 {lane}") for lane in range(LANES)]
