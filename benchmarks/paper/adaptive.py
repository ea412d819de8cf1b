"""The paper's adaptive method on the sphere: against uniform meshes, and from χN = 25 to 60.

These runs follow twelve spots. Unlike the paper's state they are stable, and their H is known.
"""

import numpy as np
from references import TWELVE_SPOTS, TWELVE_SPOTS_H
from show import curves, panels, table
from sphere import CHI_N, PAPER_H, PAPER_Q, RADIUS, F, icosphere, twelve_spots
from study import Deviation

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
USUAL_RESIDUAL = 1e-6
STOP, TOY_STOP = 1e-6, 1e-2  # the change of H between meshes that ends adaptation
H_BOUND, TOY_H_BOUND = 1e-4, 2e-3
# Log marking has no fixed point: at χN = 50 each pass moves H by over 1e-6, while the unknowns keep
# growing.
PASSES_A_STEP = 2


def _problem(space, chi_n):
    return js.Problem(space, js.Diblock(chi_n, F), js.SDC(200))


def _first_level(study):
    return study.sized(4, 3)


def adapted(study, chi_n, earlier=None):
    """From the mesh and fields of an `earlier` solution, or else from the first mesh."""

    def solved():
        space = earlier.space if earlier else icosphere(_first_level(study), 2)
        problem = _problem(space, chi_n)
        fields = js.carry_over(earlier or twelve_spots(study).solution, problem)
        method = {"estimator": js.RecoveryEstimator(), "marker": js.LogMarking(theta=1.0)}
        if earlier:
            method["max_passes"] = PASSES_A_STEP
        stop = study.sized(STOP, TOY_STOP)
        return js.solve_adaptive(problem, fields, stop, residual_tolerance=RESIDUAL, **method)

    return study.solution(
        f"adaptive-{chi_n}", solved, lambda space: _problem(space, chi_n), js.Sphere(RADIUS)
    )


def against_uniform(study):
    """An adapted mesh against uniform ones, at χN = 25."""

    def uniform(level):
        problem = _problem(icosphere(level, 2), CHI_N)
        fields = js.carry_over(twelve_spots(study).solution, problem)
        return _numbers(js.solve(problem, fields, tolerance=RESIDUAL))

    solution = adapted(study, CHI_N)
    adaptive = _numbers(solution)
    uniforms = [study.stored(uniform, level) for level in study.sized([4, 5, 6], [3])]
    runs = [adaptive, *uniforms]
    exact = {"Q": TWELVE_SPOTS["Q"], "H": TWELVE_SPOTS_H[CHI_N]}

    def error(run, name):
        return abs(run[name] - exact[name])

    rows = [
        ["adaptive, the paper's state", 61_202, f"{PAPER_Q:.2f}", f"{PAPER_H:.6f}", None],
        ["uniform, the paper's state", 163_842, "323.26", "-2.336165", None],
    ]
    for run in runs:
        name = f"{'adaptive' if run is adaptive else 'uniform'}, our twelve spots"
        rows.append([name, run["dofs"], f"{run['Q']:.4f}", f"{run['H']:.8f}", error(run, "H")])
    header = ["Mesh", "Unknowns", "Q", "H", "Error in H"]
    table("Adaptive and uniform P2 meshes at χN = 25", header, rows)

    converged = all(run["converged"] for run in runs)
    study.check(
        converged and all(run["residual"] <= USUAL_RESIDUAL for run in runs),
        f"every run converges to a residual of {USUAL_RESIDUAL:g}",
        Deviation(converged, f"They stop at {RESIDUAL:g} to save time; H errs by its square."),
    )
    gains = error(adaptive, "H") < error(uniforms[0], "H") / 2
    study.check(gains, "adapting at least halves the first mesh's error in H")
    study.check(
        not study.quick and error(adaptive, "Q") <= error(uniforms[-1], "Q"),
        "the adapted mesh gives Q as well as 163,842 uniform unknowns do",
        study.at_toy_size(),
        Deviation(gains, "It gives Q about as well as 40,962 do, so only its H is checked."),
    )

    figure, axes = panels(2, 2)
    title = f"{solution.space.dofs:,} unknowns"
    js.plot(solution, mesh=True, key=False, title=title, pixels=600, ax=axes[0])
    js.plot_history(solution, ax=axes[1])
    for ax, name in zip(axes[2:], exact, strict=True):
        points = np.array([[run["dofs"], error(run, name) / abs(exact[name])] for run in runs]).T
        lines = {"uniform": points[:, 1:], "adaptive": points[:, :1]}
        curves(ax, lines, "unknowns", f"relative error of {name}")
    study.save(figure, "adaptive-uniform")


