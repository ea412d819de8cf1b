"""The constants of the response model, from the molecules' Debye functions.

They do not depend on the mesh. Given NumPy arrays they are found in NumPy, which keeps them out of each mesh's program.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, Count, Scalar
from jscft.theory.fields import Square, exchange_basis
from jscft.theory.mixture import Mixture
from jscft.theory.uniform import block_table, correlations, solvent_response

ByMonomer = Float[AnyArray, " monomers"]
Composition = Float[AnyArray, "monomers *points"]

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
    is_closed: Bool[AnyArray, ""]

    @staticmethod
    def of(mixture: Mixture, phi: Float[AnyArray, " species"]) -> "Molecules":
        """For these fractions of the species."""
        xp = namespace(mixture, phi)
        phi, squares = xp.maximum(phi, TRACE), mixture.segment_lengths**2
        chained, size, block_extent = xp.zeros(len(squares)), xp.zeros(()), xp.zeros(())
        for number, chain in enumerate(mixture.chains):
            lengths, kinds = block_table(mixture, chain)
            chained += phi[number] / chain.size * lengths @ kinds
            size += phi[number] * chain.size
            block_extent += phi[number] * xp.mean(lengths * (kinds @ squares))
        size, wave_squared = size / chained.sum(), 2 * chained.sum() / block_extent

        composition = chained
        for number, solvent in enumerate(mixture.solvents, len(mixture.chains)):
            composition = composition + phi[number] * (
                np.array(mixture.monomers) == solvent.monomer
            )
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
            np.asarray(mixture.is_closed),
        )

    @property
    def chain_response(self) -> ByMonomer:
        """The chains' part of `response`."""
        return self.response - self.solvent_response

    def swap(self, monomer: Count, densities: Composition) -> Composition:
        """δρᵢ / ρᵢ where one monomer displaces those before it. The swaps span all changes at fixed total density."""
        response, place = (
            along_monomers(one, densities) for one in (self.response, np.arange(len(densities)))
        )
        gained = ((place == monomer) * response * densities).sum(axis=0)
        lost = ((place < monomer) * response * densities).sum(axis=0)
        return response * ((place == monomer) * lost - (place < monomer) * gained) / (gained + lost)


class SwapCost(NamedTuple):
    """In the uniform mixture, a wave of a swap costs its gradient energy + local + coulomb / (k² + screening)."""

    local: Scalar
    coulomb: Scalar  # from stretching the chains, as in Ohta and Kawasaki; screened by molecules of other kinds
    screening: Scalar

    @staticmethod
    def fitted(
        mixture: Mixture, phi: Float[AnyArray, " species"], molecules: Molecules
    ) -> "SwapCost":
        """For each swap, the constants that make the cost exact at three wavelengths."""
        xp = namespace(mixture, phi)
        uniform, x = molecules.composition, molecules.wave_squared * _FITTED_WAVES
        relative = molecules.swap(np.arange(1, len(uniform)), uniform[:, None]).T
        changes = uniform * relative
        exact = xp.stack([correlations(mixture, xp.maximum(phi, TRACE), wave) for wave in x])
        costs = xp.einsum("si,xij,sj->xs", changes, xp.linalg.inv(exact), changes)
        long, middle, short = costs - xp.outer(
            x, (changes * relative) @ molecules.segment_squared / 2
        )

        # The slopes between the three waves are in the ratio (x₂ + screening) / (x₀ + screening).
        steep, gentle = (long - middle) / (x[1] - x[0]), (middle - short) / (x[2] - x[1])
        screening = (gentle * x[2] - steep * x[0]) / xp.where(
            steep > gentle, steep - gentle, xp.inf
        )
        screening = xp.where(steep > gentle, xp.clip(screening, 0, x[2]), x[2])
        coulomb = xp.maximum(steep, 0) * (x[0] + screening) * (x[1] + screening)
        local = xp.maximum(short - coulomb / (x[2] + screening), costs[2] / 20)
        return SwapCost(local, coulomb, screening)


class Calibration(NamedTuple):
    """All that the preconditioner knows of a mixture."""

    molecules: Molecules
    costs: SwapCost  # stacked
    basis: Float[AnyArray, "monomers exchange"]  # δwᵢ = δω₊ + basis · δω₋
    minimised: Square  # the projector onto the exchange fields with λ < 0
    descent: Square  # half the Newton step in them, for the shortest waves: χN/4 for a diblock
    stiffness: Square  # their curvature there
    ascent: Square  # about the Newton step in the other exchange fields

    @staticmethod
    def of(mixture: Mixture, phi: Float[AnyArray, " species"]) -> "Calibration":
        """For these fractions of the species."""
        xp, frame, molecules = (
            namespace(mixture, phi),
            exchange_basis(mixture.chi_n),
            Molecules.of(mixture, phi),
        )
        values, vectors = frame.eigenvalues, frame.eigenvectors
        compliances = xp.where(
            values > 0, 1 / (2 / xp.abs(values) + molecules.response.mean() / 2), 0
        )
        return Calibration(
            molecules,
            SwapCost.fitted(mixture, phi, molecules),
            basis=frame.basis @ frame.projector,
            minimised=frame.minimised,
            descent=(vectors * xp.maximum(-values / 4, 0)) @ vectors.T,
            stiffness=(vectors * xp.maximum(-2 / values, 0)) @ vectors.T,
            ascent=(vectors * compliances) @ vectors.T,
        )

    @staticmethod
    def in_advance(mixture: Mixture) -> "Calibration | None":
        """The calibration for a whole solve, unless an open species' fraction will change on the way."""
        if not mixture.is_closed:
            return None
        return Calibration.of(
            mixture, namespace(mixture).asarray([one.phi for one in mixture.species])
        )


def compression(response: ByMonomer, densities: Composition) -> Composition:
    """δρᵢ / ρᵢ where the total density rises by 1, and each monomer takes part as readily as it responds."""
    response = along_monomers(response, densities)
    return response / (response * densities).sum(axis=0)


def along_monomers(values: ByMonomer, like: Composition) -> Composition:
    """Shaped to multiply an array whose first axis is the monomers."""
    return values.reshape(-1, *[1] * (like.ndim - 1))
