"""A rough triangulation of a level set with the right topology, by marching cubes."""

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.formula import Formula, evaluate
from jscft.geometry.mesh import Mesh, place

Box = Float[np.ndarray, "3 2"]
Samples = Float[np.ndarray, "x y z"]

# Samples along a side of the box. Even counts keep them off the box's planes of symmetry, where
# equations tend to be singular.
_SEARCH_COUNTS = (64, 192)
_MESH_COUNTS = (40, 64, 102, 162, 256)

_RESOLVED = np.cos(np.radians(45))  # between the normals at the ends of an edge
_MARGIN = 2  # grid steps that a shrunken box leaves around the surface
_SLAB = 32  # planes of the grid that are evaluated at once
_CLEARANCE = 0.02  # grid steps by which the surface is kept away from a sample
_LARGEST_SAMPLE = 1e30  # it must fit a 32-bit float


def march(equation: Formula, box: Box) -> Mesh:
    """Refine the grid until it follows the normal, or two grids in a row agree on the topology."""
    box = _shrink(equation, box)
    previous_topology = None
    for count in _MESH_COUNTS:
        values = _sample_whole_surface(equation, box, count)
        if values.min() > 0 or values.max() < 0:
            continue
        mesh = _marching_cubes(values, box)
        topology = (mesh.euler_characteristic, mesh.components)
        if _follows_normal(mesh, equation) or topology == previous_topology:
            return mesh
        previous_topology = topology
    raise InputError(
        f"The level set is singular, or has parts too thin for a grid of {_MESH_COUNTS[-1]} points "
        "a side: its topology changes with the grid. Add a small constant to the equation, or give "
        "the surface as a mesh file."
    )


def _follows_normal(mesh: Mesh, equation: Formula) -> bool:
    """Whether the level set's normal turns little along every edge."""
    gradients = evaluate(equation, mesh.vertices)[1]
    first, second = gradients[mesh.edges.T]
    with np.errstate(all="ignore"):
        products = np.sum(first * second, axis=1)
        cosines = products / np.linalg.norm(first, axis=1) / np.linalg.norm(second, axis=1)
    return cosines.min() > _RESOLVED


def _shrink(equation: Formula, box: Box) -> Box:
    """The part of the box that holds the surface."""
    for count in _SEARCH_COUNTS:
        values = _sample_whole_surface(equation, box, count)
        inside = np.argwhere((values > 0) != (values[0, 0, 0] > 0))
        if len(inside):
            ends = np.stack([inside.min(axis=0) - _MARGIN, inside.max(axis=0) + _MARGIN], axis=1)
            tight = box[:, :1] + (ends / (count - 1)).clip(0, 1) * np.diff(box)
            # A thin tip can slip between the samples and reach out of the smaller box.
            return box if _cut_sides(_sample(equation, tight, count)) else tight
    raise InputError(
        f"The level set misses the box: the equation stays between {values.min():.3g} and "
        f"{values.max():.3g} there and never changes sign. Move or resize the box so that it fits "
        "around the surface, or check the equation."
    )


def _sample(equation: Formula, box: Box, count: int) -> Samples:
    """The equation's values on a grid of `count` points a side."""
    x, y, z = np.linspace(box[:, 0], box[:, 1], count).T
    values = np.empty((count, count, count))
    for start in range(0, count, _SLAB):
        planes = slice(start, start + _SLAB)
        points = np.stack(np.meshgrid(x[planes], y, z, indexing="ij"), axis=-1).reshape(-1, 3)
        slab = evaluate(equation, points)[0]
        if not np.isfinite(slab).all():
            point = points[~np.isfinite(slab)][0]
            raise InputError(
                f"The level set's equation is not finite at {place(point)}. "
                "Rewrite it so that it has a value everywhere in the box, or make the box smaller."
            )
        values[planes] = slab.reshape(-1, count, count)
    return values


def _sample_whole_surface(equation: Formula, box: Box, count: int) -> Samples:
    """`_sample`, which refuses a box that cuts the surface."""
    values = _sample(equation, box, count)
    sides = _cut_sides(values)
    if sides:
        names = ", ".join(f"{'xyz'[axis]} = {box[axis, end]:.3g}" for axis, end in sides)
        raise InputError(
            f"The level set is cut by the box, at {names}. Enlarge the box until it holds the "
            "whole surface; for a surface with a rim, use a graph or a mesh file."
        )
    return values


def _cut_sides(values: Samples) -> list[tuple[int, int]]:
    """The (axis, end) of each side of the box on which the sign changes."""
    sides = []
    for axis in range(3):
        for end in (0, -1):
            positive = values.take(end, axis) > 0
            if positive.any() and not positive.all():
                sides.append((axis, end))
    return sides


def _marching_cubes(values: Samples, box: Box) -> Mesh:
    from skimage.measure import marching_cubes

    # It works in single precision, where a sample too near zero gives triangles without area.
    slopes = np.max(np.abs(np.gradient(values)), axis=0)
    values = np.where(values > 0, 1, -1) * np.maximum(np.abs(values), _CLEARANCE * slopes)
    changes_sign = np.diff(values > 0, axis=0)
    typical = np.median(np.abs(values[1:][changes_sign]))
    values = np.clip(values / typical, -_LARGEST_SAMPLE, _LARGEST_SAMPLE)

    on_grid, cells = marching_cubes(values, 0)[:2]
    vertices = box[:, 0] + on_grid * np.diff(box).T / (len(values) - 1)
    return Mesh(vertices, cells.astype(np.int64))
