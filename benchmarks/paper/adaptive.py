"""The paper's adaptive method on the sphere: against uniform meshes, and from χN = 25 to 60.

These runs follow twelve spots. Unlike the paper's state they are stable, and their exact H is known.
"""

import numpy as np
from references import TWELVE_SPOTS, TWELVE_SPOTS_H
from show import curves, panels, table
from sphere import CHI_N, PAPER_H, PAPER_Q, RADIUS, F, icosphere, twelve_spots

import jscft as js
from jscft.geometry.refinement.refine import depth

# χN: iterations, the shortest edge, unknowns, and those of a uniform mesh with that edge.
PAPER = {
    25: (336, 1.72e-2, 61_202, 163_842),
    30: (40, 1.72e-2, 68_130, 163_842),
    35: (70, 8.64e-3, 79_146, 655_362),
    40: (69, 8.64e-3, 113_554, 655_362),
    45: (72, 8.64e-3, 153_634, 655_362),
    50: (76, 8.64e-3, 178_058, 655_362),
    55: (79, 8.64e-3, 198_290, 655_362),
    60: (49, 4.32e-3, 219_634, 2_621_442),
}
RESIDUAL = 2e-5  # the error in H is of second order in it; the paper's stop leaves 1e-3
# Log marking has no fixed point: at χN = 50 each pass moves H by over 1e-6, while the unknowns keep growing.
PASSES_A_STEP = 2


def _problem(space, chi_n):
    return js.Problem(space, js.Diblock(chi_n, F), js.SDC(200))


def _first_level(study):
    return study.sized(4, 3)


def adapted(study, chi_n, earlier=None):
    """From the mesh and fields of an `earlier` solution, or else from the first mesh."""

    def solved():
        problem = _problem(earlier.space if earlier else icosphere(_first_level(study), 2), chi_n)
        fields = js.carry_over(earlier or twelve_spots(study).solution, problem)
        method = {"estimator": js.RecoveryEstimator(), "marker": js.LogMarking(theta=1.0)}
        method |= {"max_passes": PASSES_A_STEP} if earlier else {}
        return js.solve_adaptive(
            problem, fields, study.sized(1e-6, 1e-2), residual_tolerance=RESIDUAL, **method
        )

    return study.solution(
        f"adaptive-{chi_n}", solved, lambda space: _problem(space, chi_n), js.Sphere(RADIUS)
    )


def against_uniform(study):
    def uniform(level):
        problem = _problem(icosphere(level, 2), CHI_N)
        return _numbers(
            js.solve(
                problem, js.carry_over(twelve_spots(study).solution, problem), tolerance=RESIDUAL
            )
        )

    solution = adapted(study, CHI_N)
    runs = [
        _numbers(solution),
        *(study.stored(uniform, level) for level in study.sized([4, 5, 6], [3])),
    ]
    errors = [abs(run["H"] - TWELVE_SPOTS_H[CHI_N]) for run in runs]
    rows = [
        ["adaptive, the paper's state", 61_202, f"{PAPER_Q:.2f}", f"{PAPER_H:.6f}", None],
        ["uniform, the paper's state", 163_842, "323.26", "-2.336165", None],
    ]
    for i, run in enumerate(runs):
        name = f"{'uniform' if i else 'adaptive'}, our twelve spots"
        rows.append([name, run["dofs"], f"{run['Q']:.4f}", f"{run['H']:.8f}", errors[i]])
    table(
        "Adaptive and uniform P2 meshes at χN = 25",
        ["Mesh", "Unknowns", "Q", "H", "Error in H"],
        rows,
    )
    study.check(all(run["converged"] for run in runs), "every run converges")
    study.check(errors[0] < errors[1] / 2, "adapting at least halves the first mesh's error in H")

    figure, axes = panels(2, 2)
    js.plot(
        solution,
        mesh=True,
        key=False,
        title=f"{solution.space.dofs:,} unknowns",
        pixels=600,
        ax=axes[0],
    )
    js.plot_history(solution, ax=axes[1])
    for ax, (name, exact) in zip(
        axes[2:], {"Q": TWELVE_SPOTS["Q"], "H": TWELVE_SPOTS_H[CHI_N]}.items(), strict=True
    ):
        points = np.array([[run["dofs"], abs(run[name] / exact - 1)] for run in runs]).T
        curves(
            ax,
            {"uniform": points[:, 1:], "adaptive": points[:, :1]},
            "unknowns",
            f"relative error of {name}",
        )
    study.save(figure, "adaptive-uniform")


def up_in_chi(study):
    values, solution, rows, runs = study.sized(list(PAPER), [25, 30]), None, [], {}
    figure, axes = panels(*study.sized((2, 4), (1, 2)), (3, 3.2))
    for chi_n, ax in zip(values, axes, strict=True):
        solution = adapted(study, chi_n, solution)
        run = runs[chi_n] = _numbers(solution)
        mesh, error = solution.space.mesh, abs(run["H"] - TWELVE_SPOTS_H[chi_n])
        uniform = 10 * 4 ** (_first_level(study) + int(depth(mesh).max()) + 1) + 2
        ours = (
            int(solution.evaluations),
            float(mesh.edge_lengths.min() / RADIUS),
            run["dofs"],
            uniform,
        )
        before = solution.history["H"][solution.history["dofs"] != run["dofs"]]
        change = abs(run["H"] - before[-1]) if before.size else 0.0
        for source, numbers, known in (
            ("paper", PAPER[chi_n], [None] * 2),
            ("ours", ours, [change, error]),
        ):
            rows.append([chi_n, source, *numbers, f"{numbers[2] / numbers[3]:.1%}", *known])
        js.plot(solution, mesh=True, key=False, title=f"χN = {chi_n}", pixels=600, ax=ax)
    header = [
        "χN",
        "Source",
        "Evaluations",
        "h_min / R",
        "Unknowns",
        "Uniform",
        "Share",
        "Last ΔH",
        "Error in H",
    ]
    table("Log marking, each χN from the mesh and fields of the one before", header, rows)
    bound = study.sized(1e-4, 2e-3)
    for chi_n, run in runs.items():
        ending = {
            "CONVERGED": "meets the paper's stop",
            "OUT_OF_PASSES": "ends at the limit on passes",
        }
        holds = run["status"] in ending and abs(run["H"] - TWELVE_SPOTS_H[chi_n]) < bound
        study.check(
            holds,
            f"χN = {chi_n} {ending.get(run['status'], 'fails')}, within {bound:g} of the spectral H",
        )
    study.save(figure, "adaptive-chi")


def _numbers(solution):
    numbers = {
        "dofs": solution.space.dofs,
        "converged": bool(solution.converged),
        "status": solution.status.name,
    }
    return numbers | {"H": float(solution.H), "Q": float(solution.Q)}
