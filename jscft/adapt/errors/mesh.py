"""The error in H that each cell causes, by being too coarse for the propagators and for the solvents' densities.

H is stationary, so its error is of second order in theirs. Those are found in the space of the next degree on the same
curved cells.
"""

import jax
import numpy as np
from jaxtyping import Float

from jscft.adapt.marking import Indicator
from jscft.contour.diffusion import diffusion_operator
from jscft.core.types import CellMatrices, Nodal
from jscft.fem.enrichment import Enrichment
from jscft.fem.forms import times_mass
from jscft.fem.operators import Operators
from jscft.fem.space import Space
from jscft.solvers.solution import Solution
from jscft.theory.problem import Problem
from jscft.theory.propagation import schedule_of

_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_SCREENING = (
    10.0  # stands for the field in the elliptic solve; errors are short waves, which barely feel it
)


def mesh_error(solution: Solution) -> Indicator:
    """Each cell's share of the error. The solution's state must hold its `samples`."""
    problem = solution.problem.on_host()
    enrichment = Enrichment(problem.space)
    return np.abs(_of_chains(problem, solution, enrichment)) + _of_solvents(
        problem, solution, enrichment.operators
    )


def shortest_wave_squared(space: Space) -> Float[np.ndarray, " cells"]:
    """k² of the first wave that each cell cannot hold, which has a zero between every two nodes."""
    return (np.pi * space.degree) ** 2 / (2 * space.weights.sum(axis=1))


def _of_chains(problem: Problem, solution: Solution, enrichment: Enrichment) -> Indicator:
    """The energy product of the errors in q and q†, integrated along the contour."""
    space, mixture, plan = problem.space, problem.mixture, schedule_of(problem)
    richer = enrichment.operators
    operator = richer.stiffness + _SCREENING * richer.mass
    factor = richer.factorize(operator)

    def error(
        q: Nodal, own: CellMatrices, exact: CellMatrices, diffusivity: float
    ) -> Float[np.ndarray, "cells nodes"]:
        """From the residual of the diffusion equation, by one elliptic solve."""
        decay = space.solve(space.mass, space.mass_factor, space.apply(own, q))
        supplied = times_mass(richer, enrichment.embedded(decay))
        residual = (supplied - richer.apply(exact, enrichment.embedded(q))) / diffusivity
        return richer.solve(operator, factor, residual)[richer.cell_dofs]

    potentials, phi = (
        problem.monomer_fields(solution.fields.on_host()),
        np.asarray(solution.state.phi),
    )
    samples = np.asarray(solution.state.samples)
    errors = np.zeros(len(space.cell_dofs))
    for ((number, _), copies), (forward, backward) in zip(
        plan.distinct_blocks.items(), samples, strict=True
    ):
        kind = plan.directed_blocks[number].block_type
        chain, monomer = mixture.chains[kind.chain], mixture.monomers.index(kind.monomer)
        share = phi[kind.chain] * copies * float(chain.lengths[kind.kind] / chain.size)
        w, diffusivity = potentials[monomer], float(mixture.segment_lengths[monomer]) ** 2
        own = diffusion_operator(space, space.at_points(w), diffusivity)
        posed = (
            own,
            diffusion_operator(richer, richer.at_points(enrichment.embedded(w)), diffusivity),
            diffusivity,
        )
        for weight, q, q_dagger in zip(_GAUSS_WEIGHTS, forward[:3], backward[2::-1], strict=True):
            product = np.einsum("ci,cij,cj->c", error(q, *posed), operator, error(q_dagger, *posed))
            errors += (
                share
                * weight
                * diffusivity
                * product
                / (space.area * space.mean_product(q, q_dagger))
            )
    return errors


def _of_solvents(problem: Problem, solution: Solution, richer: Operators) -> Indicator:
    """A point solvent follows exp(−Nw) at every scale, so part of its density is beyond what the fields can answer.

    The fields that would answer it are that part over the local response, and H misses half of their product.
    """
    space, mixture, state = problem.space, problem.mixture, jax.device_get(solution.state)
    if not mixture.solvents:
        return np.zeros(len(space.cell_dofs))

    def at_points(rows: Float[np.ndarray, "rows dofs"]) -> Float[np.ndarray, "rows cells points"]:
        return rows[:, space.cell_dofs] @ values.T

    values = space.element.values(richer.element.rule[0])
    potentials = at_points(problem.monomer_fields(solution.fields.on_host()))
    solvents, local_response = np.zeros_like(potentials), np.zeros_like(potentials)
    quadrature = 0.0
    for number, solvent in enumerate(mixture.solvents, len(mixture.chains)):
        monomer = mixture.monomers.index(solvent.monomer)
        density = state.phi[number] * np.exp(
            -solvent.size * potentials[monomer] - state.log_Q[number]
        )
        solvents[monomer] += density
        local_response[monomer] += solvent.size * density
        # The space's own rule is not exact for an exponential.
        quadrature += (
            (richer.weights * density).sum() / space.area - state.phi[number]
        ) / solvent.size

    loads = [space.assemble((richer.weights * density) @ values) for density in solvents]
    beyond = solvents - at_points(
        np.stack([space.solve(space.mass, space.mass_factor, load) for load in loads])
    )
    chains = np.maximum(at_points(state.densities) - solvents, 0)
    debye = 2 / (
        mixture.segment_lengths[:, None, None] ** 2 * shortest_wave_squared(space)[:, None]
    )
    response = local_response + debye * chains + 1e-300
    # The pressure removes the excess from each monomer in proportion to its response. What is left changes χ's energy.
    excess = beyond.sum(axis=0)
    left = beyond - excess * response / response.sum(axis=0)
    energy = excess**2 / response.sum(axis=0) + np.abs(
        np.einsum("icq,ij,jcq->cq", left, mixture.chi_n, left)
    )
    errors = (richer.weights * energy).sum(axis=1) / (2 * space.area)
    return errors * (1 + abs(quadrature) / (errors.sum() + 1e-300))
