"""The short-wave limit of the Hessian, inverted without a Fourier transform."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.core.types import CellMatrices, Nodal
from jscft.fem.space import Space
from jscft.linalg.solver import Factor
from jscft.solvers.reduced.calibration import TRACE, Calibration, compression
from jscft.theory.evaluation import State
from jscft.theory.fields import Exchanges, Fields, Stacked
from jscft.theory.problem import Problem


class ShortWave(eqx.Module):
    """At short waves the densities answer one combination of the fields alone, ω₊ − m·ω₋, by the Debye function."""

    space: Space
    m: Exchanges
    thinning: Nodal
    rigidity: CellMatrices  # the inverse Debye function, in weak form
    solvent: (
        tuple[CellMatrices, Factor] | None
    )  # its own rigidity, and the factor of that plus the chains'

    def __init__(self, problem: Problem, state: State, calibration: Calibration) -> None:
        space, mixture, molecules = problem.space, problem.mixture, calibration.molecules
        self.space = space
        fractions = jnp.maximum(state.densities, TRACE)
        # Densities respond in proportion to themselves, so ω₊ should follow log ρ, of which this makes a bounded form.
        self.thinning = 2 / (1 + jnp.maximum(state.densities.sum(axis=0), 0))
        fractions /= fractions.sum(axis=0)
        self.m = -calibration.basis.T @ (fractions * compression(molecules.response, fractions))

        def largest(by_monomer: Float[Array, " monomers"]) -> Float[Array, "cells 1 1"]:
            return (by_monomer @ fractions)[space.cell_dofs].max(axis=1)[:, None, None]

        long_waves = largest(molecules.size * molecules.in_chains)
        short_waves = largest(2 * molecules.in_chains / mixture.segment_lengths**2)
        self.rigidity = space.mass / long_waves + space.stiffness / short_waves
        self.solvent = None
        if mixture.solvents:
            # A solvent responds as readily at the shortest waves as at the longest.
            response = space.at_points(molecules.solvent_response @ fractions)
            own = space.potential(
                1 / jnp.maximum(response, TRACE * molecules.solvent_response.max())
            )
            self.solvent = own, space.factorize(own + self.rigidity)

    def pressure(self, excess: Nodal, resistance: Nodal | float = 0.0) -> Nodal:
        """The change of ω₊ that removes an excess of density, against any further `resistance`, which is a load."""
        load = self.softened(self.space.apply(self.rigidity, excess) + resistance)
        return self.space.solve(self.space.mass, self.space.mass_factor, load)

    def in_chains(self, excess: Nodal) -> Nodal:
        """The part of an excess that the chains give up, and not the solvents. It is the transpose of `softened`."""
        if self.solvent is None:
            return excess
        own, factor = self.solvent
        return self.space.solve(own + self.rigidity, factor, self.space.apply(own, excess))

    def softened(self, resistance: Nodal) -> Nodal:
        """What is left of the chains' resistance when the solvents give way too, like springs in series."""
        if self.solvent is None:
            return resistance
        own, factor = self.solvent
        return self.space.apply(own, self.space.solve(own + self.rigidity, factor, resistance))

    def lift(self, change: Exchanges) -> Stacked:
        """A change of the exchange fields, with the change of ω₊ that keeps the total density."""
        return jnp.vstack([(self.m * change).sum(axis=0), change])


def preconditioned_step(problem: Problem, state: State) -> Fields:
    """A rough Newton step, with the saddle's signs: the raw material of an update of your own.

    It inverts the Hessian's short-wave limit, and is short enough to be repeated without a line search.

    Args:
        problem: The problem that was evaluated.
        state: The evaluation to step from.

    Returns:
        The change of the fields.
    """
    calibration = Calibration.of(problem.mixture, state.phi)
    limit, gradient = ShortWave(problem, state, calibration), state.gradient.stacked()
    reduced = gradient[1:] + limit.m * gradient[0]
    step = limit.lift((calibration.ascent / 2 - calibration.descent) @ reduced)
    return Fields.unstack(step.at[0].add(limit.pressure(limit.thinning * gradient[0])))
