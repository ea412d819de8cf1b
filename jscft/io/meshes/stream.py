"""Records in bytes or in a list of numbers, read alike.

Every count is checked against what the file holds before anything is allocated. A `kind` is one of
NumPy's codes for a type, such as "i4", and `what` names the data in the message of a failure.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from jscft.core.errors import InputError
from jscft.core.memory import memory_limit
from jscft.geometry.repair.soup import spans
from jscft.io.meshes.text import truncated

MAX_BYTES = 8_000_000_000  # of a file, and of all that it decompresses to
_WINDOW = 1 << 18  # positions that are searched for records at once
_LARGEST_EXACT = 2**53  # above it, floats skip whole numbers

# The names of types that PLY and both of VTK's formats share.
SIZED_KINDS = {
    "int8": "i1",
    "int16": "i2",
    "int32": "i4",
    "int64": "i8",
    "uint8": "u1",
    "uint16": "u2",
    "uint32": "u4",
    "uint64": "u8",
    "float32": "f4",
    "float64": "f8",
}

Positions = Int[np.ndarray, " records"]
EndOf = Callable[[Positions], Positions]  # where a record would end, if one began at each position
# The entries of lists that are stored end to end, and the size of each list.
Lists = tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " lists"]]


def byte_limit() -> int:
    """The most data that a file may hold. Reading takes several times as much memory."""
    return min(MAX_BYTES, memory_limit() // 4)


def require_bytes(count: float) -> None:
    """Refuse more data than `byte_limit`."""
    if count > byte_limit():
        raise InputError(
            f"The file holds too much data: the limit is {byte_limit() / 1e9:.3g} GB after "
            "decompression on this machine. Decimate the mesh, or export its surface alone."
        )


def whole(values: Shaped[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    """Counts or tags as integers; what cannot be one becomes -1, which every caller refuses."""
    with np.errstate(invalid="ignore"):
        is_valid = (values >= 0) & (values < _LARGEST_EXACT)
        if values.dtype.kind == "f":
            is_valid &= values == np.floor(values)
        return np.where(is_valid, values.astype(np.int64), -1)


class Stream:
    """A position in binary data, or in parsed text, where a value of any kind is one wide.

    The methods whose names end in `at` only look. The others move the position past what they read.
    """

    def __init__(
        self, data: bytes | Shaped[np.ndarray, " numbers"], position: int = 0, order: str = "<"
    ) -> None:
        self.data = data
        self.position = position
        self.order = order  # of the bytes in a value

    @property
    def left(self) -> int:
        """The bytes or numbers after the position; negative beyond the end."""
        return len(self.data) - self.position

    def width(self, kind: str) -> int:
        """How far one value moves the position."""
        return np.dtype(kind).itemsize if isinstance(self.data, bytes) else 1

    def at(self, positions: Int[np.ndarray, "*shape"], kind: str) -> Shaped[np.ndarray, "*shape"]:
        """The values that start at these positions. Those beyond the end are arbitrary."""
        count = len(self.data) - self.width(kind) + 1
        if count <= 0:
            return np.zeros(positions.shape)
        values: Any = self.data
        if isinstance(values, bytes):  # a view in which a value starts at every byte
            values = np.ndarray(count, self.order + kind, values, strides=(1,))
        return values[positions.clip(0, count - 1)]

    def sizes_at(self, positions: Positions, kind: str) -> Int[np.ndarray, " records"]:
        """Sizes of lists. One that makes no sense is made to reach beyond the end."""
        sizes = whole(self.at(positions, kind))
        return np.where((sizes < 0) | (sizes > len(self.data)), len(self.data), sizes)

    def points_at(self, positions: Positions, kind: str) -> Float[np.ndarray, "records 3"]:
        """The three coordinates that start at each position."""
        return self.at(positions[:, None] + self.width(kind) * np.arange(3), kind)

    def lists_at(self, positions: Positions, size_kind: str = "i4", kind: str = "i4") -> Lists:
        """The lists that start, with their size, at these positions."""
        sizes = self.sizes_at(positions, size_kind)
        entries = spans(positions + self.width(size_kind), sizes, self.width(kind))
        return self.at(entries, kind), sizes

    def list_ends_at(self, positions: Positions) -> Positions:
        """Where lists of 32-bit values end that start, with their size, at these positions."""
        return positions + self.width("i4") * (1 + self.sizes_at(positions, "i4"))

    def equal_records(self, count: int, width: int, what: str) -> Positions:
        """Pass over records of one width, and return where each starts."""
        if not 0 <= count * max(width, 1) <= self.left:
            raise truncated(f"it ends before its {what} do")
        self.position += count * width
        return self.position - width * np.arange(count, 0, -1)

    def take(self, count: int, kind: str, what: str) -> Shaped[np.ndarray, " count"]:
        """The next values."""
        return self.at(self.equal_records(count, self.width(kind), what), kind)

    def integers(self, count: int, kind: str, what: str) -> list[int]:
        """The next values, as `whole` makes them."""
        return whole(self.take(count, kind, what)).tolist()

    def integer(self, kind: str, what: str) -> int:
        """The next value, as `whole` makes it."""
        return self.integers(1, kind, what)[0]

    def lists(self, count: int, what: str) -> Lists:
        """The next lists of 32-bit integers, each of which follows its size."""
        return self.lists_at(self.records(count, self.list_ends_at, what))

    def records(self, count: int, end_of: EndOf, what: str) -> Positions:
        """Pass over records whose width depends on their content, and return where each starts."""
        starts = self.records_up_to(count, end_of, what)
        if len(starts) != count:
            raise truncated(f"it ends before its {what} do")
        return starts

    def records_up_to(self, most: int, end_of: EndOf, what: str) -> Positions:
        """Like `records`, but the data may end after any whole record."""
        found = [np.empty(0, np.int64)]
        while most > 0 and self.left > 0:
            starts = self._some_records(most, end_of)
            found.append(starts)
            most -= len(starts)
            self.position = int(end_of(starts[-1:])[0])
        if self.left < 0:
            raise truncated(f"it ends before its {what} do")
        return np.concatenate(found)

    def _some_records(self, most: int, end_of: EndOf) -> Positions:
        """The starts of at least one of the next records, found without a loop over them."""
        # Usually they are all as wide as the first.
        width = int(end_of(np.array([self.position]))[0]) - self.position
        count = max(1, min(most, self.left // width, _WINDOW // 4))
        starts = self.position + width * np.arange(count)
        if np.array_equal(end_of(starts), starts + width):
            return starts
        return self._chain_of_records(end_of)[:most]

    def _chain_of_records(self, end_of: EndOf) -> Positions:
        """Link each position of a window to its record's end, and let a graph search follow."""
        size = min(_WINDOW, self.left)
        ends = end_of(self.position + np.arange(size)) - self.position
        links = ends.clip(max=size)  # one last node stands for all that lies beyond the window
        row_starts = np.append(np.arange(size + 1), size)  # one link a position; none from the last
        graph = csr_array((np.ones(size), links, row_starts), shape=(size + 1, size + 1))
        chain = breadth_first_order(graph, 0, return_predecessors=False)
        return self.position + chain[:-1].astype(np.int64)
