"""The outcome of a solve."""

from enum import IntEnum
from typing import Any

import equinox as eqx
import numpy as np

from jscft.fem.space import Scalar, Space
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

HISTORY = np.dtype([("evaluations", int), ("dofs", int), ("H", float), ("residual", float)])


class Status(IntEnum):
    CONVERGED = 0
    RUNNING = 1
    OUT_OF_EVALUATIONS = 2
    DIVERGED = 3
    CONTOUR_UNRESOLVED = 4
    OUT_OF_DOFS = 5
    SCALE_UNRESOLVED = 6
    MESH_UNRESOLVED = 7


_MESSAGES = {
    Status.CONVERGED: "Converged.",
    Status.RUNNING: "The iteration was stopped before it converged. Go on from these fields.",
    Status.OUT_OF_EVALUATIONS: (
        "Not converged within max_evaluations. Raise it, go on from these fields, or use the default update."
    ),
    Status.DIVERGED: (
        "The iteration diverged: no shorter step helped, or the start gives no finite H. "
        "Try a gentler start, a finer mesh, a lower χN first, or the default update."
    ),
    Status.CONTOUR_UNRESOLVED: (
        "The contour error is above the tolerance. Give the rational sweep more terms or pieces (outside jit and vmap "
        "they are added for you), or look for a spike in the fields."
    ),
    Status.OUT_OF_DOFS: (
        "The mesh reached max_dofs before the error in H met the tolerance; this is the best result. "
        "Raise max_dofs or the degree, or loosen the tolerance."
    ),
    Status.SCALE_UNRESOLVED: (
        "The free energy has no minimum near this scale: the pattern melted or changed. Start from another scale."
    ),
    Status.MESH_UNRESOLVED: (
        "Adaptation stopped improving H before it met the tolerance; this is the last result. "
        "Try another marking or a looser tolerance."
    ),
}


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
    error_estimate: float | None = None  # of H, after adaptation
    scale: float = 1.0  # what optimize_scale multiplied the surface by

    @property
    def converged(self) -> Any:
        return self.status == int(Status.CONVERGED)

    @property
    def message(self) -> str:
        return " ".join(_MESSAGES[Status(int(status))] for status in np.unique(self.status))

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
        numbers = f"H={float(self.H):.8f}, residual={float(self.residual):.1e}, evaluations={self.evaluations}"
        return f"Solution({self.status.name.lower()}, {numbers}, dofs={self.space.dofs})"
