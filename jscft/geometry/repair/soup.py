"""Faces as a file or a user gives them, before any clean-up."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt64

from jscft.core.errors import InputError
from jscft.geometry.mesh import place

MAX_COORDINATE = 1e30  # fourth powers of lengths must not overflow
_HASH_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93)  # odd, with well mixed bits

Polygons = Int[np.ndarray, "polygons corners"]
Arcs = tuple[Int[np.ndarray, "arcs 2"], Float[np.ndarray, "arcs 3"]]


@dataclass
class Soup:
    """Polygons in blocks of equal size, with indices that are in range but no other promise.

    Attributes:
        vertices: The coordinates, used or not.
        faces: The surface's polygons.
        walls: Every face of every volume cell.
        arcs: The ends and the midpoints of curved edges.
        notes: A sentence for each thing that has been done to them so far.
    """

    vertices: Float[np.ndarray, "vertices 3"]
    faces: list[Polygons] = field(default_factory=list)
    walls: list[Polygons] = field(default_factory=list)
    arcs: list[Arcs] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def join(soups: list[Soup]) -> Soup:
    """Several pieces as one, not yet welded."""
    whole = Soup(np.concatenate([np.empty((0, 3))] + [soup.vertices for soup in soups]))
    start = 0
    for soup in soups:
        whole.faces += [block + start for block in soup.faces]
        whole.walls += [block + start for block in soup.walls]
        whole.arcs += [(ends + start, middle) for ends, middle in soup.arcs]
        whole.notes += soup.notes
        start += len(soup.vertices)
    return whole


def spans(
    starts: Int[np.ndarray, " runs"], sizes: Int[np.ndarray, " runs"], step: int = 1
) -> Int[np.ndarray, " all"]:
    """The concatenation of `start + step * arange(size)` over all runs."""
    earlier = np.cumsum(sizes) - sizes
    return np.repeat(starts - step * earlier, sizes) + step * np.arange(sizes.sum())


def by_size(
    indices: Int[np.ndarray, " all"], sizes: Int[np.ndarray, " polygons"]
) -> list[Polygons]:
    """Sort polygons that are stored end to end into blocks of equal size."""
    starts = np.cumsum(sizes) - sizes
    return [indices[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def checked_indices(
    indices: Shaped[np.ndarray, " all"],
    sizes: Int[np.ndarray, " faces"],
    count: int,
    noun: str = "Face",
) -> Int[np.ndarray, " all"]:
    """Indices as integers, if each of them names one of `count` vertices."""
    bad = ~((indices >= 0) & (indices < count))
    if indices.dtype.kind == "f":
        bad |= indices != np.floor(indices)
    if bad.any():
        first = int(bad.argmax())
        face = np.searchsorted(np.cumsum(sizes), first, side="right") + 1
        raise InputError(
            f"{noun} {face} of {len(sizes)} has the vertex index {indices[first]:.12g}, which is "
            f"out of range: the {count} vertices have whole numbers from 0. Check for indices that "
            "start at 1, or missing vertices."
        )
    return indices.astype(np.int64, copy=False)


def as_points(vertices: Any) -> Float[np.ndarray, "vertices 3"]:
    """Coordinates as 64-bit floats, with z = 0 added to planar ones."""
    try:
        points = np.asarray(vertices)
        if points.dtype.kind == "c":
            raise TypeError("they are complex")
        with np.errstate(invalid="ignore"):
            points = points.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The vertices must be an array of real numbers of shape (n, 3) or (n, 2): {error}"
        ) from None
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"The vertices must have the shape (n, 3) or (n, 2), not {points.shape}.")
    return points if points.shape[1] == 3 else np.pad(points, [(0, 0), (0, 1)])


def require_finite(vertices: Float[np.ndarray, "vertices 3"], used: Any) -> None:
    """Refuse coordinates that cannot be computed with, among the vertices that `used` indexes."""
    bad = np.zeros(len(vertices), bool)
    bad[used] = ~(np.abs(vertices) <= MAX_COORDINATE).all(axis=1)[used]
    if bad.any():
        first = bad.argmax()
        raise InputError(
            f"Vertex {first + 1} of {len(vertices)} is at {place(vertices[first])}: coordinates "
            f"must be finite (no NaN or infinity) and below {MAX_COORDINATE:g}. Remove that vertex "
            "and its faces."
        )


def group_rows(rows: Shaped[np.ndarray, "rows columns"]) -> Int[np.ndarray, " rows"]:
    """For each row of 64-bit numbers, the index of the first row equal to it."""
    if not len(rows):
        return np.empty(0, np.int64)
    bits = (rows + 0).view(np.uint64)  # the sum turns -0.0 into 0.0
    # Sorting one hash a row is many times faster than sorting the rows.
    first = _first_equal(_hash_rows(bits))
    if np.array_equal(bits[first], bits):
        return first
    # Two hashes collided.
    _, index, inverse = np.unique(bits, axis=0, return_index=True, return_inverse=True)
    return index[inverse.ravel()]


def _hash_rows(bits: UInt64[np.ndarray, "rows columns"]) -> UInt64[np.ndarray, " rows"]:
    hashes = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        hashes ^= column
        for multiplier in _HASH_MULTIPLIERS:
            hashes ^= hashes >> np.uint64(32)
            hashes *= np.uint64(multiplier)
    return hashes


def _first_equal(values: UInt64[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """For each value, the first index of it. `np.unique` would need a slower, stable sort."""
    order = np.argsort(values)
    values = values[order]
    run_starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    run_lengths = np.diff(run_starts, append=len(values))
    first = np.empty(len(values), np.int64)
    first[order] = np.repeat(np.minimum.reduceat(order, run_starts), run_lengths)
    return first


def side_ends(polygons: Polygons) -> Int[np.ndarray, "sides 2"]:
    """The two ends of every side."""
    return np.stack([polygons.ravel(), np.roll(polygons, -1, axis=1).ravel()], axis=1)
