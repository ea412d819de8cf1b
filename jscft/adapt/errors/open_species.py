"""How an open species magnifies the mesh's error in the free energy.

The free energy is H + Σ μφ/N over the open species, and φ/N = −∂H/∂μ. So an error δH in H is an error
δH − Σ μ ∂(δH)/∂μ in the free energy, which takes the estimate of δH at a second set of chemical potentials.
"""

import equinox as eqx

from jscft.adapt.errors.iteration import open_leverage
from jscft.adapt.errors.mesh import mesh_error
from jscft.core.arrays import as_floats
from jscft.solvers.iteration import solve
from jscft.solvers.solution import Solution
from jscft.theory.species import Chain, Solvent

_SHIFT = 0.02  # of the species' potentials μ/N: small enough to be linear, large beside what the solves leave
_RESIDUAL = 1e-7
_BUDGET = 100  # evaluations


def magnification(solution: Solution) -> float:
    """The mesh's error in the free energy over that in H, or a little more. It is 1 if all species are closed."""
    mixture = solution.problem.mixture
    if not (leverage := open_leverage(mixture)):
        return 1.0
    step = _SHIFT / leverage

    def shifted(species: tuple) -> tuple:
        return tuple(
            one if one.mu is None else _with_mu(one, (1 + step) * one.mu) for one in species
        )

    polymer = eqx.tree_at(lambda one: one.chains, mixture, shifted(mixture.chains))
    if mixture.solvents:
        polymer = eqx.tree_at(lambda one: one.solvents, polymer, shifted(mixture.solvents))
    problem = solution.problem.with_polymer(polymer)
    neighbour = solve(problem, solution.fields, tolerance=_RESIDUAL, max_evaluations=_BUDGET)
    here, there = (float(mesh_error(one).sum()) for one in (solution, neighbour))
    return 1 + abs(there - here) / (step * here + 1e-300)


def _with_mu(species: Chain | Solvent, mu: float) -> Chain | Solvent:
    return eqx.tree_at(lambda one: one.mu, species, as_floats(mu))
