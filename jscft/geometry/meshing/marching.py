"""A rough triangulation of a level set with the right topology, by marching cubes."""

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.formula import Formula, evaluate
from jscft.geometry.mesh import Mesh, place

Box = Float[np.ndarray, "3 2"]
Samples = Float[np.ndarray, "x y z"]

# Even counts keep the samples off the box's planes of symmetry, where equations tend to be singular.
_SEARCH_COUNTS = (64, 192)
_MESH_COUNTS = (40, 64, 102, 162, 256)
_RESOLVED = np.cos(np.radians(45))  # between the normals at the ends of an edge


def march(equation: Formula, box: Box) -> Mesh:
    """Refine the grid until it follows the normal, or two grids in a row agree on the topology."""
    box = _shrink(equation, box)
    previous = None
    for count in _MESH_COUNTS:
        values = _sample(equation, box, count)
        if values.min() > 0 or values.max() < 0:
            continue
        mesh = _contour(values, box)
        first, second = evaluate(equation, mesh.vertices)[1][mesh.edges.T]
        with np.errstate(all="ignore"):
            cosines = (
                np.sum(first * second, axis=1)
                / np.linalg.norm(first, axis=1)
                / np.linalg.norm(second, axis=1)
            )
        topology = (mesh.euler_characteristic, mesh.components)
        if cosines.min() > _RESOLVED or topology == previous:
            return mesh
        previous = topology
    raise InputError(
        f"The level set is singular, or has parts too thin for a grid of {_MESH_COUNTS[-1]} points a side: its "
        "topology changes with the grid. Add a small constant to the equation, or give the surface as a mesh file."
    )


def _shrink(equation: Formula, box: Box) -> Box:
    """The part of the box that holds the surface."""
    for count in _SEARCH_COUNTS:
        values = _sample(equation, box, count)
        inside = np.argwhere((values > 0) != (values[0, 0, 0] > 0))
        if len(inside):
            ends = np.stack([inside.min(axis=0) - 2, inside.max(axis=0) + 2], axis=1) / (count - 1)
            tight = box[:, :1] + ends.clip(0, 1) * np.diff(box)
            # A thin tip can slip between the samples and reach out of the smaller box.
            return box if _cut_sides(_values(equation, tight, count)) else tight
    raise InputError(
        f"The level set misses the box: the equation stays between {values.min():.3g} and {values.max():.3g} there "
        "and never changes sign. Move or resize the box so that it fits around the surface, or check the equation."
    )


def _values(equation: Formula, box: Box, count: int) -> Samples:
    x, y, z = np.linspace(box[:, 0], box[:, 1], count).T
    values = np.empty((count, count, count))
    for start in range(0, count, 32):
        points = np.stack(np.meshgrid(x[start : start + 32], y, z, indexing="ij"), axis=-1).reshape(
            -1, 3
        )
        slab = evaluate(equation, points)[0]
        if not np.isfinite(slab).all():
            raise InputError(
                f"The level set's equation is not finite at {place(points[~np.isfinite(slab)][0])}. "
                "Rewrite it so that it has a value everywhere in the box, or make the box smaller."
            )
        values[start : start + 32] = slab.reshape(-1, count, count)
    return values


def _cut_sides(values: Samples) -> list[tuple[int, int]]:
    """The (axis, end) of each side of the box on which the sign changes."""
    return [
        (axis, end)
        for axis in range(3)
        for end in (0, -1)
        if len(np.unique(values.take(end, axis) > 0)) > 1
    ]


def _sample(equation: Formula, box: Box, count: int) -> Samples:
    values = _values(equation, box, count)
    if sides := _cut_sides(values):
        names = ", ".join(f"{'xyz'[axis]} = {box[axis, end]:.3g}" for axis, end in sides)
        raise InputError(
            f"The level set is cut by the box, at {names}. Enlarge the box until it holds the whole surface; "
            "for a surface with a rim, use a graph or a mesh file."
        )
    return values


def _contour(values: Samples, box: Box) -> Mesh:
    from skimage.measure import marching_cubes

    # Marching cubes works in single precision, and a sample too near zero gives triangles without area.
    slope = np.max(np.abs(np.gradient(values)), axis=0)
    values = np.where(values > 0, 1, -1) * np.maximum(np.abs(values), 0.02 * slope)
    crossing = np.diff(values > 0, axis=0)
    values = np.clip(values / np.median(np.abs(values[1:][crossing])), -1e30, 1e30)
    vertices, cells = marching_cubes(values, 0)[:2]
    return Mesh(box[:, 0] + vertices * np.diff(box).T / (len(values) - 1), cells.astype(np.int64))
