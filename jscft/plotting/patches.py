"""Curved cells and their densities, sampled finely enough to be drawn as flat triangles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.analysis.curvature import normals
from jscft.analysis.densities import Densities
from jscft.fem.space import Space
from jscft.geometry.lattice import lattice_points
from jscft.geometry.mesh import Mesh
from jscft.geometry.vectors import cell_normals, dot, unit
from jscft.plotting.colours import channels

_CREASE = np.cos(
    np.radians(25)
)  # where a cell leans more than this from the average, each keeps its own normal


class Patches(NamedTuple):
    """Values at the `lattice_points(divisions)` of every cell."""

    divisions: int
    points: Float[np.ndarray, "cells points 3"]
    normals: Float[np.ndarray, "cells points 3"]
    channels: Float[np.ndarray, "channels cells points"]  # see `colours.channels`


def density_patches(
    space: Space, densities: Densities, monomers: Sequence[str], divisions: int
) -> Patches:
    """`space` is on the host."""
    shapes = space.element.values(lattice_points(divisions))
    own, shared = normals(space)
    creased = np.bincount(space.cell_dofs.ravel(), dot(own, shared).ravel() < _CREASE) > 0
    smooth = np.where(creased[space.cell_dofs, None], own, shared)
    values = np.nan_to_num(densities).clip(-1, 2)[:, space.cell_dofs] @ shapes.T
    return Patches(
        divisions, shapes @ space.cell_nodes, unit(shapes @ smooth), channels(values, monomers)
    )


def mesh_patches(mesh: Mesh) -> Patches:
    """The flat triangles themselves, in one pale colour."""
    facing = unit(cell_normals(mesh.vertices, mesh.cells))[:, None].repeat(3, axis=1)
    colour = np.broadcast_to(np.array([0.80, 0.87, 0.95])[:, None, None], (3, *mesh.cells.shape))
    return Patches(1, mesh.vertices[mesh.cells], facing, colour)


def choose_divisions(space: Space, across: float, budget: int) -> int:
    """Enough for `across` triangles to span the surface, within `budget` triangles or those between the nodes."""
    mesh = space.mesh
    wanted = across * mesh.edge_lengths.max() / np.ptp(mesh.vertices, axis=0).max()
    return int(min(np.ceil(wanted), max(space.degree, np.sqrt(budget / len(mesh.cells)))))
