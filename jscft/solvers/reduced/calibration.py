"""The constants of the response model, from the molecules' Debye functions.

They do not depend on the mesh. Given NumPy arrays they are found in NumPy, which keeps them out
of each mesh's program.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, Scalar
from jscft.theory.fields import Square, exchange_basis
from jscft.theory.mixture import Mixture
from jscft.theory.uniform import block_table, correlations, solvent_response

ByMonomer = Float[AnyArray, " monomers"]
BySpecies = Float[AnyArray, " species"]
Composition = Float[AnyArray, "monomers ..."]  # a value for each monomer, at any set of points

TRACE = 1e-4  # the least density that the model sees, which keeps its operators definite
_FITTED_WAVES = np.array([0.02, 0.5, 2.0])  # k², as multiples of the pattern's
_MOST_COST_RATIO = 20  # of a swap's exact cost at the shortest of those waves, to its local cost


class Molecules(NamedTuple):
    """What a mixture's architecture means for each monomer.

    Attributes:
        composition: The volume fractions of the uniform mixture.
        size: Of a chain, as a mean by volume.
        wave_squared: k² of a typical pattern.
        in_chains: The share of each monomer that is not solvent.
        solvent_response: The solvents' part of −δρ / (ρ δw), which is the same at any k.
        response: All of −δρ / (ρ δw), at the pattern's k.
        segment_squared: b², or less for a monomer that is partly solvent.
        is_closed: Whether the amount of every species is fixed.
    """

    composition: ByMonomer
    size: Scalar
    wave_squared: Scalar
    in_chains: ByMonomer
    solvent_response: ByMonomer
    response: ByMonomer
    segment_squared: ByMonomer
    is_closed: Bool[AnyArray, ""]

    @staticmethod
    def of(mixture: Mixture, phi: BySpecies) -> "Molecules":
        """For these volume fractions of the species."""
        phi = namespace(mixture, phi).maximum(phi, TRACE)
        chain_fractions, size, wave_squared = _chain_means(mixture, phi)

        fractions = chain_fractions
        for species, solvent in enumerate(mixture.solvents, len(mixture.chains)):
            is_its_monomer = np.array(mixture.monomers) == solvent.monomer
            fractions = fractions + phi[species] * is_its_monomer
        in_chains = chain_fractions / fractions

        b_squared = mixture.segment_lengths**2
        debye = 1 / (1 / size + b_squared * wave_squared / 2)  # exact for long and for short waves
        of_solvents = solvent_response(mixture, phi) / fractions
        response = in_chains * debye + of_solvents
        return Molecules(
            composition=fractions / fractions.sum(),
            size=size,
            wave_squared=wave_squared,
            in_chains=in_chains,
            solvent_response=of_solvents,
            response=response,
            segment_squared=in_chains * b_squared * (debye / response) ** 2,
            is_closed=np.asarray(mixture.is_closed),
        )

    @property
    def chain_response(self) -> ByMonomer:
        """The chains' part of `response`."""
        return self.response - self.solvent_response

    def swap(self, monomer: Int[AnyArray, "..."], densities: Composition) -> Composition:
        """δρᵢ / ρᵢ where one monomer displaces those before it.

        Together the swaps span all changes at a fixed total density.
        """
        response = along_monomers(self.response, densities)
        index = along_monomers(np.arange(len(densities)), densities)
        enters = index == monomer
        leaves = index < monomer
        gained = (enters * response * densities).sum(axis=0)
        lost = (leaves * response * densities).sum(axis=0)
        return response * (enters * lost - leaves * gained) / (gained + lost)


def _chain_means(mixture: Mixture, phi: BySpecies) -> tuple[ByMonomer, Scalar, Scalar]:
    """Each monomer's volume fraction in chains, the chains' mean size, and k² = 2 / ⟨block Rg²⟩."""
    xp = namespace(mixture, phi)
    b_squared = mixture.segment_lengths**2
    fractions = xp.zeros(len(b_squared))
    size = xp.zeros(())
    block_extent = xp.zeros(())
    for species, chain in enumerate(mixture.chains):
        lengths, kinds = block_table(mixture, chain)
        fractions += phi[species] / chain.size * lengths @ kinds
        size += phi[species] * chain.size
        block_extent += phi[species] * xp.mean(lengths * (kinds @ b_squared))
    return fractions, size / fractions.sum(), 2 * fractions.sum() / block_extent


