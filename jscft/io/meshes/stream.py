"""Records in bytes or in a list of numbers, read alike. Every count is checked against what the file holds."""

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
_WINDOW = 1 << 18

Positions = Int[np.ndarray, " records"]


def byte_limit() -> int:
    """Reading takes several times the size of the data, so a small machine has a lower limit."""
    return min(MAX_BYTES, memory_limit() // 4)


def require_bytes(count: float) -> None:
    if count > byte_limit():
        raise InputError(
            f"The file holds too much data: the limit is {byte_limit() / 1e9:.3g} GB after decompression on this "
            "machine. Decimate the mesh, or export its surface alone."
        )


def whole(values: Shaped[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    """Counts or tags as integers; what cannot be one becomes -1, which every caller refuses."""
    with np.errstate(invalid="ignore"):
        valid = (values >= 0) & (values < 2**53)
        if values.dtype.kind == "f":
            valid &= values == np.floor(values)
        return np.where(valid, values.astype(np.int64), -1)


class Stream:
    """A position in binary data, or in parsed text, where every value is one wide whatever its type."""

    def __init__(
        self, data: bytes | Shaped[np.ndarray, " numbers"], position: int = 0, order: str = "<"
    ) -> None:
        self.data, self.position, self.order = data, position, order

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def width(self, kind: str) -> int:
        return np.dtype(kind).itemsize if isinstance(self.data, bytes) else 1

    def at(self, positions: Int[np.ndarray, "*shape"], kind: str) -> Shaped[np.ndarray, "*shape"]:
        """The values that start at these positions. Those beyond the end are arbitrary."""
        count = len(self.data) - self.width(kind) + 1
        if count <= 0:
            return np.zeros(positions.shape)
        values: Any = self.data
        if isinstance(values, bytes):
            values = np.ndarray(count, self.order + kind, values, strides=(1,))
        return values[positions.clip(0, count - 1)]

    def sizes_at(self, positions: Positions, kind: str) -> Int[np.ndarray, " records"]:
        """Lengths of lists. One that makes no sense reaches beyond the end."""
        sizes = whole(self.at(positions, kind))
        return np.where((sizes < 0) | (sizes > len(self.data)), len(self.data), sizes)

    def points_at(self, positions: Positions, kind: str) -> Float[np.ndarray, "records 3"]:
        return self.at(positions[:, None] + self.width(kind) * np.arange(3), kind)

    def fixed(self, count: int, width: int, what: str) -> Positions:
        """Pass over records of one width, and return where each starts."""
        if not 0 <= count * max(width, 1) <= self.left:
            raise truncated(f"it ends before its {what} do")
        self.position += count * width
        return self.position - width * np.arange(count, 0, -1)

    def take(self, count: int, kind: str, what: str) -> Shaped[np.ndarray, " count"]:
        return self.at(self.fixed(count, self.width(kind), what), kind)

    def integers(self, count: int, kind: str, what: str) -> list[int]:
        return whole(self.take(count, kind, what)).tolist()

    def records(
        self, count: int | None, end_of: Callable[[Positions], Positions], what: str
    ) -> Positions:
        """Pass over records whose width depends on their content, or over all that are left, and return their starts.

        `end_of` tells where a record would end if one started at each of many positions.
        """
        found, missing = [np.empty(0, np.int64)], self.left if count is None else count
        while missing > 0 and self.left > 0:
            starts = self._run(missing, end_of)
            found.append(starts)
            missing, self.position = missing - len(starts), int(end_of(starts[-1:])[0])
        if self.left < 0 or (count is not None and missing):
            raise truncated(f"it ends before its {what} do")
        return np.concatenate(found)

    def _run(self, most: int, end_of: Callable[[Positions], Positions]) -> Positions:
        """Some of the next records, without a loop over them."""
        width = int(end_of(np.array([self.position]))[0]) - self.position
        starts = self.position + width * np.arange(
            max(1, min(most, self.left // width, _WINDOW // 4))
        )
        if np.array_equal(end_of(starts), starts + width):
            return starts
        # Widths vary: link every position to the end of its record, and let a graph search follow the chain.
        size = min(_WINDOW, self.left)
        links = (end_of(self.position + np.arange(size)) - self.position).clip(max=size)
        graph = csr_array(
            (np.ones(size), links, np.r_[: size + 1, size]), shape=(size + 1, size + 1)
        )
        return self.position + breadth_first_order(graph, 0, return_predecessors=False)[:-1][
            :most
        ].astype(np.int64)

    def lists(
        self, count: int, what: str
    ) -> tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " count"]]:
        """The entries and the lengths of lists of 32-bit integers that each follow their length."""
        width = self.width("i4")
        starts = self.records(count, lambda at: at + width * (1 + self.sizes_at(at, "i4")), what)
        sizes = self.sizes_at(starts, "i4")
        return self.at(spans(starts + width, sizes, width), "i4"), sizes
