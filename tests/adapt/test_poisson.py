import runpy
from pathlib import Path

import numpy as np
import pytest

from jscft.adapt.marking import BulkMarking, LogMarking
from jscft.adapt.poisson import adaptive_poisson, solve_poisson
from jscft.core.errors import InputError
from jscft.fem.space import Space
from jscft.geometry.refinement.refine import refine
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere

passes = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "l_shape.py"))["passes"]


def cubic(points):
    return points[..., 0] ** 3 + points[..., 0] * points[..., 1] ** 2 + 1


def test_a_polynomial_of_the_spaces_degree_is_found_exactly_and_its_indicator_vanishes():
    mesh = refine(Rectangle((2.0, 1.0)).mesh(0.5), np.arange(16) % 3)
    first = next(
        adaptive_poisson(
            mesh, cubic, LogMarking(), source=lambda points: -8 * points[..., 0], degree=3
        )
    )
    assert first.error(cubic) < 1e-11
    assert first.indicator.max() < 1e-11


def test_log_marking_visits_the_meshes_of_the_papers_authors_on_the_l_shape():
    unknowns, errors = zip(*passes(LogMarking(), 5e-5, classic=True), strict=True)
    assert unknowns == (833, 2134, 4577, 8991)
    assert errors[2] == pytest.approx(1e-4, rel=0.1)  # the paper: 1e-4 after two refinements


def test_log_marking_needs_far_fewer_passes_than_bulk_marking():
    assert len(passes(LogMarking(), 3e-4)) == 2
    assert len(passes(BulkMarking(0.2), 3e-4)) > 10


def test_the_passes_end_when_nothing_is_marked():
    assert (
        len(list(adaptive_poisson(Rectangle((1.0, 1.0)).mesh(0.5), cubic, LogMarking(theta=100))))
        == 1
    )


def test_a_closed_surface_and_values_that_are_not_finite_are_refused():
    with pytest.raises(InputError, match="rim"):
        solve_poisson(Space(Sphere(1.0).mesh(1.0), 1), cubic)
    with pytest.raises(InputError, match="not finite"):
        solve_poisson(
            Space(Rectangle((1.0, 1.0)).mesh(0.5), 1), lambda points: np.nan * cubic(points)
        )
