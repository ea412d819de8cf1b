"""An approximate inverse of the Hessian of H, in the three factors of its block elimination."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jscft.core.types import Nodal, Scalar
from jscft.fem.forms import as_forms, as_functions
from jscft.fem.gradient import SurfaceGradient
from jscft.fem.operators import Operators, substitute
from jscft.solvers.reduced.calibration import TRACE, ByMonomer, Calibration, compression
from jscft.solvers.reduced.response import Profiles, Slopes, Swap
from jscft.solvers.reduced.short_wave import ShortWave
from jscft.theory.evaluation import State
from jscft.theory.fields import Exchanges, Square, Stacked
from jscft.theory.problem import Problem

ExchangeProfiles = Float[Array, "exchange cells points"]

_SERIES_TERMS = (
    3  # more would amplify the model's errors, which are about a tenth of the stiffest curvature
)


class Preconditioner(eqx.Module):
    """The inverse Hessian according to the model in `response`.

    H is a saddle: a minimum in the exchange fields with λ < 0, and a maximum in ω₊ and the other exchange fields,
    which together are "the pressure" here. `eliminate` finds the step to the pressure's maximum and the gradient that
    it leaves, `newton_step` answers that gradient, and `lift` adds the pressure that goes with the answer.
    """

    calibration: Calibration
    short_wave: ShortWave
    gradient: SurfaceGradient
    densities: Profiles
    slopes: Slopes
    m: ExchangeProfiles  # a compression of the chains answers δω₊ − m·δω₋
    m_of_solvents: ExchangeProfiles | None
    swaps: Swap  # stacked

    def __init__(
        self, problem: Problem, state: State, calibration: Calibration | None = None
    ) -> None:
        """About this evaluation. The `calibration` for its fractions is made here, unless it is at hand."""
        space, mixture = problem.space, problem.mixture
        self.calibration = calibration or Calibration.of(mixture, state.phi)
        molecules = self.calibration.molecules
        self.short_wave = ShortWave(problem, state, self.calibration)
        self.gradient = SurfaceGradient(space)

        nodal = jnp.maximum(state.densities, TRACE)
        nodal /= nodal.sum(axis=0)
        densities = jnp.maximum(jax.vmap(space.at_points)(nodal), TRACE)
        self.densities = densities / densities.sum(axis=0)
        self.slopes = jax.vmap(self.gradient.of)(nodal)

        def m(response: ByMonomer) -> ExchangeProfiles:
            return -_mixed(
                self.calibration.basis.T, self.densities * compression(response, self.densities)
            )

        self.m = m(molecules.chain_response)
        self.m_of_solvents = m(molecules.solvent_response) if mixture.solvents else None
        swap = partial(Swap.of, self.gradient, molecules, self.densities, self.slopes)
        self.swaps = lax.map(
            lambda task: swap(*task), (jnp.arange(1, len(nodal)), self.calibration.costs)
        )

    @property
    def space(self) -> Operators:
        """The problem's."""
        return self.gradient.space

    @property
    def minimised(self) -> Square:
        """The projector onto the exchange fields that H is minimised in."""
        return self.calibration.minimised

    @property
    def descent(self) -> Square:
        """Half the Newton step for the shortest waves: χN/4 for a diblock."""
        return self.calibration.descent

    def of_pressure_alone(self) -> "Preconditioner":
        """For a system in which the minimised fields are held."""
        return eqx.tree_at(lambda one: one.calibration.minimised, self, 0 * self.minimised)

    def load(self, rows: Stacked) -> Stacked:
        """Functions as linear forms: a dot product with the result is a mean over the surface."""
        return as_forms(self.space, rows)

    def unload(self, forms: Stacked) -> Stacked:
        """The inverse of `load`."""
        return as_functions(self.space, forms)

    def eliminate(self, gradient: Stacked) -> tuple[Stacked, Exchanges]:
        """The step to the maximum in the pressure, and the gradient in the minimised fields that it would leave."""
        space, excess = self.space, self.short_wave.thinning * gradient[0]
        in_chains = self.short_wave.in_chains(excess)
        slope = self.gradient.of(in_chains)

        def answer(swap: Swap) -> tuple[Nodal, ExchangeProfiles]:
            eta, potential = swap.answer(
                space, -(swap.drift * slope).sum(0), (swap.polarisation * slope).sum(0)
            )
            return swap.resistance(self.gradient, eta, potential), _mixed(
                self.calibration.basis.T, swap.densities
            ) * eta

        resistance, swapped = (part.sum(axis=0) for part in lax.map(answer, self.swaps))
        removed = self.m * space.at_points(in_chains) - swapped
        if self.m_of_solvents is not None:
            removed += self.m_of_solvents * space.at_points(excess - in_chains)
        reduced = gradient[1:] + lax.map(space.project, removed)
        # Exchange fields with λ > 0 are stiff, so the short-wave step serves for them.
        step = self.short_wave.lift(self.calibration.ascent @ reduced)
        return step.at[0].add(
            self.short_wave.pressure(excess, resistance)
        ), self.minimised @ reduced

    def reduce(self, gradient: Stacked) -> Exchanges:
        """The second result of `eliminate`."""
        return self.eliminate(gradient)[1]

    def lift(self, change: Exchanges) -> Stacked:
        """A change of the minimised fields, with the change of ω₊ that keeps the total density."""
        space, at_points = self.space, jax.vmap(self.space.at_points)(change)

        def resistance(swap: Swap) -> Nodal:
            return swap.resistance(self.gradient, *swap.answer(space, self._force(swap, at_points)))

        load = space.load((self.m * at_points).sum(axis=0)) - lax.map(resistance, self.swaps).sum(
            axis=0
        )
        if self.m_of_solvents is not None:
            for_solvents = space.load((self.m_of_solvents * at_points).sum(axis=0))
            load = for_solvents + self.short_wave.softened(load - for_solvents)
        return jnp.vstack([substitute(space, space.mass_factor, load), change])

    def newton_step(self, gradient: Exchanges, damping: Scalar | float = 0.0) -> Exchanges:
        """Roughly K⁻¹ gradient, for the Hessian K = 2/χN − S of the reduced free energy.

        S is the incompressible response. The series Σ (χN S/2)ʲ for the inverse is cut short, and so stays positive
        and bounded where the model's K is singular or unstable. `damping` adds that multiple of 2/χN to K.
        """
        space = self.space
        first = jax.vmap(space.at_points)(2 * self.descent @ gradient)

        def extended(_: int, series: ExchangeProfiles) -> ExchangeProfiles:
            def answer(swap: Swap) -> ExchangeProfiles:
                return self._composition(swap) * swap.answer(space, self._force(swap, series))[0]

            return first - _mixed(2 * self.descent, lax.map(answer, self.swaps).sum(axis=0)) / (
                1 + damping
            )

        return lax.map(space.project, lax.fori_loop(0, _SERIES_TERMS, extended, first))

    def _composition(self, swap: Swap) -> ExchangeProfiles:
        """The change of the densities in a swap, along the exchange fields."""
        return _mixed(self.calibration.basis.T, swap.densities)

    def _force(self, swap: Swap, change: ExchangeProfiles) -> Float[Array, "cells points"]:
        return -(self._composition(swap) * change).sum(axis=0)


def _mixed(
    matrix: Float[Array, "new old"], rows: Float[Array, "old cells points"]
) -> Float[Array, "new cells points"]:
    """The product with a small matrix, written so that XLA fuses it."""
    return (jnp.asarray(matrix)[:, :, None, None] * rows).sum(axis=1)
