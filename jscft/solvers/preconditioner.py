"""The short-wave limit of the Hessian, inverted without a Fourier transform."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.fem.direct import CellMatrices, Factor, Nodal
from jscft.fem.space import Space
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Square, Stacked, exchange
from jscft.theory.problem import Problem

Exchanges = Float[Array, "exchange dofs"]

_CONTRAST = 3.0  # fitted to spots and lamellae at χN from 15 to 60


class Preconditioner(eqx.Module):
    """H is a saddle: a minimum in the exchange fields with λ < 0, and a maximum in ω₊ and the other exchange fields.

    At short waves the densities respond to one combination of the fields alone, ω₊ − m·ω₋. That gives the change of
    ω₊ that goes with a change of ω₋ (`lift`), and the gradient that is left once ω₊ has relaxed (`reduce`).
    """

    space: Space
    m: Exchanges
    thinning: Nodal
    minimised: Square  # the projector onto those directions
    descent: Square  # half the Newton step in them
    ascent: Square
    rigidity: CellMatrices  # the inverse Debye function, in weak form
    softening: CellMatrices
    factor: Factor
    contrasts: Exchanges  # pressures that differ between the kinds of domain, times the step that they need
    contrast_loads: Exchanges

    def __init__(self, problem: Problem, state: State) -> None:
        space, mixture = problem.space, problem.mixture
        frame = exchange(mixture.chi_n)
        values, vectors = frame.eigenvalues, frame.eigenvectors
        size = state.phi @ jnp.stack([one.size for one in mixture.species]) / state.phi.sum()
        self.space = space
        self.minimised = (vectors * (values < 0)) @ vectors.T
        self.descent = (vectors * jnp.maximum(-values / 4, 0)) @ vectors.T
        self.ascent = (vectors * jnp.where(values > 0, 1 / (4 / values + size / 2), 0)) @ vectors.T

        fractions = jnp.maximum(state.densities, 1e-9)
        # Densities respond in proportion to themselves, so ω₊ should follow log ρ, of which this makes a bounded form.
        self.thinning = 2 / (1 + fractions.sum(axis=0))
        fractions /= fractions.sum(axis=0)
        response = fractions / mixture.segment_lengths[:, None] ** 2
        self.m = -frame.projector @ frame.basis.T @ response / response.sum(axis=0)

        def largest(values: Nodal) -> Float[Array, "cells 1 1"]:
            return values[space.cell_dofs].max(axis=1)[:, None, None]

        self.rigidity = space.mass / size + space.stiffness / (2 * largest(response.sum(axis=0)))
        self.softening, self.factor = space.mass, space.mass_factor
        if mixture.solvents:
            # A solvent responds as readily at the shortest waves as at the longest.
            local = sum(one.size * fractions[mixture.monomers.index(one.monomer)] for one in mixture.solvents)
            self.softening = space.mass + largest(local) * self.rigidity
            self.factor = space.factorize(self.softening)

        # Molecules keep to their domains, so a pressure on all those of one kind barely moves the densities.
        contrasts = self.m - jax.vmap(space.mean)(self.m)[:, None]
        confined = mixture.is_closed and not mixture.solvents
        self.contrasts, self.contrast_loads = confined * _CONTRAST * self.descent @ contrasts, self.load(contrasts)

    def load(self, rows: Stacked) -> Stacked:
        """Functions as linear forms: a dot product with the result is a mean over the surface."""
        return jax.lax.map(lambda row: self.space.apply(self.space.mass, row), rows) / self.space.area

    def unload(self, forms: Stacked) -> Stacked:
        """The inverse of `load`."""
        space = self.space
        return jax.lax.map(lambda row: space.solve(space.mass, space.mass_factor, row * space.area), forms)

    def reduce(self, gradient: Stacked) -> Exchanges:
        return gradient[1:] + self.m * gradient[0]

    def lift(self, change: Exchanges) -> Stacked:
        return jnp.vstack([(self.m * change).sum(axis=0), change])

    def climb(self, gradient: Stacked) -> Stacked:
        """The step towards the maximum, with the minimised fields held."""
        return self.short_wave_climb(gradient).at[0].add(self.contrast_loads @ gradient[0] @ self.contrasts)

    def short_wave_climb(self, gradient: Stacked) -> Stacked:
        pressure = self.space.solve(
            self.softening, self.factor, self.space.apply(self.rigidity, self.thinning * gradient[0])
        )
        return self.lift(self.ascent @ self.reduce(gradient)).at[0].add(pressure)


def preconditioned_step(problem: Problem, state: State) -> Fields:
    """A rough Newton step from this evaluation, with the saddle's signs: the raw material of a user's own update."""
    guide, gradient = Preconditioner(problem, state), state.gradient.stacked()
    return Fields.unstack(guide.short_wave_climb(gradient) - guide.lift(guide.descent @ guide.reduce(gradient)))
