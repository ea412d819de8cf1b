"""Do the updates finish from any start?

    python benchmarks/optimizers.py starts [CASE ...]    the default update on 20 random starts
    python benchmarks/optimizers.py compare [CASE ...]   every update on each case's first start

Times exclude compilation.
"""

import argparse
import time

import numpy as np
import optax

import jscft as js

CASES = {
    "sphere": (js.Sphere(3.56), 0.54, js.Diblock(25, 0.2)),
    "torus": (js.Torus((3.0, 1.2)), 0.6, js.Diblock(18, 0.5)),
    "saddle": (js.Saddle().scaled(3.0), 0.5, js.Diblock(40, 0.2)),
}
UPDATES = {
    "auto": js.Auto(),
    "Newton": js.Newton(),
    "Anderson": js.Anderson(),
    "Euler": js.Euler(),
    "optax L-BFGS": js.Optax(optax.lbfgs(linesearch=None)),
    "optax SGD, momentum": js.Optax(optax.sgd(1.0, momentum=0.8)),
    "optax Adam": js.Optax(optax.adam(0.05)),
}


def problem_of(name):
    surface, size, polymer = CASES[name]
    return js.Problem(js.Space(surface.mesh(size), 4), polymer)


def random_starts(name, seeds):
    problem, counts, energies, stable = problem_of(name), [], [], 0
    for seed in seeds:
        solution = js.solve(problem, js.starts.random(problem, seed))
        found = js.stability(solution, 1) if solution.converged else None
        counts.append(solution.evaluations)
        energies.append(float(solution.H))
        stable += bool(found and found.stable)
        print(
            f"  {name} {seed}: {solution}",
            found and (found.curvatures, found.evaluations),
            flush=True,
        )
    cells = (
        problem.space.dofs,
        f"{stable} of {len(counts)}",
        f"{np.median(counts):.0f}",
        max(counts),
    )
    print(f"| {name} | {' | '.join(map(str, cells))} | {np.mean(energies):.5f} |")


def compare(name, seeds, budget):
    problem = problem_of(name)
    for label, update in UPDATES.items():
        js.solve(problem, js.starts.random(problem), update, max_evaluations=3)
        cells = []
        for seed in seeds:
            start, began = js.starts.random(problem, seed), time.perf_counter()
            solution = js.solve(problem, start, update, max_evaluations=budget)
            outcome = (
                f"H = {solution.H:.5f}"
                if solution.converged
                else f"stopped at {solution.residual:.0e}"
            )
            cells.append(f"{solution.evaluations}, {time.perf_counter() - began:.0f} s, {outcome}")
        print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["starts", "compare"])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, help="default: 20 for starts, 1 for compare")
    parser.add_argument("--budget", type=int, default=800, help="evaluations a run, for compare")
    options = parser.parse_args()
    if options.part == "starts":
        print(
            "| Case | Unknowns | Stable | Median evaluations | Most | Mean H |\n"
            "|---|---|---|---|---|---|"
        )
    for case in options.cases:
        if options.part == "starts":
            random_starts(case, range(options.seeds or 20))
        else:
            compare(case, range(options.seeds or 1), options.budget)
