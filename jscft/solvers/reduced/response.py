"""A model of how segregated chains answer a change of the fields, which takes three solves to apply.

It is the second variation of a density functional like that of Uneyama and Doi (Macromolecules 38, 196), about the
present densities. A change of those is a compression g, plus a swap η for each monomer after the first, and costs

    Σᵢ ½bᵢ²ρᵢ |∇(δρᵢ/ρᵢ)|²  +  local η²  +  coulomb σ (screening − Δ)⁻¹ σ.

σ is the change of composition, less the part that the compressed chains carry with them. Swaps are taken to be
independent, which for two monomers is no approximation.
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

# Chains in a brush can shift their free ends, so they carry less than rigid dipoles would. Their stretching stiffens a
# compression by at most about this factor; without the bound, steps in the pressure overshoot in stretched states.
_MOST_STIFFENING = 3.0
_LEAST_LEFT = 1e-6  # of the uniform mode's screening, which vanishes where there are no interfaces


class Swap(NamedTuple):
    """The operators for one swap."""

    densities: Profiles  # δρᵢ for η = 1
    strength: AtPoints  # σ for η = 1
    drift: Vectors  # the gradient energy holds 2η drift·∇g
    polarisation: Vectors  # σ holds polarisation·∇g
    coulomb: Scalar
    local_factor: Factor
    coulomb_factor: Factor
    unscreened: AtPoints  # the Coulomb solve gains this times the source's mean product with it

    @staticmethod
    def of(
        gradient: SurfaceGradient,
        molecules: Molecules,
        densities: Profiles,
        slopes: Slopes,
        monomer: Count,
        cost: SwapCost,
    ) -> "Swap":
        """The swap of one monomer with those before it, about densities that sum to 1 and have these slopes."""
        space = gradient.space
        relative, along = jax.linearize(partial(molecules.swap, monomer), densities)
        relative_slopes = jax.vmap(along, 1, 1)(slopes)
        tension = along_monomers(molecules.segment_squared, densities) * densities / 2
        # As in `ShortWave`, a cell is as rich in chains as its richest point. That keeps their sum definite.
        response = along_monomers(molecules.chain_response, densities)
        compression = response / (response * densities).sum(axis=0).max(axis=1, keepdims=True)
        drift = ((tension * compression)[:, None] * relative_slopes).sum(axis=0)

        in_uniform = molecules.swap(monomer, molecules.composition)
        unit = (molecules.composition * in_uniform)[monomer]
        strength = (densities * relative)[monomer] / unit
        well = (tension[:, None] * relative_slopes**2).sum(axis=(0, 1)) + cost.local * strength
        local_factor = space.factorize(
            gradient.stiffness((tension * relative**2).sum(axis=0)) + space.potential(well)
        )

        # Eliminating η would make the Coulomb operator dense. Its row sums stand for it, and are exact at long waves.
        compliance = strength * space.at_points(
            substitute(space, local_factor, space.load(strength))
        )
        screening = (
            cost.screening
            + cost.coulomb * jnp.maximum(compliance, 0)
            + 1e-6 * molecules.wave_squared
        )
        coulomb_factor = space.factorize(space.stiffness + space.potential(screening))

        # Closed species cannot screen a uniform potential. Sherman and Morrison's formula takes that mode out.
        uniform = space.at_points(
            substitute(space, coulomb_factor, space.load(jnp.ones_like(screening)))
        )
        share = molecules.is_closed * cost.screening
        unscreened = uniform * jnp.sqrt(
            share / jnp.maximum(1 - share * _mean(space, uniform), _LEAST_LEFT)
        )

        charge = (along_monomers(in_uniform / molecules.response, densities) * densities).sum(
            axis=0
        ) / unit
        charge -= _mean(space, charge)
        potential = substitute(space, coulomb_factor, space.load(charge))
        # The chains' own stretching is not screened, so one more term of the series undoes most of that.
        potential += substitute(
            space, coulomb_factor, space.load(cost.screening * space.at_points(potential))
        )
        polarisation = gradient.of(potential)
        stiffening = molecules.size * cost.coulomb * (polarisation**2).sum(axis=0)
        polarisation /= jnp.sqrt(1 + stiffening / _MOST_STIFFENING)
        factors = local_factor, coulomb_factor
        return Swap(
            densities * relative, strength, drift, polarisation, cost.coulomb, *factors, unscreened
        )

    def answer(
        self, space: Operators, force: AtPoints, charge: AtPoints | float = 0.0
    ) -> tuple[AtPoints, AtPoints]:
        """The η that balances a force on it, with this much of σ given; and the Coulomb potential that results."""

        def solved(factor: Factor, source: AtPoints) -> AtPoints:
            return space.at_points(substitute(space, factor, space.load(source)))

        free = solved(self.local_factor, force)
        source = self.strength * free + charge
        potential = solved(self.coulomb_factor, source) + self.unscreened * _mean(
            space, self.unscreened * source
        )
        potential *= self.coulomb
        return free - solved(self.local_factor, self.strength * potential), potential

    def resistance(self, gradient: SurfaceGradient, eta: AtPoints, potential: AtPoints) -> Nodal:
        """The force with which an `answer` resists compression, as a load."""
        return gradient.load(self.drift * eta + self.polarisation * potential)


def _mean(space: Operators, values: AtPoints) -> Scalar:
    return jnp.vdot(space.weights, values) / space.area
