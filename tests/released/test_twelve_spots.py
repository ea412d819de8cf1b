"""A pattern on a curved surface, against the independent solver in benchmarks/references."""

import json
from pathlib import Path

import jscft as js
import pytest

EXACT = json.loads((Path(__file__).parents[2] / "benchmarks" / "references" / "twelve_spots.json").read_text())


@pytest.fixture(scope="module")
def fixed():
    problem = js.Problem(js.Space(js.Sphere(EXACT["radius"]).mesh(1.1), 5), js.Diblock(25, EXACT["f"]))
    return js.solve(problem, js.starts.icosahedral(problem))


def test_on_a_fixed_mesh(fixed):
    assert fixed.converged and js.analyse(fixed).summary()["neighbour_counts"] == {"5": 12}
    assert float(fixed.H) == pytest.approx(EXACT["H"]["25"], abs=1e-4)
    assert float(fixed.Q) == pytest.approx(EXACT["Q"], rel=2e-3)


def test_on_an_adapted_mesh(fixed):
    adapted = js.solve_adaptive(fixed.problem, fixed.fields, 2e-6)
    assert adapted.converged and adapted.space.dofs > fixed.space.dofs
    assert float(adapted.H) == pytest.approx(EXACT["H"]["25"], abs=2e-6)
