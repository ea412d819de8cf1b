"""From a rough triangulation to a good one: remesh, project, measure, and ask for smaller cells where needed."""

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh, place
from jscft.geometry.meshing.mmg import Corners, Draft, run_mmg
from jscft.geometry.meshing.quality import measure_cells, thin_cells
from jscft.geometry.meshing.relaxing import relax, settle
from jscft.geometry.meshing.sizing import TURN, curvature_sizes, lowered, require_room_for_area
from jscft.geometry.surface import Surface
from jscft.geometry.vectors import cell_normals, dot, unit

_LEAST_JACOBIAN = 0.1
_SMOOTH_BEND = 0.17
_KINKED_BEND = 0.3  # a kink between two facets bends a cell however small the cell is
_ADRIFT_BEND = 0.5  # the cells no longer follow the surface
_STRETCH = 1.42  # mmg stops coarsening when the length asked of it is this many times the mean edge
_OVERSHOOT = 0.7
_FINEST = 1 / 200  # of the asked size
_PASSES = 10
# Refinement is chasing a defect once the cells exceed _GROWTH · area / size² + _SPARE_CELLS.
_GROWTH = 25
_SPARE_CELLS = 40_000


def remesh(seed: Mesh, size: float, corners: Corners | None = None) -> Mesh:
    """Mesh `seed.surface` at `size`, keeping the seed's topology, rim, creases and `corners`."""
    assert isinstance(seed.surface, Surface)
    smooth, area = seed.surface.smooth, seed.cell_areas.sum()
    require_room_for_area(area, size)
    size = min(size, np.sqrt(area) / 4)  # a few dozen cells at the least
    budget = _GROWTH * area / size**2 + _SPARE_CELLS
    corners = np.empty(0, int) if corners is None else corners
    start = _prepare(Draft(seed, np.full(len(seed.vertices), size), corners), smooth, budget)
    best, fewest, last_gain = None, np.inf, _PASSES
    for attempt in range(_PASSES):
        # On a smooth surface the sizes already allow for curvature, and better than mmg can.
        draft = relax(run_mmg(start, _STRETCH, size if smooth else size / 4))
        mesh = draft.mesh
        bends, jacobians = measure_cells(mesh)
        bent = bends > (_SMOOTH_BEND if smooth else _KINKED_BEND)
        thin = thin_cells(mesh, size)
        poor = bent | thin | ~(jacobians > _LEAST_JACOBIAN)
        if not poor.any():
            return mesh
        broken = ~(jacobians > 0) | (bent & smooth)
        if not broken.any() and poor.sum() < fewest:
            best, fewest, last_gain = mesh, poor.sum(), attempt
        if len(mesh.cells) > budget or attempt >= last_gain + 3:
            break
        # Going on from this mesh keeps the cells that are good already.
        if bends.max() < _ADRIFT_BEND:
            start = draft
        shrink = (TURN / 8 / np.maximum(bends[poor], TURN / 8)).clip(0.3, 0.5)
        lengths = mesh.edge_lengths[mesh.cell_edges[poor]]
        wanted = np.clip(
            lengths.min(axis=1), 0.15 * lengths.mean(axis=1), shrink * lengths.mean(axis=1)
        )
        start = lowered(start, mesh.vertices[mesh.cells[poor]], wanted.clip(_FINEST * size))
        if smooth:
            start = start._replace(
                sizes=np.minimum(start.sizes, curvature_sizes(start.mesh).clip(_FINEST * size))
            )
    if best is not None:
        return best
    raise _refusal(mesh.vertices[mesh.cells[broken][0]].mean(axis=0), smooth)


def _refusal(point: Float[np.ndarray, " 3"], smooth: bool) -> InputError:
    if smooth:
        return InputError(
            f"The surface is singular near {place(point)}, before any scaling: even tiny cells cannot follow it there. "
            "Round off the tip, edge or vertical wall in its equation, or give the surface as a mesh file."
        )
    return InputError(
        f"Curved cells fold over near {place(point)}, before any scaling, however small they are made: the file's "
        "triangles cross or fold there. Repair or smooth them in a mesh editor, or keep them with remesh = false."
    )


def _prepare(draft: Draft, smooth: bool, budget: float) -> Draft:
    """A mesh a little finer than the wanted one. mmg coarsens to a size well, but refines only by halving."""
    size = draft.sizes.max()
    if not smooth:
        draft = settle(run_mmg(draft, _OVERSHOOT, size / 16))
        # mmg lowers the sizes at every ripple of a file's triangles, and most of those are gone now.
        return draft._replace(sizes=np.full(len(draft.sizes), size))
    # Curvature shows only on a mesh that resolves it, so estimates and meshes take turns.
    for remaining in (3, 2, 1, 0):
        draft = settle(draft)
        draft = draft._replace(sizes=curvature_sizes(draft.mesh).clip(_FINEST * size, size))
        mesh = draft.mesh
        if draft.sizes.min() <= _FINEST * size or (remaining < 3 and len(mesh.cells) > 3 * budget):
            raise _refusal(mesh.vertices[draft.sizes.argmin()], smooth)
        ratios = mesh.edge_lengths / draft.sizes[mesh.edges].min(axis=1)
        fine = np.average(ratios, weights=ratios**2) < 0.9 and ratios.max() < 2.5
        if (fine and _sharpest_fold(mesh) < TURN * 1.5) or not remaining:
            break
        draft = run_mmg(draft, _OVERSHOOT, size / 32)
    return draft


def _sharpest_fold(mesh: Mesh) -> float:
    """The largest angle between neighbouring cells' planes, in radians."""
    first, second = unit(cell_normals(mesh.vertices, mesh.cells))[mesh.cell_neighbours.T]
    return np.arccos(np.abs(dot(first, second)).min(initial=1))
