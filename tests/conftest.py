import os
import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import jscft as js

# The tests' meshes are tiny, so nearly all their time is compilation, which these quarter. XLA reads them at first use.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1",
)

LAMELLAR_HALF_PERIOD = 1.8568471  # of the diblock at χN = 15, f = 0.5, by PSCF


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """A temporary compilation cache, which pytest's workers share with each other and with their children."""
    folder = tmp_path_factory.getbasetemp()
    settings = {
        "jax_compilation_cache_dir": str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "jax"),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name.upper(), str(value))
            jax.config.update(name, value)
        reset_cache()
        yield


@pytest.fixture(autouse=True)
def nan_is_close_to_nothing(monkeypatch):
    """By default NumPy passes two results that are both NaN."""
    monkeypatch.setattr(np.testing, "assert_allclose", partial(np.testing.assert_allclose, equal_nan=False))


@pytest.fixture(scope="session")
def spectral():
    """The independent solver that gives true values."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/references/spectral.py")))


@pytest.fixture(scope="session")
def strip():
    """Half a period of lamellae. Most tests share its shapes, and so its compilations."""
    return js.Space(js.Rectangle((LAMELLAR_HALF_PERIOD, 0.25)).mesh(0.25), 4)


@pytest.fixture(scope="session")
def patch():
    """The smallest mesh on which fields vary both ways, for tests that compile something of their own."""
    return js.Space(js.Rectangle((1.5, 1.0)).mesh(0.8), 3)


@pytest.fixture(scope="session")
def wavy():
    def fields(space, rows=1):
        x, y, z = np.asarray(space.nodes).T
        minus = np.array([3 * np.cos((2 + row) * x + y) for row in range(rows)])
        return js.Fields(np.sin(x - 2 * y + z), minus[0] if rows == 1 else minus)

    return fields
