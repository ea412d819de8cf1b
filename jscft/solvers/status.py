"""How a solve can end, and what to try after each kind of failure."""

from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from jscft.contour.stepping import Stepping
from jscft.theory.resolution import MOST_DENSITY_EXCESS

if TYPE_CHECKING:
    from jscft.solvers.solution import Solution

_ROUNDING_RESIDUAL = 1e-11
_SHORTEST_TREND = 10  # iterations
_FAR = 0.05  # a residual above those at which domains move
_STILL = 1e-7  # a change of H that no mesh of ordinary accuracy can account for


class Status(IntEnum):
    """How a solve ended. Only `CONVERGED` is an answer; `Solution.message` explains each of the others."""

    CONVERGED = 0
    RUNNING = 1
    OUT_OF_EVALUATIONS = 2
    DIVERGED = 3
    CONTOUR_UNRESOLVED = 4
    OUT_OF_DOFS = 5
    SCALE_UNRESOLVED = 6
    MESH_UNRESOLVED = 7
    OUT_OF_PASSES = 8
    DENSITIES_UNRESOLVED = 9
    PRECISION_LOST = 10
    STALLED = 11

    @property
    def words(self) -> str:
        """The name as it stands in a sentence."""
        return self.name.lower().replace("_", " ")


_UNFINISHED = (Status.OUT_OF_EVALUATIONS, Status.STALLED)
_MAY_COME_FROM_THE_MESH = (
    *_UNFINISHED,
    Status.OUT_OF_DOFS,
    Status.OUT_OF_PASSES,
    Status.MESH_UNRESOLVED,
)
_FINER_MESH = "Lower the mesh size, raise the degree or adapt the mesh."
_GENTLER = "Try a gentler start, a finer mesh, or a lower χN first."
_MESSAGES = {
    Status.CONVERGED: "Converged.",
    Status.RUNNING: "The iteration was stopped before it converged. Go on from these fields.",
    Status.OUT_OF_EVALUATIONS: "Not converged within max_evaluations. Raise it, or go on from these fields.",
    Status.DIVERGED: f"The iteration diverged: no shorter step helped. {_GENTLER}",
    Status.CONTOUR_UNRESOLVED: (
        "The contour error is above the tolerance. Give the rational sweep more terms or pieces (outside jit and vmap "
        "they are added for you), or look for a spike in the fields."
    ),
    Status.OUT_OF_DOFS: (
        "The mesh reached max_dofs, or all that fits in memory, before the error in H met the tolerance; "
        "this is the best result. Raise max_dofs or the degree, or loosen the tolerance."
    ),
    Status.SCALE_UNRESOLVED: (
        "The free energy has no minimum near this scale: the pattern melted or changed. Start from another scale."
    ),
    Status.MESH_UNRESOLVED: (
        "Adaptation stopped improving H before it met the tolerance; this is the last result. "
        "Try another marking or a looser tolerance."
    ),
    Status.OUT_OF_PASSES: (
        "Adaptation used its max_passes before it met the tolerance; this is the last result. "
        "Raise max_passes, or loosen the tolerance."
    ),
    Status.DENSITIES_UNRESOLVED: (
        f"The densities leave the range from 0 to 1 by over {MOST_DENSITY_EXCESS:g}, "
        f"so the mesh does not resolve them. {_FINER_MESH}"
    ),
    Status.STALLED: (
        "The iteration stopped making progress, even after it started afresh. Loosen the tolerance, lower the mesh "
        "size, or try another start."
    ),
    Status.PRECISION_LOST: (
        "The cells are so small beside a chain that rounding swamps H. Lengths are in Rg: "
        "check the surface's scale, or raise the mesh size."
    ),
}


