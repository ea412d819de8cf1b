"""Autodiff through the sweeps, against the formulas for δH/δω and against finite differences."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jscft.contour.rational import Rational
from jscft.core.programs import compiled
from jscft.theory.evaluation import evaluate, hamiltonian
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem
from jscft.theory.shifts import Shifts, default_shifts

Formula = Callable[[Problem, Fields], Fields]

_EXACT = 1e-8
_DIFFERENCES = 1e-6
_TAYLOR_STEPS = 0.1 / 2 ** np.arange(4)


@dataclass(frozen=True)
class GradientCheck:
    """Errors are root mean squares over the surface, relative to the gradient's if that exceeds 1."""

    sweep: str
    formula_error: float
    halved_step_error: (
        float | None
    )  # the same with twice the contour steps, for a sweep that has steps
    limit_error: float  # the same with a resolved rational sweep, which leaves a wrong formula nothing to hide behind
    difference_error: float  # along one random direction
    taylor_order: float  # of H(ω + εv) − H(ω) − ε ∂H·v

    @property
    def formula_holds(self) -> bool:
        """A stepping sweep's mismatch is its contour error, which must fall with the step."""
        halved = self.halved_step_error
        falls = self.formula_error <= _EXACT or (
            halved is not None and halved <= 0.6 * self.formula_error
        )
        return falls and self.limit_error <= _EXACT

    @property
    def passed(self) -> bool:
        return (
            self.formula_holds
            and self.difference_error <= _DIFFERENCES
            and abs(self.taylor_order - 2) <= 0.15
        )

    def __str__(self) -> str:
        halved = (
            ""
            if self.halved_step_error is None
            else f", {self.halved_step_error:.1e} with twice the steps"
        )
        wanted = "" if self.halved_step_error is None else ", or falling with the step"
        return "\n".join(
            [
                f"Autodiff through {self.sweep}",
                f"  against the formulas        {self.formula_error:.1e}{halved} (at most {_EXACT:.0e}{wanted})",
                f"  the same, contour resolved  {self.limit_error:.1e} (at most {_EXACT:.0e})",
                f"  against finite differences  {self.difference_error:.1e} (at most {_DIFFERENCES:.0e})",
                f"  order of the Taylor test    {self.taylor_order:.2f} (2 ± 0.15)",
                "Passed." if self.passed else "FAILED.",
            ]
        )


def check_gradient(
    problem: Problem, fields: Fields, formula: Formula | None = None, seed: int = 0
) -> GradientCheck:
    """Compare reverse-mode autodiff of H with δH/δω, or with a `formula` of your own for it.

    The rational sweep first gets the terms that the comparison needs.
    """
    halved, resolved = (
        problem.halved_steps(),
        problem.with_sweep(Rational(32)) if problem.sweep.halved() else problem,
    )
    # The contour error depends on σ, so it is held while the fields vary.
    shifts, safe = (np.asarray(default_shifts(one, fields)) for one in (problem, resolved))
    while not (evaluate(resolved, fields, safe).contour_error or 0) < 1e-11 and (
        finer := resolved.sweep.refined()
    ):
        resolved = resolved.with_sweep(finer)
    problem = problem if halved else resolved
    derivative, error = _compare(problem, fields, shifts, formula)
    limit_error = _compare(resolved, fields, safe, formula)[1] if halved else error
    halved_error = (
        _compare(halved, fields, shifts, formula)[1] if halved and error > _EXACT else None
    )

    # Smooth, so that H stays well within its quadratic range; H is concave in ω₊, so that alone cannot be flat.
    generator, nodes = np.random.default_rng(seed), np.asarray(problem.space.nodes)
    waves = generator.normal(size=(len(derivative), 3)) * max(1, 3 / np.ptp(nodes, axis=0).max())
    direction = np.sin(waves @ nodes.T + generator.uniform(0, 2 * np.pi, (len(derivative), 1)))
    direction[1:] *= 0.3

    def along(step: float) -> float:
        return float(
            hamiltonian(
                problem, Fields.unstack(np.asarray(fields.stacked()) + step * direction), shifts
            )
        )

    slope, step = float(np.sum(derivative * direction)), 0.02
    difference = (8 * (along(step) - along(-step)) - along(2 * step) + along(-2 * step)) / (
        12 * step
    )
    remainders = np.abs(
        [along(step) for step in _TAYLOR_STEPS] - (along(0) + slope * _TAYLOR_STEPS)
    )
    order = np.polyfit(np.log(_TAYLOR_STEPS), np.log(remainders + 1e-300), 1)[0]
    name = " ".join(repr(problem.sweep).split())
    return GradientCheck(
        name,
        error,
        halved_error,
        limit_error,
        abs(difference - slope) / max(1, abs(slope)),
        float(order),
    )


_autodiff = compiled(jax.grad(hamiltonian, argnums=1))


def _compare(
    problem: Problem, fields: Fields, shifts: Shifts, formula: Formula | None
) -> tuple[Stacked, float]:
    """∂H/∂ω by autodiff, and its distance from M (δH/δω) / area."""
    space = problem.space.on_host()
    derivative = jax.device_get(_autodiff(problem, fields, shifts)).stacked()
    claimed = (
        evaluate(problem, fields, shifts).gradient if formula is None else formula(problem, fields)
    )
    found = np.stack(
        [space.solve(space.mass, space.mass_factor, row * space.area) for row in derivative]
    )

    def norm(rows: Stacked) -> float:
        return float(np.sqrt(sum(space.mean_product(row, row) for row in rows)))

    return derivative, norm(found - Fields(*jax.device_get(tuple(claimed))).stacked()) / max(
        1, norm(found)
    )
