"""Nested dissection of a mesh's cells."""

from typing import NamedTuple

import numpy as np
import pymetis
from jaxtyping import Float
from scipy.sparse import coo_array

from jscft.core.types import AnyArray, Index


class Dissection(NamedTuple):
    """A complete binary tree. Part `leaf >> height` of a height holds that leaf."""

    depth: int
    leaf: Index  # (cells,)
    height: Index  # (dofs,): of the smallest part that holds all the unknown's cells, where it is eliminated
    part: Index  # (dofs,): that part's number within its height


class Fronts(NamedTuple):
    """Part of a multifrontal factor. A front lists the unknowns that it eliminates (i), then its boundary (b)."""

    inverse: Float[AnyArray, "..."]  # Kᵢᵢ⁻¹
    coupling: Float[AnyArray, "..."]  # −K_bi Kᵢᵢ⁻¹


def dissect(cell_dofs: Index, cell_neighbours: Index, leaf_dofs: int) -> Dissection:
    """Bisect until a leaf has about `leaf_dofs` unknowns."""
    dofs = int(cell_dofs.max()) + 1
    depth = int(np.clip(np.round(np.log2(dofs / leaf_dofs)), 0, np.log2(len(cell_dofs))))
    leaf = _bisect(len(cell_dofs), cell_neighbours, depth)
    first, last = np.full(dofs, 2**depth), np.zeros(dofs, int)
    np.minimum.at(first, cell_dofs, leaf[:, None])
    np.maximum.at(last, cell_dofs, leaf[:, None])
    height = np.frexp(first ^ last)[1]  # the highest bit in which they differ
    return Dissection(depth, leaf, height, first >> height)


def _bisect(cells: int, neighbours: Index, depth: int) -> Index:
    """Each cell's leaf; the bits of its number are the sides taken, from the root down."""
    if depth == 0 or len(neighbours) == 0:
        return np.arange(cells) * 2**depth // cells
    links = np.vstack([neighbours, neighbours[:, ::-1]]).T
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(cells, cells)).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    options = pymetis.Options(seed=1, ncuts=6)  # the work grows as the cube of a cut's length
    return np.array(pymetis.part_graph(2**depth, adjacency, recursive=True, options=options)[1])
