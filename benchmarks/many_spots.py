"""How the default update's work grows with the number of domains.

    python benchmarks/many_spots.py [SPOTS ...] [--seeds 1]

Spots at χN = 25 and f = 0.2 form from a random start on a sphere that holds about so many.
Each size runs in a process of its own, so that the peak memory is its own. Times are
the processor's, without compilation.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import jscft as js

RADIUS_OF_TWELVE = 3.5


def row(spots, options):
    radius = RADIUS_OF_TWELVE * np.sqrt(spots / 12)
    problem = js.Problem(
        js.Space(js.Sphere(radius).mesh(options.size), options.degree), js.Diblock(25, 0.2)
    )
    js.solve(problem, js.starts.random(problem), max_evaluations=3)
    counts, seconds, found = [], [], []
    for seed in range(options.seeds):
        start, began = js.starts.random(problem, seed), time.process_time()
        solution = js.solve(problem, start, tolerance=options.tolerance)
        seconds.append(time.process_time() - began)
        counts.append(solution.evaluations)
        found.append(
            js.analyse(solution).summary()["domains"]
            if solution.converged
            else solution.status.words
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cells = ", ".join(map(str, found)), f"{problem.space.dofs:,}", ", ".join(map(str, counts))
    return f"| {radius:.1f} | {' | '.join(cells)} | {np.median(seconds):.0f} s | {peak:.1f} GB |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("spots", nargs="*", type=int, default=[12, 25, 50, 100, 200, 400])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--degree", type=int, default=4)
    parser.add_argument("--size", type=float, default=1.2)
    parser.add_argument("--tolerance", type=float, default=1e-5)
    options = parser.parse_args()
    print("| R | Spots | Unknowns | Evaluations | Time | Peak memory |\n|---|---|---|---|---|---|")
    for spots in options.spots:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(row, spots, options).result(), flush=True)
