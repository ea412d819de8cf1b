"""Whether a solution is a minimum: the lowest curvatures of the reduced free energy."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from jscft.core.errors import InputError
from jscft.core.limits import require_count
from jscft.core.programs import compiled_in_place, compiled_quickly
from jscft.core.types import Count
from jscft.solvers.reduced.null_modes import null_modes
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.solvers.reduced.subspace import Hessian, Subspace, linearised
from jscft.solvers.solution import Solution
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem

_ROOM = 80  # vectors of the subspace besides those kept at a restart
_CERTAINTY = (
    20  # the lowest curvature over its residual: a lower mode makes up under 1/400 of its vector
)
# Relaxing ω₊ further raises a curvature by up to its residual's energy, if the preconditioner is right within this.
_RELAXATION_MARGIN = 10


@dataclass(frozen=True)
class Stability:
    """A curvature is d²F/dε² along a mode whose ω₋ has a root mean square of 1, with ω₊ relaxed."""

    fields: Fields
    curvatures: Float[np.ndarray, " count"]  # ascending
    modes: tuple[Fields, ...]
    evaluations: int
    converged: bool
    tolerance: float
    uncertainty: float = (
        0.0  # how far the lowest curvature may lie below the true one along its mode
    )

    @property
    def verdict(self) -> str:
        """One of "stable", "unstable" and "undecided". A curvature within the tolerance of zero counts as flat.

        One mode that curves down proves instability, but only a search that has converged shows that there is none.
        """
        if np.any(self.curvatures + self.uncertainty < -self.tolerance):
            return "unstable"
        return (
            "stable"
            if self.converged and np.all(self.curvatures > -self.tolerance)
            else "undecided"
        )

    @property
    def stable(self) -> bool:
        """False also if the verdict is "undecided"."""
        return self.verdict == "stable"

    def leave(self, amplitude: float = 0.5, mode: int = 0) -> Fields:
        """A start displaced along a mode. From an unstable state the default update then descends."""
        return Fields(
            *(
                np.asarray(w) + amplitude * v
                for w, v in zip(self.fields, self.modes[mode], strict=True)
            )
        )


def stability(
    solution: Solution, count: int = 4, *, tolerance: float = 1e-6, max_evaluations: int = 2000
) -> Stability:
    """The `count` lowest curvatures, by Davidson's method. The gauge and rigid motions are left out.

    Each is found to about `tolerance` if it stands apart. Where curvatures crowd, as on a large surface, the lowest is
    resolved further, until its sign is certain; if `max_evaluations` ends first, the `verdict` is "undecided".
    """
    problem, fields = solution.problem, solution.fields
    require_count("The number of curvatures", count, 1, min(64, max(1, problem.space.dofs // 3)))
    require_count("max_evaluations", max_evaluations, count, 10**9)
    if not solution.converged:
        raise InputError("Only a converged solution has a stability. " + solution.message)
    if not np.any(exchange_basis(np.asarray(problem.mixture.chi_n)).eigenvalues < 0):
        return Stability(fields, np.empty(0), (), 0, True, tolerance)

    hessian, shape = (
        _linearise(problem, fields, solution.state),
        (len(solution.densities), problem.space.dofs),
    )
    subspace = _empty(_ROOM + 3 * count, shape)
    generator, nodes = np.random.default_rng(0), np.asarray(problem.space.nodes)
    settled, turn = 0, 0
    for evaluations in range(1, max_evaluations + 1):
        if evaluations <= count:
            waves = generator.normal(size=(shape[0], 24, 3)) * max(
                1.3, 2 / np.ptp(nodes, axis=0).max()
            )
            vector = np.cos(
                waves @ nodes.T + generator.uniform(0, 2 * np.pi, (shape[0], 24, 1))
            ).sum(axis=1)
            vector, minimised = _lifted(hessian, vector), jnp.asarray(True)
        else:
            # Go round the modes, and stop when a whole round needs no work.
            while settled < count:
                vector, minimised, energy, curvature = _correction(
                    hessian, subspace, np.asarray(turn)
                )
                if not float(energy) < _allowed_energy(float(curvature), turn, tolerance):
                    break
                settled, turn = settled + 1, (turn + 1) % count
            if settled == count:
                break
            settled, turn = 0, (turn + bool(minimised)) % count
        if np.all(np.asarray(subspace.kinds)):
            subspace = _restarted(subspace, 3 * count)
        subspace = _expanded((hessian, vector, minimised), subspace)
    uncertainty = _RELAXATION_MARGIN * float(_correction(hessian, subspace, np.asarray(0))[2])
    lowest = jax.device_get(_restarted(subspace, 3 * count))
    modes = tuple(Fields.unstack(mode.copy()) for mode in lowest.vectors[:count])
    return Stability(
        fields,
        np.diag(lowest.matrix)[:count],
        modes,
        evaluations,
        settled == count,
        tolerance,
        uncertainty,
    )


_empty = compiled_quickly(Subspace.empty)


def _allowed_energy(curvature: float, rank: int, tolerance: float) -> float:
    """The energy of a mode's residual, which is about the residual's square, at which that mode is done.

    The error of a curvature is that square over the gap to the next. Without a gap it can be the residual itself,
    so a lowest curvature that is not plainly negative must stand well clear of its residual.
    """
    if rank > 0:
        return tolerance / 4
    if curvature < -tolerance:
        return min(tolerance / 4, (-tolerance - curvature) / (2 * _RELAXATION_MARGIN))
    return min(tolerance / 4, ((curvature + tolerance) / _CERTAINTY) ** 2)


@compiled_quickly
def _linearise(problem: Problem, fields: Fields, state: State) -> Hessian:
    guide = Preconditioner(problem, state)
    hessian = Hessian(linearised(problem, fields.stacked())[1], guide, null_modes(problem, fields))
    if problem.sweep.is_variational:
        return hessian
    return Hessian(Partial(_symmetric_product, hessian), guide, hessian.null)


def _symmetric_product(hessian: Hessian, change: Stacked) -> Stacked:
    """Only the symmetric part of the product contributes to a curvature."""
    return (hessian.product(change) + hessian.adjoint(change)) / 2


@compiled_quickly
def _lifted(hessian: Hessian, vector: Stacked) -> Stacked:
    return hessian.guide.short_wave.lift(hessian.guide.minimised @ vector[1:])


@compiled_quickly
def _correction(
    hessian: Hessian, subspace: Subspace, which: Count
) -> tuple[Stacked, Bool[Array, ""], Float[Array, ""], Float[Array, ""]]:
    values, modes = subspace.modes()
    mode, image = (
        jnp.tensordot(modes[:, which], rows, 1) for rows in (subspace.vectors, subspace.images)
    )
    residual = image.at[1:].add(-values[which] * hessian.guide.minimised @ mode[1:])
    return *hessian.correction(residual), values[which]


@compiled_in_place
def _expanded(inputs: tuple[Hessian, Stacked, Bool[Array, ""]], subspace: Subspace) -> Subspace:
    return subspace.expanded(*inputs)


@compiled_quickly
def _restarted(subspace: Subspace, keep: int) -> Subspace:
    """Only the lowest modes, each with its relaxed ω₊."""
    kept = jnp.arange(len(subspace.kinds)) < jnp.minimum(keep, jnp.sum(subspace.kinds > 0))
    modes = subspace.modes()[1] * kept
    vectors, images = (
        jnp.tensordot(modes.T, rows, 1) for rows in (subspace.vectors, subspace.images)
    )
    return Subspace(vectors, images, modes.T @ subspace.matrix @ modes, kept.astype(int))
