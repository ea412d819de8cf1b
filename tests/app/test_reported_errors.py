"""What a run says about its own accuracy."""

import json
import warnings
from pathlib import Path

import pytest

import jscft as js
from jscft.app import early_warning

SHARP = (
    ("chi_n = 15", "chi_n = 40"),
    ("1.8568471, 0.3]", "3.7136942, 0.6]"),
    ("0.25", "0.5"),
    ("anderson", "auto"),
)


def test_the_terminal_shows_the_digits_that_hold(jscft, strip, tmp_path):
    status, printed, messages = jscft(
        "run", strip("", *SHARP), "--out", tmp_path / "out", "--quiet"
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert status == 0 and summary["error_estimate"] == pytest.approx(
        sum(summary["error_parts"].values())
    )
    assert f" {summary['H']:.3f} ± 0.00" in printed and summary["density_excess"] == 0
    assert "mesh too coarse" in messages and "[adapt]" in summary["warnings"][0]
    loaded = js.load(tmp_path / "out")
    assert (
        loaded.solution.error_parts == summary["error_parts"] and "± 0.00" in loaded._repr_html_()
    )
    assert repr(loaded).startswith(f"Result(converged=true, H={summary['H']:.3f} ± 0.00")
    assert js.estimate_error(loaded).parts == pytest.approx(summary["error_parts"], abs=1e-10)


def test_a_long_run_is_warned_before_its_end(strip, monkeypatch):
    monkeypatch.setattr(early_warning, "_LONG_EVALUATIONS", 3)
    warned_at = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = js.run(
            strip("", *SHARP),
            progress=lambda now: warned_at.extend([now.evaluations] * len(caught)),
        )
    assert warned_at[0] < result.summary["evaluations"] and len(caught) == 2
    assert all("mesh too coarse" in str(warning.message) for warning in caught)


def test_a_result_of_the_first_release_gets_an_estimate(spectral):
    solution = js.load(
        Path(__file__).parents[1] / "released" / "data" / "format-1-adapted.npz"
    ).solution
    truth = spectral.solve(
        spectral.zonal(1.26, 30), spectral.diblock(14, 0.5), lambda x, y, z: 5 * (z**2 - 0.5)
    )
    error = abs(float(solution.H) - truth["H"])
    assert error / 2 < js.estimate_error(solution).total < 10 * error


def test_added_steps_are_reported_and_kept_in_the_checkpoint(strip, tmp_path, spectral):
    case = strip("[contour]\nscheme = 'sdc'\nsteps = 8\n[adapt]\ntolerance = 1e-4")
    result, loaded = js.run(case, tmp_path / "out"), js.load(tmp_path / "out")
    truth = spectral.solve(
        spectral.strip(1.8568471, 30), spectral.diblock(15, 0.5), lambda x, y, z: 6 - 6 * x
    )
    assert result.summary["converged"] and result.summary["H"] == pytest.approx(
        truth["H"], abs=1e-4
    )
    assert loaded.solution.problem.block_sweeps == result.solution.problem.block_sweeps
    assert result.summary["contour_steps"] == loaded.solution.problem.sweep.steps > 8


def test_an_unstable_melt_says_so(strip):
    with pytest.warns(js.ResultWarning, match="uniform melt, which is unstable") as caught:
        summary = js.run(strip("", ("6 * cos", "0 * cos"))).summary
    assert (
        summary["uniform"]
        and summary["pattern"] == "uniform"
        and "χN" not in str(caught[0].message)
    )


def test_a_faint_response_to_a_field_is_not_the_uniform_melt_by_any_key(strip):
    summary = js.run(strip("[external]\nw_minus = '0.01 * x'", ("chi_n = 15", "chi_n = 5"))).summary
    assert (summary["uniform"], summary["pattern"], summary["warnings"]) == (False, "modulated", [])


def test_solvents_that_do_not_mix_are_unresolved_and_the_message_says_why(jscft, strip, tmp_path):
    mixture = """[mixture]
    chi_n = { A-B = 30 }
    chains = [{ blocks = [["A", 0.5], ["B", 0.5]], phi = 0.02 }]
    solvents = [
        { monomer = "A", size = 0.1, phi = 0.49 }, { monomer = "B", size = 0.1, phi = 0.49 }
    ]"""
    changes = (
        ("[polymer]\nchi_n = 15\nf = 0.5", mixture),
        ("6 * cos", "20 * cos"),
        ("anderson", "auto"),
    )
    status, printed, _ = jscft(
        "run", strip("max_evaluations = 600", *changes), "--out", tmp_path / "out", "--json"
    )
    summary = json.loads(printed)
    assert (
        status == 3
        and summary["density_excess"] > 0.02
        and "solvents that do not mix" in summary["message"]
    )
