"""From the tables to surfaces, problems, starts and updates."""

from functools import lru_cache
from typing import Any

import numpy as np

from jscft.adapt.estimators import EnergyEstimator, RecoveryEstimator
from jscft.adapt.marking import BulkMarking, LogMarking, MaximumMarking
from jscft.app.case.expressions import Expression
from jscft.app.case.inputs import Inputs
from jscft.app.case.model import Case, naming
from jscft.app.case.tables import AdaptTable, ContourTable, SolverTable, SurfaceTable
from jscft.contour.crank_nicolson import CrankNicolson
from jscft.contour.rational import Rational
from jscft.contour.sdc import SDC
from jscft.contour.sweep import Sweep
from jscft.core.limits import require_room
from jscft.fem.space import Space
from jscft.geometry.surface import Surface
from jscft.geometry.surfaces import ellipsoid, faceted, graph, level_set, named, torus
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere
from jscft.solvers.updates.anderson import Anderson
from jscft.solvers.updates.euler import Euler
from jscft.solvers.updates.newton import Newton
from jscft.solvers.updates.optax_update import Optax
from jscft.solvers.updates.update import Update
from jscft.theory.problem import Problem

_MANY_DIVISIONS = 100  # of a surface's longest length; from here on, meshing is too slow to try before checking memory


def build_surface(table: SurfaceTable, inputs: Inputs, further_scale: float = 1.0) -> Surface:
    """`further_scale` is the factor that `optimize_scale` found."""
    surface, scale = _unscaled(table, inputs), table.scale * further_scale
    return surface if scale == 1 else surface.scaled(scale)


def _unscaled(table: Any, inputs: Inputs) -> Surface:
    match table.shape:
        case "sphere":
            return Sphere(table.radius)
        case "rectangle":
            return Rectangle(table.lengths)
        case "ellipsoid":
            return ellipsoid.Ellipsoid(table.radii)
        case "torus":
            return torus.Torus(table.radii)
        case "level_set":
            return level_set.LevelSet(Expression(table.equation), table.box)
        case "graph":
            return graph.Graph(Expression(table.z), table.radius, table.box)
        case "file":
            assert inputs.mesh is not None
            return faceted.Faceted(inputs.mesh, table.remesh)
    return getattr(named, table.shape.title())()


def build_space(case: Case, inputs: Inputs) -> Space:
    table, size, degree = case.surface, case.mesh.size, case.mesh.degree
    with naming("surface"):
        surface = build_surface(table, inputs)
        reach = (
            table.scale
            * np.abs(table.radius or table.radii or table.lengths or table.box or 1).max()
        )
        if inputs.mesh is not None:
            area = table.scale**2 * inputs.mesh.area if table.remesh else 0.0
        else:
            area = (
                surface.triangulate(reach / 10).cell_areas.sum()
                if reach > _MANY_DIVISIONS * size
                else 0.0
            )
    with naming("mesh.size"):
        require_room(2 * float(area) / size / size, degree)
    with naming("surface"):
        mesh = surface.mesh(size)
    with naming("mesh"):
        return Space(mesh, degree)


def build_problem(case: Case, space: Space) -> Problem:
    external = Expression(case.external.w_minus)
    with naming("contour"):
        problem = Problem(space, case.build_polymer(), _build_sweep(case.contour))
    with naming("external.w_minus"):
        return (
            problem
            if external.constant == 0
            else Problem(space, problem.polymer, problem.sweep, external)
        )


def _build_sweep(table: ContourTable) -> Sweep:
    if table.steps is None:
        return Rational()
    if table.corrections is None:
        return CrankNicolson(table.steps)
    return SDC(
        table.steps, table.corrections, **({"panel": None} if table.grid == "chebyshev" else {})
    )


def build_update(table: SolverTable) -> Update | None:
    match table.update:
        case "anderson":
            return Anderson()
        case "euler":
            return Euler(table.step)
        case "newton":
            return Newton()
        case "optax":
            return _optax_update(str(table.optimizer), table.learning_rate, table.momentum)
    return None


@lru_cache(maxsize=8)  # a new optimizer object would compile anew
def _optax_update(name: str, learning_rate: float, momentum: float | None) -> Update:
    import optax

    # Steps that raise the free energy are shortened anyway, so a line search would only cost evaluations.
    options: dict[str, Any] = {"sgd": {"momentum": momentum}, "lbfgs": {"linesearch": None}}
    return Optax(getattr(optax, name)(learning_rate, **options.get(name, {})))


def build_adaptation(table: AdaptTable) -> dict[str, Any]:
    """The arguments of `solve_adaptive` that this table sets."""
    marking: Any = {"log": LogMarking, "max": MaximumMarking, "l2": BulkMarking}[table.marking]
    return {
        "tolerance": table.tolerance,
        "max_dofs": table.max_dofs,
        **table.model_dump(include={"max_passes", "continuation"}, exclude_none=True),
        "estimator": EnergyEstimator() if table.estimator == "energy" else RecoveryEstimator(),
        "marker": marking(table.theta or table.fraction),
    }
