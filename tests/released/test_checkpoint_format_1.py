"""A checkpoint that the first release wrote: two caps on an adapted sphere."""

import json
import shutil
from pathlib import Path

import jscft as js
import numpy as np
import pytest

FILE = Path(__file__).parent / "data" / "format-1-adapted.npz"


def test_it_opens_whole():
    result, stored = js.load(FILE), np.load(FILE)
    solution, record = result.solution, json.loads(stored["record"].tobytes())
    assert record["format"] == 1 and solution.converged
    assert (result.summary, result.case.as_dict()) == (record["notes"]["summary"], record["notes"]["case"])
    assert (solution.evaluations, solution.error_estimate) == (record["evaluations"], record["error_estimate"])
    mesh, state = solution.space.mesh, solution.state
    found = {"nodes": solution.space.nodes, "fields": solution.fields, "history": solution.history}
    found |= {name: getattr(mesh, name) for name in ("vertices", "cells", "creases")}
    found |= {name: getattr(mesh.history, name) for name in ("first_cells", "first_creases", "bisected")}
    for name in set(stored) - {"record"}:
        np.testing.assert_array_equal(found[name] if name in found else getattr(state, name), stored[name], name)


def test_it_resumes(tmp_path):
    earlier = js.load(shutil.copy(FILE, tmp_path / "checkpoint.npz"))
    resumed = js.run(earlier.case.with_values({"solver.tolerance": 1e-7}), tmp_path, resume=True)
    assert resumed.solution.converged and resumed.summary["residual"] < 1e-7
    assert resumed.summary["H"] == pytest.approx(earlier.summary["H"], abs=1e-10)
    np.testing.assert_array_equal(resumed.solution.history[: len(earlier.solution.history)], earlier.solution.history)
