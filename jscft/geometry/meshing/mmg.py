"""One pass of the mmg surface remesher."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from jscft.core.errors import InputError
from jscft.geometry.mesh import LOCAL_EDGES, Mesh
from jscft.geometry.meshing.mmg_process import remesh_apart
from jscft.geometry.meshing.seams import cut_open, find_seam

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
    nearby = KDTree(mesh.vertices[mesh.cells].mean(axis=1)).query(
        draft.mesh.vertices[draft.mesh.edges[seam, 0]]
    )[1]
    return _run_with_seam(result, find_seam(mesh, nearby), stretch, deviation)


def _run_with_seam(
    draft: Draft, seam: Bool[np.ndarray, " edges"], stretch: float, deviation: float
) -> Draft:
    mesh = draft.mesh
    cells, origins = cut_open(mesh, seam)
    marked = (mesh.on_curve | seam)[mesh.cell_edges]
    curves, first = np.unique(
        np.sort(cells[:, LOCAL_EDGES][marked], axis=1), axis=0, return_index=True
    )
    edges = mesh.cell_edges[marked][first]
    fixed = np.flatnonzero(np.isin(origins, np.r_[draft.corners, mesh.edges[seam].ravel()]))

    answer = remesh_apart(
        {
            "vertices": mesh.vertices[origins],
            "cells": cells,
            "sizes": stretch * draft.sizes[origins],
            "curves": curves,
            "references": np.where((mesh.on_curve & ~mesh.on_rim)[edges], _CREASE, 0),
            "frozen_curves": np.flatnonzero(seam[edges]),
            "fixed_vertices": fixed,
            "deviation": deviation,
            "gradation": _GRADATION,
        }
    )
    if "error" in answer:
        raise InputError(
            f"The surface could not be remeshed ({answer['error']}). Try another mesh size; for a file, "
            "repair crossing triangles in a mesh editor, or keep its triangles with remesh = false."
        )

    vertices, curves, references = answer["vertices"], answer["curves"], answer["references"]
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
    result = Mesh(vertices[used], numbers[answer["cells"]], mesh.surface, creases)
    corners = KDTree(result.vertices).query(mesh.vertices[draft.corners])[1]
    return Draft(result, answer["sizes"][used] / stretch, corners)
