"""The paper's sphere: its meshes, the state that its tables describe, and a lower state."""

import numpy as np
from references import TWELVE_SPOTS_H
from show import panels, table

import jscft as js
from jscft.plotting.plots import plot_densities

RADIUS, CHI_N, F = 3.56, 25, 0.2
PAPER_H, PAPER_Q, PAPER_ITERATIONS = -2.336168, 323.29, 336
H_BOUND = 1e-5  # the paper's two meshes differ by 3e-6
TOY_H_BOUND = 1e-3  # the toy mesh has twice the edge, at eighth order


def icosphere(level, degree, radius=RADIUS):
    """An icosahedron quartered `level` times, which gives the paper's counts of unknowns."""
    surface = js.Sphere(radius)
    mesh = js.refine(surface.triangulate(2 * radius), np.full(20, level))
    # A mesh without its history is never coarsened.
    return js.Space(js.Mesh(mesh.vertices, mesh.cells, surface), degree)


def papers_state(study):
    """The result of the paper's update and stop."""
    return study.run("paper-sphere", study.sized({}, {"mesh.size": 0.8}))


def twelve_spots(study):
    """The result with twelve icosahedral spots."""
    return study.run("sphere", study.sized({}, {"mesh.size": 0.8}))


def states(study):
    """The paper's state, the same converged, and twelve spots."""
    stopped = papers_state(study)
    twelve = twelve_spots(study).summary

    def converged():
        # Anderson mixing keeps to a saddle, where the default update may leave it.
        solution = js.solve(stopped.solution.problem, stopped.solution.fields, js.Anderson())
        numbers = {
            name: getattr(solution, name)
            for name in ("H", "Q", "residual", "evaluations", "converged")
        }
        return numbers | {
            "dofs": solution.space.dofs,
            "domains": js.analyse(solution).summary()["domains"],
        }

    fifteen = stopped.summary
    further = study.stored(converged, name="sphere-converged")
    runs = {
        "its start, update and stop": fifteen,
        "then converged": further,
        "twelve spots": twelve,
    }
    rows = [["the paper", None, 61_202, PAPER_ITERATIONS, None, f"{PAPER_Q:.2f}", f"{PAPER_H:.6f}"]]
    rows += [
        [
            name,
            run["domains"],
            run["dofs"],
            run["evaluations"],
            run["residual"],
            f"{run['Q']:.2f}",
            f"{run['H']:.6f}",
        ]
        for name, run in runs.items()
    ]
    header = ["Run", "Spots", "Unknowns", "Evaluations", "Residual", "Q", "H"]
    table("The sphere at χN = 25, f = 0.2 (ours: P4, rational sweep)", header, rows)
    errors = {
        "the paper's stop gives its H": abs(fifteen["H"] - PAPER_H),
        "twelve spots give the spectral H": abs(twelve["H"] - TWELVE_SPOTS_H[CHI_N]),
    }
    for claim, error in errors.items():
        on_toy_mesh = study.at_toy_size(error < TOY_H_BOUND, f"the bound is {TOY_H_BOUND:g}")
        study.check(error < H_BOUND, f"{claim} within {H_BOUND:g}", on_toy_mesh)
    study.check(
        further["converged"] and further["domains"] == 15,
        "the paper's state converges with fifteen spots",
    )
    study.check(
        twelve["H"] < further["H"] < fifteen["H"],
        "converging lowers H, and twelve spots lie lower still",
    )
    study.save(_functions(stopped.solution), "sphere-functions")


def _functions(solution):
    """The four functions that the paper considers as its indicator, each over its own range."""
    chain = js.propagators(solution.problem, solution.fields, (0, 1))[0]
    plus, minus = solution.fields
    functions = {"w_A": plus - minus, "φ_A": solution.densities[0], "q(1)": chain.q[-1, -1]}
    functions["q†(1)"] = chain.q_dagger[0, 0]
    figure, axes = panels(1, 4, (2.8, 3.3))
    for ax, (name, values) in zip(axes, functions.items(), strict=True):
        low, high = float(values.min()), float(values.max())
        share = (np.asarray(values) - low) / (high - low)
        title = f"{name}: {low:.3g} to {high:.3g}"
        plot_densities(
            solution.space, [share, 1 - share], title=title, key=False, pixels=400, ax=ax
        )
    return figure
