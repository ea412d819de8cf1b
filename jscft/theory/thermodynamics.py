"""The free energy, the pressure and the chemical potentials, in the conventions of PSCF."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import xlogy

from jscft.core.types import Scalar
from jscft.theory.mixture import Mixture
from jscft.theory.single_molecule import BySpecies


class Thermodynamics(NamedTuple):
    """In kT, for the volume of a reference chain or for a molecule."""

    free_energy: Scalar
    pressure: Scalar
    mu: BySpecies


def volume_fractions(mixture: Mixture, log_q: BySpecies) -> BySpecies:
    """φ of each species: as given for a closed one, and exp(μ) Q for an open one."""
    fractions = [
        jnp.exp(jnp.asarray(species.mu) + log_q[k]) if species.phi is None else species.phi
        for k, species in enumerate(mixture.species)
    ]
    return jnp.stack(fractions)


def thermodynamics(mixture: Mixture, H: Scalar, phi: BySpecies, log_q: BySpecies) -> Thermodynamics:
    """The free energy f, the pressure Σ μφ/N − f, and each μ = log(φ/Q).

    f comes from H, so that it is stationary too. `log_q` must be in PSCF's gauge.
    """
    free_energy = H + mixture.chi_n.mean() / 2
    gibbs = jnp.zeros(())  # Σ μφ/N
    mu = []
    for k, species in enumerate(mixture.species):
        if species.phi is None:
            mu.append(jnp.asarray(species.mu))
            # For an open species H is the grand potential.
            free_energy += mu[k] * phi[k] / species.size
            gibbs += mu[k] * phi[k] / species.size
        else:
            mu.append(jnp.log(species.phi) - log_q[k])
            mixing = xlogy(species.phi, species.phi)  # finite at φ = 0, where μ is not
            free_energy += (mixing - species.phi) / species.size
            gibbs += (mixing - species.phi * log_q[k]) / species.size
    return Thermodynamics(free_energy, gibbs - free_energy, jnp.stack(mu))
