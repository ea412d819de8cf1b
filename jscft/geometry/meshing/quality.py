"""The shapes of flat cells, and how well the curved cells follow them."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree
from scipy.special import factorial

from jscft.geometry.curving import lift
from jscft.geometry.lattice import lattice_points, multi_indices, number_lattice
from jscft.geometry.mesh import Mesh
from jscft.geometry.vectors import unit

CellValues = Float[np.ndarray, " cells"]

_CHUNK = 20_000  # cells
_SAMPLES = 10  # divisions of the lattice on which Jacobians are sampled
_NEARLY_AFFINE = 0.85  # a quartic cell with a Jacobian above this is far from folding at any degree
_LEAST_ANGLE = 20.0  # degrees
_SHARP_CORNER = np.radians(40)  # too narrow for two cells with that angle


def thin_cells(mesh: Mesh, size: float) -> Bool[np.ndarray, " cells"]:
    """Cells with a small angle, but for those where the wedge behind a sharp corner is narrower than a cell."""
    thin = mesh.angles.min(axis=1) < _LEAST_ANGLE
    curves = mesh.edges[mesh.on_curve]
    tails, heads = np.vstack([curves, curves[:, ::-1]]).T
    directions = unit(mesh.vertices[heads] - mesh.vertices[tails])
    # The fourth coordinate keeps apart the edges that leave different vertices.
    first, second = (
        KDTree(np.column_stack([directions, tails]))
        .query_pairs(_SHARP_CORNER, output_type="ndarray")
        .T
    )
    if len(first) and thin.any():
        reach = (
            0.6 * size / np.linalg.norm(directions[first] - directions[second], axis=1).clip(0.02)
        )
        distances, nearest = KDTree(mesh.vertices[tails[first]]).query(
            mesh.vertices[mesh.cells[thin]]
        )
        thin[thin] = (distances > reach[nearest]).all(axis=1)
    return thin


def measure_cells(mesh: Mesh) -> tuple[CellValues, CellValues]:
    """Each curved cell's bend and its least Jacobian at degrees 2 to 6.

    The bend is the farthest that a node moves, over the longest edge: an eighth of the angle that an arc turns through.
    The Jacobian is the area of the curved cell's shadow on the flat one, per flat area. It is negative in a fold.
    """
    bends, jacobians = _measure(mesh, np.arange(len(mesh.cells)), 4)
    suspects = np.flatnonzero(jacobians < _NEARLY_AFFINE)
    for degree in (2, 3, 5, 6):
        jacobians[suspects] = np.minimum(jacobians[suspects], _measure(mesh, suspects, degree)[1])
    return bends, jacobians


def _measure(
    mesh: Mesh, cells: Int[np.ndarray, " cells"], degree: int
) -> tuple[CellValues, CellValues]:
    lattice, slopes, numbers = lattice_points(degree), _slopes(degree), number_lattice(mesh, degree)
    bends, jacobians = np.empty((2, len(cells)))
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        _, first, inverse = np.unique(
            numbers[cells[part]].ravel(), return_index=True, return_inverse=True
        )
        cell, local = np.divmod(first, len(lattice))
        nodes = lift(mesh, cells[part][cell], lattice[local])[inverse].reshape(-1, len(lattice), 3)
        corners = mesh.vertices[mesh.cells[cells[part]]]
        moves = nodes - lattice @ corners
        bends[part] = np.linalg.norm(moves, axis=2).max(axis=1) / mesh.edge_lengths[
            mesh.cell_edges[cells[part]]
        ].max(1)
        u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        normals = np.cross(u, v)
        duals = np.stack([np.cross(v, normals), np.cross(normals, u)]) / np.sum(
            normals**2, axis=1, keepdims=True
        )
        shadows = np.einsum("cnx,acx->acn", moves, duals)
        (a, c), (b, d) = shadows @ slopes[0].T, shadows @ slopes[1].T
        jacobians[part] = ((1 + a) * (1 + d) - b * c).min(axis=1)
    return bends, jacobians


def _slopes(degree: int) -> Float[np.ndarray, "2 samples nodes"]:
    """From values at the nodes to the interpolant's derivatives by λ₁ and λ₂ at the samples."""
    powers = multi_indices(degree)[:, 1:]

    def monomials(
        divisions: int, powers: Int[np.ndarray, "nodes 2"]
    ) -> Float[np.ndarray, "points nodes"]:
        kept = powers.clip(0)
        return (
            (powers >= 0) * lattice_points(divisions)[:, None, 1:] ** kept / factorial(kept)
        ).prod(axis=2)

    derivatives = np.stack([monomials(_SAMPLES, powers - step) for step in np.eye(2, dtype=int)])
    return derivatives @ np.linalg.inv(monomials(degree, powers))
