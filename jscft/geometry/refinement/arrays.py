"""A mesh with its refinement history as plain arrays, for checkpoints without pickle."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh, Projector, edge_keys
from jscft.geometry.refinement.red_green import History, build, must_be_red, unfold

_HISTORY = ("first_cells", "first_creases", "bisected")


def history_arrays(mesh: Mesh) -> dict[str, Shaped[np.ndarray, "rows columns"]]:
    """All of the mesh but its surface."""
    arrays = {"vertices": mesh.vertices, "cells": mesh.cells, "creases": mesh.creases}
    return arrays | {
        name: getattr(mesh.history, name) for name in _HISTORY if mesh.history is not None
    }


def mesh_from_arrays(
    arrays: Mapping[str, Shaped[np.ndarray, "..."]], surface: Projector | None
) -> Mesh:
    """The inverse of `history_arrays`. It checks what it is given, and ignores other keys."""
    vertices = _table(arrays, "vertices", 3, "fiu").astype(float)
    _require(np.isfinite(vertices).all(), "some vertices are not finite")
    cells, creases = (
        _indices(arrays, "cells", 3, len(vertices)),
        _indices(arrays, "creases", 2, len(vertices)),
    )
    mesh = _checked(Mesh(vertices, cells, surface, creases))
    if not any(name in arrays for name in _HISTORY):
        return mesh
    bisected = _indices(arrays, "bisected", 2, len(vertices))
    count = len(vertices) - len(bisected)
    # With every midpoint numbered after its edge's ends, the tree has no cycle and unfolding it ends.
    _require(
        (bisected.max(axis=1) < np.arange(count, len(vertices))).all(),
        "a midpoint comes before its edge",
    )
    first_cells, first_creases = (
        _indices(arrays, "first_cells", 3, count),
        _indices(arrays, "first_creases", 2, count),
    )
    _checked(Mesh(vertices[:count], first_cells, creases=first_creases))
    history = History(first_cells, first_creases, bisected, count)
    rebuilt, tree = build(history, vertices, surface), unfold(history)
    agree = np.array_equal(rebuilt.cells, cells) and np.array_equal(rebuilt.creases, creases)
    _require(agree, "its refinement history does not lead to its cells and creases")
    _require(
        not must_be_red(history, vertices, tree.triangles[~tree.red]).any(),
        "its refinement is not closed",
    )
    return rebuilt


def _checked(mesh: Mesh) -> Mesh:
    _require(len(mesh.cells) > 0, "it has no cells")
    _require(len(np.unique(mesh.cells)) == len(mesh.vertices), "some vertices belong to no cell")
    _require((mesh.cell_areas > 0).all(), "some cells have no area")
    _require(
        len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells), "some cells are repeated"
    )
    _require(np.bincount(mesh.cell_edges.ravel()).max() <= 2, "more than two cells meet at an edge")
    _require(
        np.isin(edge_keys(mesh.creases), edge_keys(mesh.edges)).all(), "some creases are not edges"
    )
    return mesh


def _table(
    arrays: Mapping[str, Shaped[np.ndarray, "..."]], name: str, columns: int, kinds: str
) -> Shaped[np.ndarray, "rows columns"]:
    _require(name in arrays, f"'{name}' is missing")
    table = np.asarray(arrays[name])
    fits = table.shape[1:] == (columns,) and table.dtype.kind in kinds
    _require(fits, f"'{name}' is an array of {table.dtype} with shape {table.shape}")
    return table


def _indices(
    arrays: Mapping[str, Shaped[np.ndarray, "..."]], name: str, columns: int, count: int
) -> Int[np.ndarray, "rows columns"]:
    table = _table(arrays, name, columns, "iu").astype(np.int64)
    _require(((table >= 0) & (table < count)).all(), f"'{name}' names vertices that do not exist")
    return table


def _require(holds: bool | np.bool_, cause: str) -> None:
    if not holds:
        raise InputError(
            f"The saved mesh is damaged: {cause}. Use another checkpoint, or run the case from its start."
        )