def up_in_chi(study):
    """Each χN from the mesh and fields of the one before."""
    values = study.sized(list(PAPER), [25, 30])
    figure, axes = panels(*study.sized((2, 4), (1, 2)), (3, 3.2))
    rows, runs = [], {}
    solution = None
    for chi_n, ax in zip(values, axes, strict=True):
        solution = adapted(study, chi_n, solution)
        runs[chi_n] = _numbers(solution)
        rows.append(_row(chi_n, "paper", *PAPER[chi_n]))
        rows.append(_our_row(study, chi_n, solution))
        js.plot(solution, mesh=True, key=False, title=f"χN = {chi_n}", pixels=600, ax=ax)
    header = ["χN", "Source", "Evaluations", "h_min / R", "Unknowns", "Uniform", "Share"]
    header += ["Last ΔH", "Error in H"]
    table("Log marking, each χN from the mesh and fields of the one before", header, rows)
    for chi_n, run in runs.items():
        _check_step(study, chi_n, run)
    study.save(figure, "adaptive-chi")


def _check_step(study, chi_n, run):
    out_of_passes = Deviation(
        run["status"] == "OUT_OF_PASSES",
        f"It ends at the limit of {PASSES_A_STEP} passes: Log marking has no fixed point, and "
        "would go on refining.",
    )
    study.check(
        not study.quick and run["converged"],
        f"χN = {chi_n} meets the paper's stop, a change of H under {STOP:g}",
        out_of_passes,
        study.at_toy_size(run["converged"], f"the stop is {TOY_STOP:g}"),
    )
    error = abs(run["H"] - TWELVE_SPOTS_H[chi_n])
    study.check(
        error < H_BOUND,
        f"χN = {chi_n} is within {H_BOUND:g} of the spectral H",
        study.at_toy_size(error < TOY_H_BOUND, f"the bound is {TOY_H_BOUND:g}"),
    )


def _our_row(study, chi_n, solution):
    mesh = solution.space.mesh
    dofs = solution.space.dofs
    H = float(solution.H)
    shortest_edge = float(mesh.edge_lengths.min() / RADIUS)
    # P2 on an icosahedron quartered n times has 10 × 4ⁿ⁺¹ + 2 unknowns.
    finest_level = _first_level(study) + int(depth(mesh).max())
    uniform_dofs = 10 * 4 ** (finest_level + 1) + 2
    on_earlier_meshes = solution.history["H"][solution.history["dofs"] != dofs]
    change = abs(H - on_earlier_meshes[-1]) if on_earlier_meshes.size else 0.0
    error = abs(H - TWELVE_SPOTS_H[chi_n])
    evaluations = int(solution.evaluations)
    return _row(chi_n, "ours", evaluations, shortest_edge, dofs, uniform_dofs, change, error)


def _row(chi_n, source, evaluations, shortest_edge, dofs, uniform_dofs, change=None, error=None):
    share = f"{dofs / uniform_dofs:.1%}"
    return [chi_n, source, evaluations, shortest_edge, dofs, uniform_dofs, share, change, error]


def _numbers(solution):
    return {
        "dofs": solution.space.dofs,
        "converged": bool(solution.converged),
        "status": solution.status.name,
        "residual": float(solution.residual),
        "H": float(solution.H),
        "Q": float(solution.Q),
    }
