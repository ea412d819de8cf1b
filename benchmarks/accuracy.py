"""Twelve spots on the sphere (R = 3.56, f = 0.2) against values from spherical harmonics.

python benchmarks/accuracy.py derivatives   dH/dR, dH/dχN and dH/df through the solve
python benchmarks/accuracy.py steps         evaluations for each step in χN on a fixed mesh
python benchmarks/accuracy.py adaptive      true and estimated errors, stepping χN from 25 to 60
python benchmarks/accuracy.py cold 60       a cold start, with its time, compilation and memory
"""

import argparse
import resource
import time

import jax
import numpy as np
from references import TWELVE_SPOTS, TWELVE_SPOTS_H

import jscft as js

RADIUS = TWELVE_SPOTS["radius"]


def twelve_spots(options, chi_n=25):
    problem = js.Problem(
        js.Space(js.Sphere(RADIUS).mesh(options.size), options.degree), js.Diblock(chi_n, 0.2)
    )
    return problem, js.starts.icosahedral(problem)


def derivatives(options):
    problem, start = twelve_spots(options)

    def energy(point):
        changed = problem.scaled(point[0] / RADIUS).with_polymer(js.Diblock(point[1], point[2]))
        return js.solve(changed, start, tolerance=1e-8).H

    print("| Derivative | jax.grad | Reference |\n|---|---|---|")
    for (name, wanted), found in zip(
        TWELVE_SPOTS["slopes"].items(), jax.grad(energy)(np.array([RADIUS, 25, 0.2])), strict=True
    ):
        print(f"| dH/d{name} | {found:.6f} | {wanted} |")


def follow(options, solver):
    problem, start = twelve_spots(options)
    solution = None
    for chi_n in TWELVE_SPOTS_H:
        if solution is not None:
            problem = solution.problem.with_polymer(js.Diblock(chi_n, 0.2))
            start = js.carry_over(solution, problem)
        solution = solver(problem, start)
        assert solution.converged, solution.message
        yield chi_n, solution


def steps(options):
    for name, update in (("auto", js.Auto()), ("Anderson", js.Anderson())):
        runs = follow(
            options, lambda problem, start, update=update: js.solve(problem, start, update)
        )
        print(
            f"| {name} |",
            " | ".join(str(solution.evaluations) for _, solution in runs),
            "|",
            flush=True,
        )


def row(chi_n, solution):
    error = (
        f"{float(solution.H) - TWELVE_SPOTS_H[chi_n]:.1e}"
        if chi_n in TWELVE_SPOTS_H
        else f"H = {float(solution.H):.7f}"
    )
    counts = f"{solution.space.dofs} | {solution.evaluations}"
    return f"| {chi_n} | {counts} | {error} | {solution.error_estimate:.1e} |"


def adaptive(options):
    print("| χN | Unknowns | Evaluations | True error | Estimate |\n|---|---|---|---|---|")
    for chi_n, solution in follow(
        options, lambda *start: js.solve_adaptive(*start, options.tolerance)
    ):
        print(row(chi_n, solution), flush=True)


def cold(options):
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(
            seconds * ("backend_compile" in event or "to_mlir" in event)
        )
    )
    began = time.perf_counter()
    solution = js.solve_adaptive(*twelve_spots(options, options.chi_n), options.tolerance)
    seconds, peak = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )
    print(
        row(options.chi_n, solution),
        solution.message,
        f"Meshes: {np.unique(solution.history['dofs'])}",
    )
    print(f"{seconds:.0f} s, of which {sum(compiling):.0f} s compiling; {peak:.2f} GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (derivatives, steps, adaptive, cold)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("chi_n", nargs="?", type=int, default=60)
    parser.add_argument("--degree", type=int, default=6)
    parser.add_argument("--size", type=float, default=0.6)
    parser.add_argument("--tolerance", type=float, default=1e-6)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
