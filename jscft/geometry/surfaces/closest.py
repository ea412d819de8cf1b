"""The closest point on a set of triangles or segments, flat or quadratic."""

import weakref

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.lattice import lattice_cells, lattice_points
from jscft.geometry.mesh import LOCAL_EDGES, Points

_DIVISIONS = 4  # of a quadratic piece, for the search
_NEWTON_STEPS = 4


class FlatPieces:
    """Triangles or segments in a tree of boxes."""

    def __init__(self, vertices: Points, pieces: Int[np.ndarray, "pieces corners"]) -> None:
        import igl

        self.vertices, self.pieces = (
            np.ascontiguousarray(vertices, float),
            np.ascontiguousarray(pieces, np.int64),
        )
        self._tree = [igl.AABB()]
        self._tree[0].init(self.vertices, self.pieces)
        # libigl prints a leak report about any tree that JAX's caches keep alive at exit. This runs before it.
        weakref.finalize(self, self._tree.clear)

    def __reduce__(self) -> tuple:
        # The tree cannot be copied or sent to a worker, so it is built anew.
        return FlatPieces, (self.vertices, self.pieces)

    def find(self, points: Points) -> tuple[Int[np.ndarray, " points"], Points]:
        """The nearest piece, and the nearest point on it."""
        if len(points) == 0:
            return np.empty(0, int), points
        return self._tree[0].squared_distance(
            self.vertices, self.pieces, np.ascontiguousarray(points, float)
        )[1:]

    def closest(self, points: Points) -> Points:
        return self.find(points)[1]


class QuadraticPieces:
    """Six-node triangles, or three-node segments, searched through flat parts of them."""

    def __init__(
        self, corners: Float[np.ndarray, "pieces k 3"], midpoints: Float[np.ndarray, "pieces _ 3"]
    ) -> None:
        if corners.shape[1] == 3:
            pairs, lattice, parts = (
                LOCAL_EDGES,
                lattice_points(_DIVISIONS),
                lattice_cells(_DIVISIONS),
            )
        else:
            pairs, lattice = np.array([[0, 1]]), np.linspace([1, 0], [0, 1], _DIVISIONS + 1)
            parts = np.arange(_DIVISIONS)[:, None] + [0, 1]
        # With these control points a piece is the quadratic form λᵀCλ.
        self._controls = (corners[:, :, None] + corners[:, None]) / 2
        first, second = pairs.T
        self._controls[:, first, second] = 2 * midpoints - self._controls[:, first, second]
        self._controls[:, second, first] = self._controls[:, first, second]
        self._starts = lattice[parts].mean(axis=1)
        vertices = np.einsum(
            "ni,nj,pijx->pnx", lattice, lattice, self._controls, optimize=True
        ).reshape(-1, 3)
        numbers = len(lattice) * np.arange(len(corners))[:, None, None] + parts
        self._flat = FlatPieces(vertices, numbers.reshape(-1, parts.shape[1]))

    def closest(self, points: Points) -> Points:
        piece, part = np.divmod(self._flat.find(points)[0], len(self._starts))
        controls, weights = self._controls[piece], self._starts[part]
        for _ in range(_NEWTON_STEPS):
            halves = np.einsum("pj,pijx->pix", weights, controls)
            tangents = 2 * (halves[:, 1:] - halves[:, :1])
            misses = points - np.einsum("pi,pix->px", weights, halves)
            metric = tangents @ tangents.mT
            metric += (
                1e-14 * np.trace(metric, axis1=1, axis2=2)[:, None, None] * np.eye(metric.shape[1])
            )
            steps = np.linalg.solve(metric, tangents @ misses[..., None])[..., 0]
            weights = (weights + np.column_stack([-steps.sum(axis=1), steps])).clip(0)
            weights /= weights.sum(axis=1, keepdims=True)
        return np.einsum("pi,pj,pijx->px", weights, weights, controls)
