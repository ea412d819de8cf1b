"""A surface given as triangles."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import equinox as eqx
import numpy as np

from jscft.core.errors import InputError
from jscft.core.limits import require_room
from jscft.geometry.mesh import Mesh, Points, place
from jscft.geometry.meshing import remeshing
from jscft.geometry.meshing.quality import measure_cells
from jscft.geometry.repair import cleanup
from jscft.geometry.surface import Surface
from jscft.geometry.surfaces.closest import FlatPieces, QuadraticPieces
from jscft.geometry.surfaces.denoising import denoise
from jscft.geometry.surfaces.features import Features, find_features


class Faceted(Surface):
    """The triangles of a mesh file, flat or quadratic. With `remesh=False` they are the mesh, whatever the size."""

    _shape: "_Shape" = eqx.field(static=True, repr=False)
    remesh: bool = eqx.field(static=True)

    def __init__(self, clean: cleanup.CleanMesh, remesh: bool = True) -> None:
        self._shape, self.remesh = _Shape(clean, remesh), remesh

    @classmethod
    def from_arrays(cls, vertices: Any, faces: Any, remesh: bool = True) -> "Faceted":
        return cls(cleanup.clean(vertices, faces), remesh)

    @property
    def clean(self) -> cleanup.CleanMesh:
        return self._shape.clean

    @property
    def smooth(self) -> bool:
        return False

    def triangulate(self, size: float) -> Mesh:
        mesh, features = self._shape.marked
        mesh = replace(mesh, surface=self)
        if self.remesh:
            return remeshing.remesh(mesh, size, features.corners)
        require_room(len(mesh.cells))
        if self.clean.midpoints is not None and (folded := ~(measure_cells(mesh)[1] > 0)).any():
            raise InputError(
                f"The file's curved cell near {place(mesh.vertices[mesh.cells[folded][0]].mean(axis=0))} folds over. "
                "Remove remesh = false, or save a finer mesh."
            )
        return mesh

    def project(self, points: Points) -> Points:
        return self._shape.cells.closest(points)

    def project_to_curves(self, points: Points) -> Points:
        return self._shape.curves.closest(points)


class _Shape:
    """What is derived from the triangles, each part when it is first needed."""

    def __init__(self, clean: cleanup.CleanMesh, remesh: bool) -> None:
        self.clean, self._may_smooth = clean, remesh and clean.midpoints is None

    @cached_property
    def marked(self) -> tuple[Mesh, Features]:
        """The triangles with their creases, and without noise if they are to be remeshed."""
        features = find_features(self.clean.mesh)
        mesh = replace(self.clean.mesh, creases=features.creases)
        return denoise(mesh, features) if self._may_smooth else (mesh, features)

    @cached_property
    def cells(self) -> FlatPieces | QuadraticPieces:
        mesh = self.marked[0]
        if self.clean.midpoints is None:
            return FlatPieces(mesh.vertices, mesh.cells)
        return QuadraticPieces(mesh.vertices[mesh.cells], self.clean.midpoints)

    @cached_property
    def curves(self) -> FlatPieces | QuadraticPieces:
        mesh = self.marked[0]
        edges = mesh.edges[mesh.on_curve]
        if len(edges) == 0:
            return self.cells
        if self.clean.midpoints is None:
            return FlatPieces(mesh.vertices, edges)
        midpoints = np.empty((len(mesh.edges), 1, 3))
        midpoints[mesh.cell_edges, 0] = self.clean.midpoints
        return QuadraticPieces(mesh.vertices[edges], midpoints[mesh.on_curve])
