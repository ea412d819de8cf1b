"""Domains that slide: the changes δω = u·∇ω for a smooth displacement u, and the elasticity that resists them.

These are the softest modes of a pattern, and the more so the larger it is. No model of the chains' response is exact
enough to find them, but translation invariance gives their form.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.core.types import Scalar
from jscft.fem.gradient import SurfaceGradient
from jscft.fem.operators import Operators, substitute
from jscft.linalg.solver import Factor
from jscft.solvers.reduced.calibration import Molecules
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.theory.fields import Stacked
from jscft.theory.problem import Problem

Displacement = Float[Array, "3 dofs"]  # Cartesian components, or a force on them

# Lamellae resist compression with 1.5 times the interfaces' measure below, and spots resist shear with less.
_MODULUS = 0.7
_DILUTE = 0.01  # a density below which its gradient is the mesh's noise
_PIN = 1e3  # a spring at each node of the rim, far stiffer than a cell


class Sliding(NamedTuple):
    """The map from displacements to changes of some fields, and its transpose."""

    space: Operators
    slopes: Float[Array, "fields 3 cells points"]

    @staticmethod
    def of(gradient: SurfaceGradient, fields: Stacked) -> "Sliding":
        """For these fields."""
        return Sliding(gradient.space, jax.vmap(gradient.of)(fields))

    def change(self, displacement: Displacement) -> Stacked:
        """u·∇ω."""
        along = (jax.vmap(self.space.at_points)(displacement) * self.slopes).sum(axis=1)
        return lax.map(self.space.project, along)

    def force(self, gradient: Stacked) -> Displacement:
        """The gradient of H by u, as a linear form, from its gradient by the fields."""
        pull = (jax.vmap(self.space.at_points)(gradient)[:, None] * self.slopes).sum(axis=0)
        return lax.map(self.space.load, pull) / self.space.area


class Elasticity(NamedTuple):
    """A membrane that is held at the rim, and yields only to waves longer than a domain.

    Its compliance is 1/(k² + ε) − 1/(k² + ε + k₀²). Shorter waves deform the domains, which `Preconditioner` covers.
    """

    long_waves: Factor
    short_waves: Factor

    @staticmethod
    def of(problem: Problem) -> "Elasticity":
        """It depends on the mesh and the size of the blocks alone."""
        space, mixture = problem.space, problem.mixture
        cutoff = Molecules.of(mixture, np.ones(len(mixture.species))).wave_squared / 4
        # No displacement is smoother than a sphere's rotation, for which k² = 2/R².
        smoothest = 8 * np.pi / space.area
        on_rim = (space.on_rim[:, None] & (space.element.nodes == 0)).any(axis=2)
        operator = (
            space.stiffness
            + smoothest * space.mass
            + _PIN * on_rim[..., None] * np.eye(on_rim.shape[1])
        )
        return Elasticity(
            space.factorize(operator), space.factorize(operator + cutoff * space.mass)
        )

    def displacement(
        self, problem: Problem, guide: Preconditioner, force: Displacement
    ) -> Displacement:
        """The answer to a force."""
        space = problem.space
        compliant = lax.map(
            lambda load: (
                substitute(space, self.long_waves, load) - substitute(space, self.short_waves, load)
            ),
            force,
        )
        return compliant * space.area / _modulus(problem, guide)


def _modulus(problem: Problem, guide: Preconditioner) -> Scalar:
    """In proportion to ⟨Σ b²|∇ρ|²/ρ⟩, the entropy that the chains lose at the interfaces."""
    by_monomer = (
        (guide.slopes**2).sum(axis=1) / (guide.densities + _DILUTE) * guide.space.weights
    ).sum(axis=(1, 2))
    return _MODULUS * by_monomer @ problem.mixture.segment_lengths**2 / guide.space.area + 1e-3
