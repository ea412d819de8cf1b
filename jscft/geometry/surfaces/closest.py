"""The closest point on a set of triangles or segments, flat or quadratic."""

import weakref

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.basis import LagrangeBasis
from jscft.geometry.cell import ReferenceCell
from jscft.geometry.inversion import GaussNewton
from jscft.geometry.lattice import lattice_cells, lattice_points
from jscft.geometry.mesh import Points

_DIVISIONS = 4  # of a quadratic piece's edges, for the search
_NEWTON = GaussNewton(steps=4, damping=1e-14)


class FlatPieces:
    """Triangles or segments in a tree of boxes."""

    def __init__(self, vertices: Points, pieces: Int[np.ndarray, "pieces corners"]) -> None:
        import igl  # slow to import, and most runs never need it

        self.vertices = np.ascontiguousarray(vertices, float)
        self.pieces = np.ascontiguousarray(pieces, np.int64)
        # libigl prints a leak report about any tree that JAX's caches keep alive at exit. So the
        # tree is held in a list, which is emptied before that.
        self._tree = [igl.AABB()]
        self._tree[0].init(self.vertices, self.pieces)
        weakref.finalize(self, self._tree.clear)

    def __reduce__(self) -> tuple:
        # The tree cannot be copied or sent to a worker, so it is built anew.
        return FlatPieces, (self.vertices, self.pieces)

    def find(self, points: Points) -> tuple[Int[np.ndarray, " points"], Points]:
        """The nearest piece, and the nearest point on it."""
        if len(points) == 0:
            return np.empty(0, int), points
        points = np.ascontiguousarray(points, float)
        _, pieces, closest = self._tree[0].squared_distance(self.vertices, self.pieces, points)
        return pieces, closest

    def closest(self, points: Points) -> Points:
        """The nearest point on any piece."""
        return self.find(points)[1]


class QuadraticPieces:
    """Six-node triangles or three-node segments, searched through small flat parts of them.

    Args:
        cell: The reference triangle or segment.
        corners: Those of each piece.
        midpoints: The middle of each of its curved edges, in the order of `cell.edges`.
    """

    def __init__(
        self,
        cell: ReferenceCell,
        corners: Float[np.ndarray, "pieces corners 3"],
        midpoints: Float[np.ndarray, "pieces edges 3"],
    ) -> None:
        basis = LagrangeBasis(2, cell)
        # λᵢλⱼ is largest at the middle of the edge from i to j.
        middle_nodes = basis.nodes[:, cell.edges].prod(axis=-1).argmax(axis=0)
        nodes = np.empty((len(corners), len(basis.nodes), 3))
        nodes[:, basis.corners] = corners
        nodes[:, middle_nodes] = midpoints

        lattice = lattice_points(_DIVISIONS, cell)
        parts = lattice_cells(_DIVISIONS, cell)
        vertices = basis.values(lattice) @ nodes
        all_parts = len(lattice) * np.arange(len(corners))[:, None, None] + parts

        self._basis = basis
        self._nodes = nodes
        self._part_centres = lattice[parts].mean(axis=1)
        self._flat_parts = FlatPieces(
            vertices.reshape(-1, 3), all_parts.reshape(-1, parts.shape[1])
        )

    def closest(self, points: Points) -> Points:
        """The nearest point on any piece, found from the centre of the nearest flat part."""
        nearest_part, _ = self._flat_parts.find(points)
        piece, part = np.divmod(nearest_part, len(self._part_centres))
        nodes = self._nodes[piece]
        preimage = _NEWTON.invert(self._basis, nodes, points, self._part_centres[part])
        return np.einsum("pn,pnx->px", self._basis.values(preimage.coordinates), nodes)
