"""One pass of the mmg surface remesher."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from jscft.errors import InputError
from jscft.geometry.mesh import LOCAL_EDGES, Mesh
from jscft.geometry.seams import cut_open, find_seam

Sizes = Float[np.ndarray, " vertices"]
Corners = Int[np.ndarray, " corners"]

_GRADATION = 1.4  # of neighbouring edges' lengths
_CREASE = 1  # the reference that mmg hands down to the parts of a crease


class Draft(NamedTuple):
    """A mesh in the making."""

    mesh: Mesh
    sizes: Sizes  # the edge length wanted at each vertex
    corners: Corners  # vertices that must stay


def run_mmg(draft: Draft, stretch: float, deviation: float) -> Draft:
    """New triangles for `stretch` times the sizes, within `deviation` of the old ones.

    The new vertices lie on mmg's own cubic patches, and still have to be projected.
    """
    seam = find_seam(draft.mesh, np.empty(0, int))
    result = _run_with_seam(draft, seam, stretch, deviation)
    if not seam.any():
        return result
    # The edges of a seam are frozen, so go round again with the seam elsewhere.
    mesh = result.mesh
    nearby = KDTree(mesh.vertices[mesh.cells].mean(axis=1)).query(draft.mesh.vertices[draft.mesh.edges[seam, 0]])[1]
    return _run_with_seam(result, find_seam(mesh, nearby), stretch, deviation)


def _run_with_seam(draft: Draft, seam: Bool[np.ndarray, " edges"], stretch: float, deviation: float) -> Draft:
    from mmgpy import MmgMeshS

    mesh = draft.mesh
    cells, origins = cut_open(mesh, seam)
    sizes = stretch * draft.sizes[origins]
    marked = (mesh.on_curve | seam)[mesh.cell_edges]
    curves, first = np.unique(np.sort(cells[:, LOCAL_EDGES][marked], axis=1), axis=0, return_index=True)
    edges = mesh.cell_edges[marked][first]
    fixed = np.flatnonzero(np.isin(origins, np.r_[draft.corners, mesh.edges[seam].ravel()])).astype(np.int32)

    work = MmgMeshS()
    work.set_mesh_size(vertices=len(origins), triangles=len(cells), edges=len(curves))
    work.set_vertices(mesh.vertices[origins].astype(float))
    work.set_triangles(np.ascontiguousarray(cells, np.int32))
    if len(curves):
        work.set_edges(curves.astype(np.int32), np.where((mesh.on_curve & ~mesh.on_rim)[edges], _CREASE, 0))
        work.set_ridge_edges(np.arange(len(curves), dtype=np.int32))
        work.set_required_edges(np.flatnonzero(seam[edges]).astype(np.int32))
        work.set_corners(fixed)
        work.set_required_vertices(fixed)
    work["metric"] = sizes[:, None]
    try:
        with _keeping_signal_handlers():
            # mmg's own detection of creases is off: it takes noise for them.
            work.remesh(
                hmin=sizes.min() / 8, hmax=sizes.max(), hausd=deviation, hgrad=_GRADATION, angle=0, nosizreq=1,
                verbose=-1,
            )  # fmt: skip
    except RuntimeError as error:
        raise InputError(
            f"The surface could not be remeshed ({error}). Try another mesh size; for a file, "
            "repair crossing triangles in a mesh editor, or keep its triangles with remesh = false."
        ) from error

    vertices, (curves, references) = work.get_vertices(), work.get_edges_with_refs()
    # mmg renumbers, and rounds when it rescales. Find the fixed vertices again, and join the copies along the seam.
    kept, numbers = np.unique(origins[fixed]), np.arange(len(vertices))
    if len(kept):
        distances, nearest = KDTree(mesh.vertices[kept]).query(vertices)
        copies = np.flatnonzero(distances < 1e-10 * np.abs(vertices).max())
        vertices[copies] = mesh.vertices[kept[nearest[copies]]]
        _, first, inverse = np.unique(nearest[copies], return_index=True, return_inverse=True)
        numbers[copies] = copies[first[inverse]]
    used, numbers = np.unique(numbers, return_inverse=True)
    creases = np.unique(np.sort(numbers[curves[references == _CREASE]], axis=1), axis=0)
    result = Mesh(vertices[used], numbers[work.get_triangles()], mesh.surface, creases)
    corners = KDTree(result.vertices).query(mesh.vertices[draft.corners])[1]
    return Draft(result, work["metric"][used, 0] / stretch, corners)


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """mmg resets these signals to the system's default, after which Ctrl-C would kill a notebook's kernel."""
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    signal.signal(number, handler)
