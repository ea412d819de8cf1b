"""The outcome of a solve."""

from typing import Any

import equinox as eqx
import numpy as np

from jscft.core.digits import with_error
from jscft.core.types import Scalar
from jscft.fem.space import Space
from jscft.solvers.advice import explain
from jscft.solvers.status import Status
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

HISTORY = np.dtype([("evaluations", int), ("dofs", int), ("H", float), ("residual", float)])


class Solution(eqx.Module):
    """Fields and their evaluation. Check `converged` before using them; `message` says what to try if it is false.

    `problem` is the one that the fields belong to: its sweep may have been refined, and its mesh adapted or scaled.
    """

    problem: Problem
    fields: Fields  # in the gauge ⟨ω₊⟩ = 0, unless a species is open
    state: State
    status: Any  # a Status, or an array of them under jit or vmap
    evaluations: Any
    history: Any = None  # a HISTORY row an iteration; none under a JAX transform
    error_estimate: float | None = (
        None  # of the free energy, from `run` and `solve_adaptive`; see `estimate_error`
    )
    scale: float = 1.0  # what optimize_scale multiplied the surface by
    error_parts: dict[str, float] | None = None  # the causes that sum to `error_estimate`
    update_name: str = eqx.field(
        static=True, default=""
    )  # unless it was the default; for the advice in `message`

    @property
    def converged(self) -> Any:
        return self.status == int(Status.CONVERGED)

    @property
    def message(self) -> str:
        return explain(self)

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def H(self) -> Scalar:
        return self.state.H

    @property
    def Q(self) -> Scalar:
        return self.state.Q

    @property
    def free_energy(self) -> Scalar:
        return self.state.free_energy

    @property
    def pressure(self) -> Scalar:
        return self.state.pressure

    @property
    def residual(self) -> Scalar:
        return self.state.residual

    @property
    def densities(self) -> Stacked:
        return self.state.densities

    def __repr__(self) -> str:
        if not isinstance(self.status, Status):
            return "Solution(from a JAX transform)"
        energy = with_error(float(self.H), self.error_estimate)
        numbers = f"H={energy}, residual={float(self.residual):.1e}, evaluations={self.evaluations}"
        return f"Solution({self.status.name.lower()}, {numbers}, dofs={self.space.dofs})"
