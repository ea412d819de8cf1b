"""Finding the vertices that are one point of the surface."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jscft.geometry.mesh import Points, edge_keys, label_components
from jscft.geometry.repair.soup import Polygons, group_rows, side_ends

# How far apart two copies of a point may be, over its coordinates, in 32 and in 64 bits.
_SINGLE = 4 * float(np.finfo(np.float32).eps)
_DOUBLE = 1e-12
_DIAGONAL = 1.8  # a decimal step along each axis: a little over √3

_OF_LONGEST_EDGE = 0.01  # no vertex moves by more than this part of its longest edge
_OF_SHORTEST_EDGE = 0.25  # nor of its shortest, among those that rounding cannot explain
_OF_EXTENT = 1e-3  # a coarser decimal step is taken for round numbers, not for rounding
_NEIGHBOURS = 8  # larger clusters are joined through chains of neighbours

Labels = Int[np.ndarray, " vertices"]
Sides = Int[np.ndarray, "sides 2"]


def coincident(vertices: Points, blocks: list[Polygons], solid: bool) -> Labels:
    """For each vertex, the first one at the same place.

    Equal coordinates always match. Coordinates that differ by rounding match only on open edges,
    where a seam can be. Between the blocks of a `solid` a seam can be anywhere.
    """
    labels = group_rows(vertices)
    sides = np.concatenate([side_ends(labels[block]) for block in blocks])
    ends = sides.ravel() if solid else _open_ends(sides)
    is_loose = np.bincount(ends, minlength=len(vertices)) > 0
    loose = np.flatnonzero(is_loose)
    if len(loose) < 2:
        return labels
    reach = _reach(vertices, loose, sides[is_loose[sides].any(axis=1)])
    pairs = _within_reach(vertices[loose], reach)
    merged = np.arange(len(vertices))
    merged[loose] = loose[_first_connected(len(loose), pairs)]
    return merged[labels]


def along_seams(labels: Labels, blocks: list[Polygons]) -> Labels:
    """The part of a welding that sews open edges together or closes edges of no length.

    Mere contact is left alone.
    """
    sides = np.concatenate([side_ends(block) for block in blocks])
    collapsed = labels[sides[:, 0]] == labels[sides[:, 1]]
    _, edges, counts = np.unique(edge_keys(sides), return_inverse=True, return_counts=True)
    rim = sides[(counts[edges] == 1) & ~collapsed]
    rim = np.take_along_axis(rim, np.argsort(labels[rim], axis=1), axis=1)
    partners = rim[group_rows(labels[rim])]
    stitches = np.stack([rim.ravel(), partners.ravel()], axis=1)
    return _first_connected(len(labels), np.concatenate([sides[collapsed], stitches]))


def _open_ends(sides: Sides) -> Int[np.ndarray, " ends"]:
    """The ends of the edges that have not exactly two faces."""
    keys, counts = np.unique(edge_keys(sides), return_counts=True)
    return np.concatenate(np.divmod(keys[counts != 2], 1 << 32))


def _reach(
    vertices: Points, loose: Int[np.ndarray, " loose"], sides: Sides
) -> Float[np.ndarray, " loose"]:
    """How far each loose vertex may move, given the sides that end at any of them."""
    lengths = np.linalg.norm(vertices[sides[:, 0]] - vertices[sides[:, 1]], axis=1)
    longest = np.zeros(len(vertices))
    np.maximum.at(longest, sides.ravel(), np.repeat(lengths, 2))

    extent = float(np.ptp(vertices, axis=0).max())
    rounding = _rounding(vertices[loose], extent)
    # An edge that the file's own rounding cannot explain is meant, however short it is.
    meant = lengths > rounding
    shortest = np.full(len(vertices), np.inf)
    np.minimum.at(shortest, sides[meant].ravel(), np.repeat(lengths[meant], 2))

    reach = np.minimum(_OF_LONGEST_EDGE * longest[loose], _OF_SHORTEST_EDGE * shortest[loose])
    # One side of a seam may have passed through 32-bit floats, whatever the file's precision.
    return reach.clip(max=max(rounding, _SINGLE * extent))


def _within_reach(
    points: Points, reach: Float[np.ndarray, " points"]
) -> Int[np.ndarray, "pairs 2"]:
    """The pairs of points that are each within the other's reach."""
    gaps, nearest = KDTree(points).query(points, k=_NEIGHBOURS, distance_upper_bound=reach.max())
    one, rank = np.nonzero(gaps <= reach[:, None])
    other = nearest[one, rank]
    mutual = gaps[one, rank] <= reach[other]
    return np.stack([one, other], axis=1)[mutual]


def _first_connected(count: int, links: Int[np.ndarray, "links 2"]) -> Int[np.ndarray, " count"]:
    """For each node of a graph, the first node of its component."""
    components = label_components(count, links)
    return np.unique(components, return_index=True)[1][components]


def _rounding(points: Points, extent: float) -> float:
    """How far apart rounding can have put two copies of a point, judged by their digits."""
    magnitudes = np.unique(np.abs(points))
    step = _decimal_step(magnitudes, extent)
    if step > 0:
        return max(_SINGLE * extent, _DIAGONAL * step)  # most text was written from 32-bit floats
    is_single = np.array_equal(magnitudes, magnitudes.astype(np.float32))
    return (_SINGLE if is_single else _DOUBLE) * max(magnitudes[-1], extent)


def _decimal_step(magnitudes: Float[np.ndarray, " values"], extent: float) -> float:
    """The last digit's unit, if these sorted numbers were rounded to 4 to 9 digits. Otherwise 0."""
    # The largest have the coarsest step, whether decimals or significant digits were fixed.
    # A power of ten at the very top counts with the decade below it.
    decade = np.floor(np.log10(max(magnitudes[-1] * (1 - 1e-4), 1e-30)))
    largest = magnitudes[magnitudes >= 10.0**decade]
    if len(largest) <= 2:
        return 0.0
    for step in 10.0 ** (decade - np.arange(3, 9)):
        multiples = np.rint(largest / step)
        on_grid = np.abs(largest / step - multiples).max() < 1e-6
        if on_grid and step <= _OF_EXTENT * extent:
            last_digit_varies = len(np.unique(multiples % 10)) > 2
            return step if last_digit_varies else 0.0
    return 0.0
