import pytest

import jscft as js


@pytest.fixture(scope="session")
def lamellae(strip):
    problem = js.Problem(strip, js.Diblock(15, 0.5))
    return js.solve(problem, js.starts.stripes(problem), tolerance=1e-7)
