"""The small flat triangles between a space's nodes, on which patterns are measured."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.analysis.curvature import curvatures, normals, orientation
from jscft.fem.space import Space
from jscft.geometry.lattice import lattice_cells
from jscft.geometry.mesh import Mesh


class Tiling(NamedTuple):
    mesh: Mesh  # its vertices are the space's nodes
    areas: Float[np.ndarray, " tiles"]  # those of a cell sum to its curved area
    curvatures: Float[np.ndarray, "2 tiles"]  # mean and Gaussian

    def at_nodes(self, values: Float[np.ndarray, " tiles"]) -> Float[np.ndarray, " dofs"]:
        """The average over the tiles at each node."""
        corners = self.mesh.cells.ravel()
        return np.bincount(corners, (values * self.areas).repeat(3)) / np.bincount(
            corners, self.areas.repeat(3)
        )


def tile(space: Space) -> Tiling:
    """`space` is on the host."""
    local = lattice_cells(space.degree)
    mesh = Mesh(space.nodes, space.cell_dofs[:, local].reshape(-1, 3))
    flat = mesh.cell_areas.reshape(-1, len(local))
    areas = (flat * (space.weights.sum(axis=1) / flat.sum(axis=1))[:, None]).ravel()
    bending = curvatures(
        mesh.vertices[mesh.cells], normals(space)[1][:, local].reshape(-1, 3, 3), areas
    )
    one_sided = orientation(space.mesh)[1].repeat(len(local))
    bending[0, one_sided] = abs(bending[0, one_sided])
    return Tiling(mesh, areas, bending)
