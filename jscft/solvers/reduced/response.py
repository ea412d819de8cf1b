"""A model of how segregated chains respond to a change of the fields, applied in three solves.

It is the second variation, about the present densities, of a density functional like that of
Uneyama and Doi (Macromolecules 38, 196). A change of the densities is a compression g, plus a
swap η for each monomer after the first, and costs

    Σᵢ ½bᵢ²ρᵢ |∇(δρᵢ/ρᵢ)|²  +  local η²  +  coulomb σ (screening − Δ)⁻¹ σ.

The "charge" σ is the change of composition, less the part that the compressed chains carry with
them. Swaps are taken to be independent, which for two monomers is no approximation.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.core.types import AtPoints, Count, Nodal, Scalar
from jscft.fem.gradient import SurfaceGradient, Vectors
from jscft.fem.operators import Operators, substitute
from jscft.linalg.solver import Factor
from jscft.solvers.reduced.calibration import Molecules, SwapCost, along_monomers

Profiles = Float[Array, "monomers cells points"]
Slopes = Float[Array, "monomers 3 cells points"]

# Chains in a brush can shift their free ends, so they carry less than rigid dipoles would. Their
# stretching stiffens a compression by at most about this factor. Without the bound, steps in the
# pressure overshoot in stretched states.
_MOST_STIFFENING = 3.0
_LEAST_SCREENING = 1e-6  # as a multiple of the pattern's k², to keep the Coulomb operator definite
_LEAST_LEFT = 1e-6  # of the uniform mode's screening, which vanishes where there are no interfaces


class Swap(NamedTuple):
    """The operators for one swap.

    Attributes:
        densities: δρᵢ for η = 1.
        strength: σ for η = 1.
        drift: The gradient energy holds the term 2η drift·∇g.
        polarisation: σ holds the term polarisation·∇g.
        coulomb: The coefficient of the Coulomb energy.
        local_factor: Of the operator of the gradient energy and the local energy, on η.
        coulomb_factor: Of screening − Δ, with the screening by η itself.
        unscreened: A function v such that a source s adds v⟨v s⟩ to the Coulomb potential.
    """

    densities: Profiles
    strength: AtPoints
    drift: Vectors
    polarisation: Vectors
    coulomb: Scalar
    local_factor: Factor
    coulomb_factor: Factor
    unscreened: AtPoints

    @staticmethod
    def of(
        gradient: SurfaceGradient,
        molecules: Molecules,
        densities: Profiles,
        slopes: Slopes,
        monomer: Count,
        cost: SwapCost,
    ) -> "Swap":
        """The swap of a monomer with those before it, about these volume fractions and slopes."""
        space = gradient.space
        # δρᵢ/ρᵢ for η = 1, and its gradient by the chain rule.
        relative, derivative = jax.linearize(partial(molecules.swap, monomer), densities)
        relative_slopes = jax.vmap(derivative, in_axes=1, out_axes=1)(slopes)

        # σ is counted so that η = 1 gives σ = 1 in the uniform mixture.
        relative_in_uniform = molecules.swap(monomer, molecules.composition)
        unit = (molecules.composition * relative_in_uniform)[monomer]
        strength = (densities * relative)[monomer] / unit

        # The local operator on η is −∇·(diffusivity ∇) + well.
        tension = along_monomers(molecules.segment_squared, densities) * densities / 2  # ½bᵢ²ρᵢ
        diffusivity = (tension * relative**2).sum(axis=0)
        well = (tension[:, None] * relative_slopes**2).sum(axis=(0, 1)) + cost.local * strength
        local_factor = space.factorize(gradient.stiffness(diffusivity) + space.potential(well))
        coulomb_factor = _coulomb_factor(space, molecules, cost, local_factor, strength)

        charges = along_monomers(relative_in_uniform / molecules.response, densities)
        charge = (charges * densities).sum(axis=0) / unit
        return Swap(
            densities=densities * relative,
            strength=strength,
            drift=_drift(molecules, densities, tension, relative_slopes),
            polarisation=_polarisation(gradient, molecules, cost, coulomb_factor, charge),
            coulomb=cost.coulomb,
            local_factor=local_factor,
            coulomb_factor=coulomb_factor,
            unscreened=_unscreened(space, molecules, cost, coulomb_factor),
        )

    def equilibrium(
        self, space: Operators, force: AtPoints, charge: AtPoints | float = 0.0
    ) -> tuple[AtPoints, AtPoints]:
        """The η that balances a force on it, and the Coulomb potential that results.

        `charge` is the part of σ that does not come from η.
        """
        without_coulomb = _solved(space, self.local_factor, force)
        source = self.strength * without_coulomb + charge
        screened = _solved(space, self.coulomb_factor, source)
        unscreened = self.unscreened * _mean(space, self.unscreened * source)
        potential = (screened + unscreened) * self.coulomb
        eta = without_coulomb - _solved(space, self.local_factor, self.strength * potential)
        return eta, potential

    def resistance(self, gradient: SurfaceGradient, eta: AtPoints, potential: AtPoints) -> Nodal:
        """The force with which an `equilibrium` resists compression, as a load."""
        return gradient.load(self.drift * eta + self.polarisation * potential)


def _drift(
    molecules: Molecules, densities: Profiles, tension: Profiles, relative_slopes: Slopes
) -> Vectors:
    """Σᵢ ½bᵢ²ρᵢ (δρᵢ/ρᵢ for g = 1) ∇(δρᵢ/ρᵢ for η = 1), which couples a swap to a compression."""
    response = along_monomers(molecules.chain_response, densities)
    # As in `ShortWave`, a cell is as rich in chains as its richest point. That keeps the sum of
    # the two operators definite.
    richest = (response * densities).sum(axis=0).max(axis=1, keepdims=True)
    compression = response / richest
    return ((tension * compression)[:, None] * relative_slopes).sum(axis=0)


def _coulomb_factor(
    space: Operators, molecules: Molecules, cost: SwapCost, local_factor: Factor, strength: AtPoints
) -> Factor:
    """The factor of screening − Δ, once η has been eliminated.

    That would make the operator dense. Its row sums stand for it, and are exact at long waves.
    """
    compliance = strength * _solved(space, local_factor, strength)
    screening = cost.screening + cost.coulomb * jnp.maximum(compliance, 0)
    screening += _LEAST_SCREENING * molecules.wave_squared
    return space.factorize(space.stiffness + space.potential(screening))


def _unscreened(
    space: Operators, molecules: Molecules, cost: SwapCost, coulomb_factor: Factor
) -> AtPoints:
    """Closed species cannot screen a uniform potential. Sherman–Morrison takes that mode out."""
    uniform = _solved(space, coulomb_factor, jnp.ones_like(space.weights))
    removed = molecules.is_closed * cost.screening
    left = jnp.maximum(1 - removed * _mean(space, uniform), _LEAST_LEFT)
    return uniform * jnp.sqrt(removed / left)


def _polarisation(
    gradient: SurfaceGradient,
    molecules: Molecules,
    cost: SwapCost,
    coulomb_factor: Factor,
    charge: AtPoints,
) -> Vectors:
    """The dipole density of the stretched chains: the field of the pattern's own `charge`."""
    space = gradient.space
    potential = substitute(space, coulomb_factor, space.load(charge - _mean(space, charge)))
    # The chains' own stretching is not screened. One more term of the series undoes most of that.
    screened_charge = cost.screening * space.at_points(potential)
    potential += substitute(space, coulomb_factor, space.load(screened_charge))

    polarisation = gradient.of(potential)
    stiffening = molecules.size * cost.coulomb * (polarisation**2).sum(axis=0)
    return polarisation / jnp.sqrt(1 + stiffening / _MOST_STIFFENING)


def _solved(space: Operators, factor: Factor, source: AtPoints) -> AtPoints:
    return space.at_points(substitute(space, factor, space.load(source)))


def _mean(space: Operators, values: AtPoints) -> Scalar:
    return jnp.vdot(space.weights, values) / space.area
