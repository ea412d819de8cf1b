"""The constants of the response model, from the molecules' Debye functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jscft.fem.arrays import Count
from jscft.fem.space import Scalar
from jscft.theory.mixture import Mixture
from jscft.theory.uniform import block_table, correlations, solvent_response

ByMonomer = Float[Array, " monomers"]
Composition = Float[Array, "monomers *points"]

TRACE = 1e-4  # the least density that the model sees, which keeps its operators definite
_FITTED_WAVES = np.array([0.02, 0.5, 2.0])  # k², as multiples of the pattern's


class Molecules(NamedTuple):
    """What a mixture's architecture means for each monomer."""

    composition: ByMonomer
    size: Scalar  # of a chain, as a mean by volume
    wave_squared: Scalar  # k² of a typical pattern
    in_chains: ByMonomer  # the share that is not solvent
    solvent_response: ByMonomer  # δρ / (ρ δw) at any k
    response: ByMonomer  # the same with the chains' part, at the pattern's k
    segment_squared: ByMonomer  # b², less for a monomer that is partly solvent
    is_closed: bool

    @staticmethod
    def of(mixture: Mixture, phi: Float[Array, " species"]) -> "Molecules":
        """For these fractions of the species."""
        phi, squares = jnp.maximum(phi, TRACE), mixture.segment_lengths**2
        chained, size, block_extent = jnp.zeros(len(squares)), jnp.zeros(()), jnp.zeros(())
        for number, chain in enumerate(mixture.chains):
            lengths, kinds = block_table(mixture, chain)
            chained += phi[number] / chain.size * lengths @ kinds
            size += phi[number] * chain.size
            block_extent += phi[number] * jnp.mean(lengths * (kinds @ squares))
        size, wave_squared = size / chained.sum(), 2 * chained.sum() / block_extent

        composition = chained
        for number, solvent in enumerate(mixture.solvents, len(mixture.chains)):
            composition += phi[number] * (np.array(mixture.monomers) == solvent.monomer)
        in_chains, of_solvents = chained / composition, solvent_response(mixture, phi) / composition
        debye = 1 / (1 / size + squares * wave_squared / 2)
        response = in_chains * debye + of_solvents
        segment_squared = in_chains * squares * (debye / response) ** 2
        return Molecules(
            composition / composition.sum(),
            size,
            wave_squared,
            in_chains,
            of_solvents,
            response,
            segment_squared,
            mixture.is_closed,
        )

    @property
    def chain_response(self) -> ByMonomer:
        """The chains' part of `response`."""
        return self.response - self.solvent_response

    def swap(self, monomer: Count, densities: Composition) -> Composition:
        """δρᵢ / ρᵢ where one monomer displaces those before it. The swaps span all changes at fixed total density."""
        response, place = (along_monomers(one, densities) for one in (self.response, jnp.arange(len(densities))))
        gained = ((place == monomer) * response * densities).sum(axis=0)
        lost = ((place < monomer) * response * densities).sum(axis=0)
        return response * ((place == monomer) * lost - (place < monomer) * gained) / (gained + lost)


class SwapCost(NamedTuple):
    """In the uniform mixture, a wave of a swap costs its gradient energy + local + coulomb / (k² + screening)."""

    local: Scalar
    coulomb: Scalar  # from stretching the chains, as in Ohta and Kawasaki; screened by molecules of other kinds
    screening: Scalar

    @staticmethod
    def fitted(mixture: Mixture, phi: Float[Array, " species"], molecules: Molecules) -> "SwapCost":
        """For each swap, the constants that make the cost exact at three wavelengths."""
        uniform, x = molecules.composition, molecules.wave_squared * _FITTED_WAVES
        relative = jax.vmap(molecules.swap, (0, None))(jnp.arange(1, len(uniform)), uniform)
        changes = uniform * relative
        exact = jax.vmap(correlations, (None, None, 0))(mixture, jnp.maximum(phi, TRACE), x)
        costs = jnp.einsum("si,xij,sj->xs", changes, jnp.linalg.inv(exact), changes)
        long, middle, short = costs - jnp.outer(x, (changes * relative) @ molecules.segment_squared / 2)

        # The slopes between the three waves are in the ratio (x₂ + screening) / (x₀ + screening).
        steep, gentle = (long - middle) / (x[1] - x[0]), (middle - short) / (x[2] - x[1])
        screening = (gentle * x[2] - steep * x[0]) / jnp.where(steep > gentle, steep - gentle, jnp.inf)
        screening = jnp.where(steep > gentle, jnp.clip(screening, 0, x[2]), x[2])
        coulomb = jnp.maximum(steep, 0) * (x[0] + screening) * (x[1] + screening)
        local = jnp.maximum(short - coulomb / (x[2] + screening), costs[2] / 20)
        return SwapCost(local, coulomb, screening)


def compression(response: ByMonomer, densities: Composition) -> Composition:
    """δρᵢ / ρᵢ where the total density rises by 1, and each monomer takes part as readily as it responds."""
    response = along_monomers(response, densities)
    return response / (response * densities).sum(axis=0)


def along_monomers(values: ByMonomer, like: Composition) -> Composition:
    """Shaped to multiply an array whose first axis is the monomers."""
    return jnp.asarray(values).reshape(-1, *[1] * (like.ndim - 1))
