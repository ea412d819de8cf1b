"""The error in H that each cell causes.

H is stationary, so its error is second order: the energy product of the errors in q and q†, integrated along the
contour. Each of those is found from its residual, by one elliptic solve in the space of the next degree.
"""

import jax
import numpy as np

from jscft.adapt.marking import Indicator
from jscft.fem.direct import Nodal
from jscft.fem.space import Space
from jscft.solvers.solution import Solution
from jscft.theory.propagation import schedule_of

_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_SCREENING = 10.0  # stands for the field in the elliptic solve; errors are short waves, which barely feel it
_STRESS = 0.3  # a bound on |dH / d log area| for moderately strained patterns


def energy_error(solution: Solution) -> Indicator:
    problem, space = jax.tree.map(np.asarray, solution.problem), solution.space.on_host()
    richer = Space(space.mesh, space.degree + 1).on_host()
    embedding = space.element.values(richer.element.nodes)
    operator = richer.stiffness + _SCREENING * richer.mass
    factor = richer.factorize(operator)

    def embed(values: Nodal) -> Nodal:
        embedded = np.empty(richer.dofs)
        embedded[richer.cell_dofs] = values[space.cell_dofs] @ embedding.T
        return embedded

    def error(q: Nodal, w: Nodal, diffusivity: float) -> Nodal:
        flux = diffusivity * space.apply(space.stiffness, q) + space.load(space.at_points(w) * space.at_points(q))
        decay, q, w = (embed(part) for part in (space.solve(space.mass, space.mass_factor, flux), q, w))
        source = richer.load(richer.at_points(decay) - richer.at_points(w) * richer.at_points(q))
        return richer.solve(operator, factor, source / diffusivity - richer.apply(richer.stiffness, q))[
            richer.cell_dofs
        ]

    mixture, plan = problem.mixture, schedule_of(problem)
    potentials, phi = problem.monomer_fields(solution.fields.on_host()), np.asarray(solution.state.phi)
    errors = np.zeros(len(space.cell_dofs))
    for ((number, _), copies), pair in zip(
        plan.distinct_blocks.items(), np.asarray(solution.state.samples), strict=True
    ):
        kind = plan.messages[number].kind
        chain, monomer = mixture.chains[kind.chain], mixture.monomers.index(kind.monomer)
        share = phi[kind.chain] * copies * float(chain.lengths[kind.length] / chain.size)
        w, diffusivity = potentials[monomer], float(mixture.segment_lengths[monomer]) ** 2
        for weight, q, q_dagger in zip(_GAUSS_WEIGHTS, pair[0, :3], pair[1, 2::-1], strict=True):
            product = np.einsum("ci,cij,cj->c", error(q, w, diffusivity), operator, error(q_dagger, w, diffusivity))
            errors += share * weight * diffusivity * product / (space.area * space.mean_product(q, q_dagger))

    # The cells' own misfit to the surface enters at first order, and largely cancels between cells.
    misfit = (richer.weights.sum(axis=1) - space.weights.sum(axis=1)) / space.area
    return np.abs(errors) + _STRESS * np.abs(misfit.sum() * misfit) / (np.abs(misfit).sum() + 1e-300)
