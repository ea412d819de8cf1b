"""Dropping the polygons that have collapsed or come twice."""

import numpy as np

from jscft.geometry.repair.soup import Polygons, by_size, group_rows


def count_faces(blocks: list[Polygons]) -> int:
    """The polygons in all the blocks."""
    return sum(map(len, blocks))


def without_collapsed(blocks: list[Polygons]) -> list[Polygons]:
    """One block a size, without sides of no length and the polygons that then have under three."""
    blocks_by_size: dict[int, list[Polygons]] = {}
    for block in blocks:
        is_new = block != np.roll(block, 1, axis=1)
        parts = [block] if is_new.all() else by_size(block[is_new], is_new.sum(axis=1))
        for part in parts:
            size = part.shape[1]
            if size == 4:  # a quadrilateral is folded flat if its opposite corners are one
                part = part[(part[:, :2] != part[:, 2:]).all(axis=1)]
            if size >= 3 and len(part):
                blocks_by_size.setdefault(size, []).append(part)
    return [np.concatenate(parts) for parts in blocks_by_size.values()]


def without_repeats(blocks: list[Polygons], cancel: bool = False) -> list[Polygons]:
    """Keep one copy of a repeated polygon; or none if copies `cancel`, as two cells' walls do."""
    kept = []
    for block in blocks:
        # The first copy gets the count, and the others get 0.
        copies = np.bincount(group_rows(np.sort(block, axis=1)), minlength=len(block))
        kept.append(block[copies == 1 if cancel else copies > 0])
    return [block for block in kept if len(block)]