class SwapCost(NamedTuple):
    """The energy of a wave of a swap in the uniform mixture, beyond its gradient energy.

        cost(k²) = local + coulomb / (k² + screening)

    The Coulomb term comes from stretching the chains, as in the functional of Ohta and Kawasaki.
    Molecules of other kinds screen it.
    """

    local: Scalar
    coulomb: Scalar
    screening: Scalar

    @staticmethod
    def fitted(mixture: Mixture, phi: BySpecies, molecules: Molecules) -> "SwapCost":
        """For each swap, the constants that make the cost exact at three wavelengths."""
        xp = namespace(mixture, phi)
        k_squared = molecules.wave_squared * _FITTED_WAVES
        exact, gradient_energy = _exact_costs(mixture, phi, molecules, k_squared)
        long, middle, short = exact - gradient_energy
        x0, x1, x2 = k_squared

        # The slopes between the three waves are in the ratio (x₂ + screening) / (x₀ + screening).
        steep = (long - middle) / (x1 - x0)
        gentle = (middle - short) / (x2 - x1)
        is_convex = steep > gentle
        screening = (gentle * x2 - steep * x0) / xp.where(is_convex, steep - gentle, xp.inf)
        screening = xp.where(is_convex, xp.clip(screening, 0, x2), x2)

        coulomb = xp.maximum(steep, 0) * (x0 + screening) * (x1 + screening)
        local = xp.maximum(short - coulomb / (x2 + screening), exact[-1] / _MOST_COST_RATIO)
        return SwapCost(local, coulomb, screening)


def _exact_costs(
    mixture: Mixture, phi: BySpecies, molecules: Molecules, k_squared: Float[AnyArray, " waves"]
) -> tuple[Float[AnyArray, "waves swaps"], Float[AnyArray, "waves swaps"]]:
    """δρ·S(k)⁻¹δρ for ideal molecules, and its part Σᵢ ½bᵢ²k² δρᵢ²/ρᵢ, which is gradient energy."""
    xp = namespace(mixture, phi)
    uniform = molecules.composition
    relative = molecules.swap(np.arange(1, len(uniform)), uniform[:, None]).T
    changes = uniform * relative
    phi = xp.maximum(phi, TRACE)
    structure_factors = xp.stack([correlations(mixture, phi, wave) for wave in k_squared])
    costs = xp.einsum("si,xij,sj->xs", changes, xp.linalg.inv(structure_factors), changes)
    return costs, xp.outer(k_squared, (changes * relative) @ molecules.segment_squared / 2)


class Calibration(NamedTuple):
    """All that the preconditioner knows of a mixture.

    Attributes:
        molecules: Each monomer's response.
        costs: Of every swap, stacked.
        basis: The monomers' potentials change by δwᵢ = δω₊ + (basis δω₋)ᵢ.
        minimised: The projector onto the exchange fields with λ < 0.
        descent: Half the inverse of `stiffness`: χN/4 for a diblock.
        stiffness: The Hessian in the minimised fields, at the shortest waves: 2/χN for a diblock.
        ascent: About the Newton step in the other exchange fields, for a unit gradient.
    """

    molecules: Molecules
    costs: SwapCost
    basis: Float[AnyArray, "monomers exchange"]
    minimised: Square
    descent: Square
    stiffness: Square
    ascent: Square

    @staticmethod
    def of(mixture: Mixture, phi: BySpecies) -> "Calibration":
        """For these volume fractions of the species."""
        xp = namespace(mixture, phi)
        molecules = Molecules.of(mixture, phi)
        exchange = exchange_basis(mixture.chi_n)
        eigenvalues = exchange.eigenvalues

        def with_eigenvalues(values: Float[AnyArray, " exchange"]) -> Square:
            return (exchange.eigenvectors * values) @ exchange.eigenvectors.T

        curvatures = 2 / xp.abs(eigenvalues) + molecules.response.mean() / 2
        return Calibration(
            molecules,
            SwapCost.fitted(mixture, phi, molecules),
            basis=exchange.basis @ exchange.projector,
            minimised=exchange.minimised,
            descent=with_eigenvalues(xp.maximum(-eigenvalues / 4, 0)),
            stiffness=with_eigenvalues(xp.maximum(-2 / eigenvalues, 0)),
            ascent=with_eigenvalues(xp.where(eigenvalues > 0, 1 / curvatures, 0)),
        )

    @staticmethod
    def in_advance(mixture: Mixture) -> "Calibration | None":
        """The calibration for a whole solve, or `None` if an open species' fraction will change."""
        if not mixture.is_closed:
            return None
        phi = namespace(mixture).asarray([species.phi for species in mixture.species])
        return Calibration.of(mixture, phi)


def volume_fractions(densities: Composition) -> Composition:
    """The densities as the model sees them: raised to at least a trace, and summing to 1."""
    positive = namespace(densities).maximum(densities, TRACE)
    return positive / positive.sum(axis=0)


def compression(response: ByMonomer, densities: Composition) -> Composition:
    """δρᵢ / ρᵢ where the total density rises by 1. Each monomer's share follows its response."""
    response = along_monomers(response, densities)
    return response / (response * densities).sum(axis=0)


def along_monomers(values: ByMonomer, like: Composition) -> Composition:
    """Shaped to multiply an array whose first axis is the monomers."""
    return values.reshape((-1,) + (1,) * (like.ndim - 1))
