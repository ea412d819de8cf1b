"""The solve that a case asks for, and the summary of what it found."""

from typing import Any

import numpy as np

from jscft.adapt.errors.estimate import LARGE_ERROR, ErrorEstimate, estimate_error, with_estimate
from jscft.analysis.pattern import analyse
from jscft.app.case.building import build_adaptation, build_update
from jscft.app.case.inputs import digest
from jscft.app.case.model import Case
from jscft.drivers.adaptive import solve_adaptive
from jscft.drivers.scale import optimize_scale
from jscft.io.records import plain
from jscft.solvers.diagnostics import is_uniform, uniform_melt_warning
from jscft.solvers.iteration import Progress, solve
from jscft.solvers.solution import Solution
from jscft.solvers.stability import stability as find_stability
from jscft.solvers.status import Status
from jscft.solvers.stopping import SmallEnergyChange, SmallResidual
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.version import __version__

_MELT_BUDGET = (
    500  # Hessian products to tell whether a uniform melt is stable, when the case does not ask
)


def solve_case(
    case: Case, problem: Problem, fields: Fields, progress: Progress | None = None
) -> Solution:
    table, update = case.solver, build_update(case.solver)
    shared: dict[str, Any] = {
        "update": update,
        "max_evaluations": table.max_evaluations,
        "progress": progress,
    }
    if case.adapt is not None:
        shared |= {
            "residual_tolerance": case.residual_tolerance,
            "optimize_scale": table.optimize_scale,
        }
        return solve_adaptive(problem, fields, **build_adaptation(case.adapt), **shared)
    if table.optimize_scale:
        return optimize_scale(problem, fields, tolerance=table.tolerance, **shared)
    stop = SmallEnergyChange() if table.stop == "energy" else SmallResidual()
    return solve(problem, fields, tolerance=table.tolerance, stop=stop, **shared)


def with_error_estimate(solution: Solution) -> Solution:
    """The solution with its error estimated, unless adaptation has done that."""
    return (
        solution
        if solution.error_parts is not None
        else with_estimate(solution, estimate_error(solution))
    )


def summarise(
    case: Case, solution: Solution, seconds: float, stability: bool = True
) -> dict[str, Any]:
    """The content of summary.json. Without `stability`, nothing is computed that needs compiling."""
    state, space = solution.state, solution.space
    summary: dict[str, Any] = {
        "converged": bool(solution.converged),
        "status": Status(solution.status).name.lower(),
    }
    summary["message"] = None if solution.converged else solution.message
    if case.polymer is not None:
        with np.errstate(over="ignore"):
            summary |= {"H": state.H, "Q": np.exp(np.asarray(state.log_Q)[0])}
    summary |= {
        "free_energy": state.free_energy,
        "pressure": state.pressure,
        "residual": state.residual,
        "error_estimate": solution.error_estimate,
        "error_parts": solution.error_parts,
        "density_excess": state.density_excess,
        "evaluations": int(solution.evaluations),
        "dofs": space.dofs,
        "contour_steps": getattr(solution.problem.sweep, "steps", None),
        "triangles": len(space.mesh.cells),
        "area": space.area,
        "euler_characteristic": space.mesh.euler_characteristic,
        "scale": case.surface.scale * float(solution.scale),
        "seconds": round(seconds, 3),
    }
    notes = _error_warnings(solution)
    if case.mixture is not None:
        summary["species"] = _species(solution)
    if has_densities(solution):
        pattern, uniform = analyse(solution), is_uniform(solution)
        signature = digest(repr("uniform" if uniform else pattern.signature).encode())[:8]
        summary |= {"uniform": uniform, "signature": signature, **pattern.summary()}
    found = None
    if stability and case.solver.stability and solution.converged:
        found = find_stability(solution)
        summary |= {
            "stable": found.stable,
            "stability": found.verdict,
            "curvatures": found.curvatures,
        }
        summary["stability_evaluations"] = int(found.evaluations)
        summary["evaluations"] += int(found.evaluations)
        if found.verdict == "undecided":
            notes.append(
                "The stability is undecided: the lowest curvatures are too crowded, or too near zero."
            )
    if stability and solution.converged and summary["uniform"]:
        notes.append(
            uniform_melt_warning(found or find_stability(solution, 1, max_evaluations=_MELT_BUDGET))
        )
    return plain(summary | {"warnings": notes, "case": case.as_dict(), "version": __version__})


def _error_warnings(solution: Solution) -> list[str]:
    if solution.error_parts is None:
        return []
    estimate = ErrorEstimate(float(solution.H), solution.error_parts)
    # The message of a failure already says that the iteration is unfinished.
    explained = not solution.converged and estimate.largest == "iteration"
    return [estimate.advice] if estimate.total > LARGE_ERROR and not explained else []


def has_densities(solution: Solution) -> bool:
    """False if even the start overflowed."""
    return bool(np.isfinite(np.asarray(solution.densities)).all())


def _species(solution: Solution) -> list[dict[str, Any]]:
    mixture, state = solution.problem.mixture, solution.state
    names = [f"chain {number}" for number in range(len(mixture.chains))]
    names += [f"solvent {number}" for number in range(len(mixture.solvents))]
    rows = zip(names, mixture.species, np.asarray(state.phi), np.asarray(state.mu), strict=True)
    return [
        {"name": name, "monomers": sorted(one.monomers), "phi": phi, "mu": mu}
        for name, one, phi, mu in rows
    ]
