"""One evaluation, and the demo, against the paper's algorithm in SciPy at no worse contour error.

python benchmarks/speed.py [--quick] [--corrections 1 2]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy_baseline
from timing import (
    CHI_N,
    EXACT_H,
    RADIUS,
    REFERENCE,
    F,
    Tuned,
    arguments,
    at_least,
    at_most,
    duration,
    fewest,
    fewest_terms,
    introduce,
    reference_h,
    sphere_problem,
    sweep_trials,
    table,
    twelve_spots,
    warm,
)

import jscft as js

QUICK_CASE = f"""
surface = {{shape = "sphere", radius = {RADIUS}}}
mesh = {{degree = 4, size = 1.4}}
polymer = {{chi_n = {CHI_N}, f = {F}}}
initial = {{pattern = "icosahedral"}}
"""


def run_demo(case, out, cache):
    """The wall time, the peak gigabytes and the summary of `jscft run`."""
    environment = os.environ | {"JSCFT_CACHE": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", "jscft.app", "run", str(case), "--out", str(out), "--quiet"]
    start = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"The demo ended with status {os.waitstatus_to_exitcode(status)}.")
    return seconds, usage.ru_maxrss * 1024 / 1e9, json.loads((out / "summary.json").read_text())


def run_demos(quick):
    with tempfile.TemporaryDirectory() as name:
        folder, case = Path(name), "sphere"
        if quick:
            (case := folder / "coarse.toml").write_text(QUICK_CASE)
        return {
            cache: run_demo(case, folder / cache, folder / "cache") for cache in ("empty", "warm")
        }


def demo_rows(demos, fresh, reused):
    for (cache, (seconds, peak, summary)), share in zip(demos.items(), (0.5, 0.2), strict=True):
        error, evaluations = abs(summary["H"] - EXACT_H), summary["evaluations"]
        yield [
            cache,
            duration(seconds),
            f"{seconds / fresh:.2f} ({at_most(seconds / fresh, share, '')})",
            f"{seconds / reused:.2f}",
            f"{evaluations} ({at_most(evaluations, 60, '')})",
            f"{error:.1e} ({at_most(error, 3e-6, '')})",
            f"{peak:.2f} GB ({at_most(peak, 1.5, ' GB')})",
        ]


def paper_grid(problem, fields, exact):
    """Without shifts, as in the paper, this is the baseline's scheme, and must give its H."""
    problem = problem.with_sweep(js.SDC(scipy_baseline.STEPS, 1, None))
    timing = warm(lambda: js.evaluate(problem, fields, np.zeros(2)))
    return Tuned(scipy_baseline.STEPS, abs(float(timing.result.H) - exact), timing)


def evaluation_rows(problem, fields, baselines, options):
    fresh, reused = baselines.values()
    exact, (H, densities) = reference_h(problem, fields), fresh.result
    tolerance = abs(H - exact)

    def row(name, error, timing, *targets):
        ratios = [baseline.seconds / timing.seconds for baseline in (fresh, reused)]
        return [
            name,
            duration(timing.seconds),
            duration(timing.compilation) if timing.compilation else "",
            f"{error:.1e}",
            *(f"{ratio:,.1f}×" for ratio in ratios),
            "; ".join(at_least(ratios[0], target) for target in targets),
        ]

    for name, timing in baselines.items():
        yield row(name, abs(timing.result[0] - exact), timing)

    found = paper_grid(problem, fields, exact)
    yield row(f"SDC on the paper's grid, {found.count} steps", found.error, found.timing, 10)
    state = found.timing.result
    # The paper multiplies nodal values where jscft projects, so the densities differ by the
    # spatial error.
    differences = abs(float(state.H) - H), np.abs(densities - np.asarray(state.densities)).mean()
    if not (differences[0] < 1e-10 and differences[1] < 30 / problem.space.dofs):
        raise SystemExit(
            "SciPy and jscft differ by {:.1e} in H and {:.1e} in the densities.".format(
                *differences
            )
        )

    for corrections in options.corrections:
        trials = sweep_trials(problem, fields, partial(js.SDC, corrections=corrections), exact)
        # Twenty steps to the chain are one panel of the A block.
        order = min(2 * corrections + 2, 6)
        found = fewest(trials, tolerance, 200, unit=20, least=20, order=order, quick=options.quick)
        yield row(
            f"SDC in panels, {found.count} steps, J = {corrections}", found.error, found.timing, 50
        )

    found = fewest_terms(problem, fields, exact, tolerance, options.quick)
    yield row(f"Rational, {found.count} terms", found.error, found.timing, 400, 600)


def main():
    parser = arguments(__doc__)
    parser.add_argument(
        "--corrections", type=int, nargs="+", default=[1], help="of panel SDC; a row for each"
    )
    options = parser.parse_args()
    introduce(options.quick)
    demos = run_demos(options.quick)  # first, since a child's peak memory starts from its parent's

    unknowns = scipy_baseline.QUICK_UNKNOWNS if options.quick else scipy_baseline.UNKNOWNS
    problem = sphere_problem(unknowns, scipy_baseline.DEGREE)
    # The reference sweep finds the fields: it has to be compiled anyway, and is never timed.
    fields = twelve_spots(problem.with_sweep(REFERENCE), options.quick)
    baselines = scipy_baseline.time_variants(problem.space, fields)
    table(
        "One warm evaluation at twelve spots: "
        f"P{problem.space.degree}, {problem.space.dofs:,} unknowns",
        [
            "Method",
            "Time",
            "Compilation",
            "Contour error in H",
            "Against SciPy",
            "Against reused factors",
            "Target",
        ],
        evaluation_rows(problem, fields, baselines, options),
        "Targets are against SciPy with a factorisation for each solve; "
        "the goal for the rational sweep is 1000×.",
    )
    table(
        "The demo, with imports, compilation and pictures",
        [
            "Cache",
            "Time",
            "In SciPy evaluations",
            "With reused factors",
            "Evaluations",
            "Error in H",
            "Peak memory",
        ],
        demo_rows(demos, *(timing.seconds for timing in baselines.values())),
    )


if __name__ == "__main__":
    main()
