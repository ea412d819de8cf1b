"""The whole error in the free energy, as the sum of its causes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jscft.adapt.errors.contour import contour_error, with_resolved_contour
from jscft.adapt.errors.external import external_error
from jscft.adapt.errors.iteration import relax, unrelaxed_bound
from jscft.adapt.errors.mesh import mesh_error
from jscft.adapt.errors.open_species import magnification
from jscft.adapt.errors.surface import surface_error
from jscft.core.arrays import is_traced
from jscft.core.digits import with_error
from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.solvers.solution import Solution
from jscft.solvers.status import Status
from jscft.theory.resolution import rounding_error

LARGE_ERROR = (
    3e-4  # from here on the true error may reach 1e-3, which is more than patterns often differ by
)
_ADVICE = {
    "mesh": (
        "a mesh too coarse for the interfaces",
        "Lower [mesh] size, raise [mesh] degree, or add [adapt]",
    ),
    "surface": (
        "the cells' misfit to the surface",
        "Lower [mesh] size, raise [mesh] degree, or add [adapt]",
    ),
    "external": (
        "an external field that varies between the nodes",
        "Lower [mesh] size, or add [adapt]",
    ),
    "contour": ("the contour sweep", 'Raise [contour] steps, or use scheme = "rational"'),
    "iteration": (
        "an unfinished iteration",
        "Lower [solver] tolerance, or raise [solver] max_evaluations",
    ),
    "rounding": (
        "rounding, in cells far smaller than Rg",
        "Check [surface] scale, or raise [mesh] size",
    ),
}


@dataclass(frozen=True, repr=False)
class ErrorEstimate:
    """How far a solution's H and free energy may be from those of the exact theory, in kT for each chain.

    Attributes:
        H: The solution's own.
        parts: The error from each cause: "mesh", "surface", "external", "contour", "iteration" and "rounding".
    """

    H: float
    parts: dict[str, float]

    @property
    def total(self) -> float:
        """The sum of the parts. It is an estimate, not a bound."""
        return sum(self.parts.values())

    @property
    def largest(self) -> str:
        """The key of the largest part."""
        return max(self.parts, key=self.parts.__getitem__)

    @property
    def advice(self) -> str:
        """The size of the error, its largest cause, and the setting that cures that."""
        cause, cure = _ADVICE[self.largest]
        return (
            f"The free energy is uncertain by about {self.total:.1g}, mostly from {cause}. {cure}."
        )

    def __repr__(self) -> str:
        parts = ", ".join(
            f"{cause} {error:.0e}"
            for cause, error in self.parts.items()
            if error > self.total / 100
        )
        return f"H = {with_error(self.H, self.total)}" + (f" ({parts})" if parts else "")


def estimate_error(solution: Solution, *, negligible: float = 1e-9) -> ErrorEstimate:
    """Estimate the error in a solution's H and free energy, cause by cause.

    It costs a few evaluations, or some dozens if the residual is large enough to matter or a species is open. With CN
    or SDC it also compiles a rational sweep. The error is the distance to the nearby stationary state, which need not
    be stable or the lowest.

    Args:
        solution: From any solver, converged or not, but not from inside a JAX transform; or a `Result`.
        negligible: An error too small to spend evaluations on. Below it, parts may be overstated.

    Returns:
        The estimate, which prints as H to the digits that hold. It is infinite if the solution is not finite.

    Example:
        >>> error = js.estimate_error(solution)
        >>> error.total, error.parts["mesh"], error.advice
    """
    require_positive("The negligible error", negligible)
    solution = getattr(solution, "solution", solution)  # what `run` and `load` return holds one
    _require_single(solution)
    parts = dict.fromkeys(_ADVICE, 0.0) | {
        "rounding": float(rounding_error(solution.problem.on_host()))
    }
    if (
        solution.status == Status.PRECISION_LOST
        or not np.isfinite([solution.H, solution.residual]).all()
    ):
        return ErrorEstimate(float(solution.H), parts | {"iteration": math.inf})

    resolved = with_resolved_contour(solution)
    external = external_error(resolved)
    parts |= _of_cells(solution, resolved) | {"external": external.total}
    # A cheap bound stands for a cause while it is small beside the others. Otherwise that cause is measured.
    allowed = max(negligible, sum(parts.values()) / 3)
    resolved = with_resolved_contour(resolved, allowed)
    parts["contour"] = contour_error(solution, resolved)

    # So far the fields were held. Now they answer the true contour and external field, and their own residual.
    corrected = with_resolved_contour(external.projected, allowed) if external.bound else resolved
    change, relaxed = relax(corrected, max(negligible, sum(parts.values()) / 3))
    shares = _shares(solution, resolved, corrected)
    parts["iteration"] = min(_finite(change * shares[0]), unrelaxed_bound(solution))
    parts["contour"] += min(_finite(change * shares[1]), unrelaxed_bound(resolved))
    parts["external"] += min(_finite(change * shares[2]), external.bound)

    factor = magnification(relaxed)
    parts["mesh"] *= factor
    if _known_surface_error(solution) is None:  # a known one has been magnified already
        parts["surface"] *= factor
    return ErrorEstimate(
        float(solution.H), {cause: _finite(error) for cause, error in parts.items()}
    )


def estimate_discretisation(solution: Solution) -> ErrorEstimate:
    """The part of the error that no further iteration removes, roughly. It serves while a solve is still running."""
    resolved = with_resolved_contour(solution)
    parts = _of_cells(solution, resolved)
    parts |= {
        "external": external_error(resolved).total,
        "contour": contour_error(solution, resolved),
    }
    return ErrorEstimate(
        float(solution.H), {cause: _finite(error) for cause, error in parts.items()}
    )


def with_estimate(solution: Solution, estimate: ErrorEstimate) -> Solution:
    """The solution with its `error_estimate` and `error_parts` filled in."""
    return replace(solution, error_estimate=estimate.total, error_parts=estimate.parts)


def _require_single(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise InputError(
            f"estimate_error needs a Solution or a Result, not a {type(solution).__name__}."
        )
    if is_traced(solution) or np.ndim(solution.H):
        raise InputError("estimate_error takes one solution at a time, outside jit, grad and vmap.")


def _known_surface_error(solution: Solution) -> float | None:
    """A solution that was loaded without its surface still knows what was measured while it had one."""
    return (
        (solution.error_parts or {}).get("surface") if solution.space.mesh.surface is None else None
    )


def _of_cells(solution: Solution, resolved: Solution) -> dict[str, float]:
    known = _known_surface_error(solution)
    surface = float(surface_error(resolved).sum()) if known is None else known
    return {"mesh": float(mesh_error(resolved).sum()), "surface": surface}


def _shares(*solutions: Solution) -> list[float]:
    """Each step from a zero gradient to the last solution's gets a share of the relaxation, by its mean square."""
    space = solutions[0].space.on_host()
    gradients = np.stack([one.state.gradient.on_host().stacked() for one in solutions])
    squares = [
        sum(space.mean_product(row, row) for row in step)
        for step in np.diff(gradients, axis=0, prepend=0)
    ]
    return [float(square / (sum(squares) + 1e-300)) for square in squares]


def _finite(error: float) -> float:
    """NaN would pass any comparison unnoticed."""
    return math.inf if math.isnan(error) else error