def explain(solution: "Solution") -> str:
    """What the status means and what to try, from the cause as far as the solution shows it."""
    if not isinstance(solution.status, Status):  # from a JAX transform, perhaps many
        return " ".join(_MESSAGES[Status(int(status))] for status in np.unique(solution.status))
    status = solution.status
    if status == Status.DIVERGED and not np.isfinite(solution.residual):
        return (
            "The start gives no finite H. Use a start, and an external field, of smaller amplitude."
        )
    if status == Status.CONTOUR_UNRESOLVED and isinstance(solution.problem.sweep, Stepping):
        return (
            "The contour error is above the tolerance, and more steps do not help or do not fit in memory. "
            'Use the rational sweep (scheme = "rational"), or loosen the tolerance.'
        )
    if status == Status.DENSITIES_UNRESOLVED:
        return _overshoot(solution)
    # Far from a solution a density may well exceed 1, but only a mesh that is too coarse makes one negative.
    if status in _MAY_COME_FROM_THE_MESH and np.min(solution.densities) < -MOST_DENSITY_EXCESS:
        return f"Not converged ({status.words}). {_overshoot(solution)}"
    causes = {Status.OUT_OF_EVALUATIONS: _lack_of_progress, Status.STALLED: _stall}
    sentences = [causes[status](solution) if status in causes else _MESSAGES[status]]
    if status == Status.DIVERGED and isinstance(solution.problem.sweep, Stepping):
        sentences.append(
            "Too few contour steps can be the cause: raise them, or use the rational sweep."
        )
    if status in (*_UNFINISHED, Status.DIVERGED) and solution.update_name:
        sentences.append(
            f"The default update is usually faster and safer than {solution.update_name}."
        )
    return " ".join(sentences)


def _overshoot(solution: "Solution") -> str:
    densities = np.asarray(solution.densities)
    text = f"The densities run from {densities.min():.2f} to {densities.max():.2f}, so the mesh does not resolve them. "
    if solution.problem.mixture.solvents:
        return text + (
            "Point solvents that do not mix make the density jump, which no mesh resolves: use short chains in their "
            f"place, or more copolymer. If they do mix: {_FINER_MESH.lower()}"
        )
    return text + _FINER_MESH


def _stall(solution: "Solution") -> str:
    """Why the descent gave up, from where it did."""
    residual = float(solution.residual)
    if residual < _ROUNDING_RESIDUAL:
        cause = "which is down to rounding. Loosen the tolerance."
    elif residual > _FAR:
        cause = f"far from any solution. {_GENTLER}"
    elif solution.update_name:
        cause = "and the free energy does not fall either. Change the update, or the length of its steps."
    else:
        cause = f"and the free energy does not fall either. Loosen the tolerance. Or else: {_FINER_MESH.lower()}"
    return f"Stopped for lack of progress: the residual stays near {residual:.1g}, {cause}"


def _lack_of_progress(solution: "Solution") -> str:
    """Why the budget ran out, from the later half of the iterations on the last mesh."""
    history = solution.history
    if (
        history is None
        or len(history := history[history["dofs"] == solution.space.dofs]) < _SHORTEST_TREND
    ):
        return _MESSAGES[Status.OUT_OF_EVALUATIONS]
    earlier, later = np.array_split(history, 2)
    least = later["residual"].min()
    if least < _ROUNDING_RESIDUAL:
        cause = f"the residual is down to rounding, at {least:.0e}. Loosen the tolerance."
    elif least < earlier["residual"].min() / 2:
        cause = "the residual was still falling. Raise max_evaluations, or go on from these fields."
    elif least**2 > _STILL and solution.update_name:
        cause = f"the residual has hardly fallen from {least:.0e}. Change the update, or the length of its steps."
    elif least > _FAR:
        cause = f"the residual stays near {least:.1g}, far from any solution. {_GENTLER}"
    elif np.ptp(later["H"]) > _STILL:
        cause = "H was still changing, as it does while domains move. Raise max_evaluations, or go on from here."
    else:
        cause = (
            f"H has stopped changing while the residual stays near {least:.0e}, as when a pattern creeps against "
            "the cells. Loosen the tolerance, lower the mesh size or raise the degree."
        )
    return f"Not converged within max_evaluations: {cause}"
