"""Finding the vertices that are one point of the surface."""

import numpy as np
from jaxtyping import Int
from scipy.spatial import KDTree

from jscft.geometry.mesh import Points, edge_keys, label_components
from jscft.geometry.repair.soup import Polygons, group_rows, side_ends

_SINGLE = 4 * float(np.finfo(np.float32).eps)
_DOUBLE = 1e-12
_OF_EDGE = 0.01  # no vertex moves by more than this part of its longest edge
_OF_EXTENT = 1e-3  # a coarser decimal step is taken for round numbers, not for rounding
_NEIGHBOURS = 8  # larger clusters are joined through chains of neighbours

Labels = Int[np.ndarray, " vertices"]


def coincident(vertices: Points, blocks: list[Polygons], solid: bool) -> Labels:
    """For each vertex, the first one at the same place.

    Equal coordinates always match. Coordinates that differ by rounding match only on open edges, where a seam can
    be; between the blocks of a `solid` a seam can be anywhere.
    """
    labels = group_rows(vertices)
    sides = np.concatenate([side_ends(labels[block]) for block in blocks])
    ends = sides.ravel() if solid else _open_ends(sides)
    loose = np.flatnonzero(np.bincount(ends, minlength=len(vertices)))
    if len(loose) < 2:
        return labels
    is_loose = np.zeros(len(vertices), bool)
    is_loose[loose] = True
    sides = sides[is_loose[sides].any(axis=1)]
    longest = np.zeros(len(vertices))
    lengths = np.linalg.norm(vertices[sides[:, 0]] - vertices[sides[:, 1]], axis=1)
    np.maximum.at(longest, sides.ravel(), np.repeat(lengths, 2))
    points = vertices[loose]
    extent = float(np.ptp(vertices, axis=0).max())
    rounding = _rounding(points, extent)
    # An edge that the file's own rounding cannot explain is meant, however short it is.
    shortest, meant = np.full(len(vertices), np.inf), lengths > rounding
    np.minimum.at(shortest, sides[meant].ravel(), np.repeat(lengths[meant], 2))
    # One side of a seam may have passed through 32-bit floats, whatever the file's precision.
    reach = np.minimum(_OF_EDGE * longest[loose], shortest[loose] / 4).clip(
        max=max(rounding, _SINGLE * extent)
    )
    gaps, near = KDTree(points).query(points, k=_NEIGHBOURS, distance_upper_bound=reach.max())
    one, rank = np.nonzero(gaps <= reach[:, None])
    other = near[one, rank]
    mutual = gaps[one, rank] <= reach[other]
    merged = np.arange(len(vertices))
    merged[loose] = loose[_first_connected(len(loose), np.stack([one, other], axis=1)[mutual])]
    return merged[labels]


def along_seams(labels: Labels, blocks: list[Polygons]) -> Labels:
    """The part of a welding that sews open edges together or closes edges of no length, leaving mere contact alone."""
    sides = np.concatenate([side_ends(block) for block in blocks])
    collapsed = labels[sides[:, 0]] == labels[sides[:, 1]]
    _, inverse, counts = np.unique(edge_keys(sides), return_inverse=True, return_counts=True)
    rim = sides[(counts[inverse] == 1) & ~collapsed]
    rim = np.take_along_axis(rim, np.argsort(labels[rim], axis=1), axis=1)
    partners = rim[group_rows(labels[rim])]
    links = np.concatenate([sides[collapsed], np.stack([rim.ravel(), partners.ravel()], axis=1)])
    return _first_connected(len(labels), links)


def _open_ends(sides: Int[np.ndarray, "sides 2"]) -> Int[np.ndarray, " ends"]:
    keys, counts = np.unique(edge_keys(sides), return_counts=True)
    return np.concatenate(np.divmod(keys[counts != 2], 1 << 32))


def _first_connected(count: int, links: Int[np.ndarray, "links 2"]) -> Int[np.ndarray, " count"]:
    components = label_components(count, links)
    return np.unique(components, return_index=True)[1][components]


def _rounding(points: Points, extent: float) -> float:
    """How far apart rounding can have put two copies of a point, judged by the digits that the coordinates have."""
    sizes = np.unique(np.abs(points))
    is_single = np.array_equal(sizes, sizes.astype(np.float32))
    distance = (_SINGLE if is_single else _DOUBLE) * max(sizes[-1], extent)
    # The largest coordinates have the coarsest step, whether decimals or significant digits were fixed.
    decade = np.floor(np.log10(max(sizes[-1] * (1 - 1e-4), 1e-30)))
    large = sizes[sizes >= 10.0**decade]
    for step in 10.0 ** (decade - np.arange(3, 9)):
        off_grid = np.abs(large / step - np.rint(large / step))
        if len(large) > 2 and step <= _OF_EXTENT * extent and off_grid.max() < 1e-6:
            last_digit_varies = len(np.unique(np.rint(large / step) % 10)) > 2
            # A step along each axis; and most text was written from 32-bit floats.
            return max(_SINGLE * extent, 1.8 * step) if last_digit_varies else distance
    return distance
