"""From the fields to Q, the densities, H and δH/δω."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlogy
from jaxtyping import Array, Float

from jscft.contour.sweep import Path
from jscft.core.arrays import is_traced, take
from jscft.core.programs import compiled
from jscft.core.types import AtPoints, Scalar
from jscft.fem.operators import Operators
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.mixture import Mixture
from jscft.theory.problem import Problem
from jscft.theory.propagation import Potentials, Swept, propagate, schedule_of
from jscft.theory.resolution import density_excess
from jscft.theory.shifts import Shifts, default_shifts

BySpecies = Float[Array, " species"]
Samples = Float[Array, "blocks 2 times dofs"]

SAMPLE_TIMES = np.append(
    0.5 + np.sqrt(0.15) * np.arange(-1, 2), 1
)  # Gauss's three points, and the end
_VECTORS_AT_ONCE = 40  # of a path, at the quadrature points


class State(NamedTuple):
    """Everything that one evaluation yields."""

    H: Scalar
    log_Q: BySpecies
    densities: Stacked  # a row for each monomer
    gradient: Fields  # δH/δω₊ and δH/δω₋
    residual: Scalar  # their root mean square
    contour_error: Scalar | None  # an estimate of the error in H, if the sweep makes one
    free_energy: Scalar
    pressure: Scalar
    phi: BySpecies
    mu: BySpecies  # −inf at fraction zero
    samples: Samples | None = (
        None  # for error estimates: both sweeps of each distinct block, at SAMPLE_TIMES
    )

    @property
    def Q(self) -> Scalar:
        """The first species' partition function."""
        return (
            jnp.exp(self.log_Q[..., 0])
            if is_traced(self)
            else np.exp(np.asarray(self.log_Q)[..., 0])
        )

    @property
    def density_excess(self) -> Scalar:
        """How far any density lies outside [0, 1]."""
        return density_excess(self.densities if is_traced(self) else np.asarray(self.densities))


def evaluate(problem: Problem, fields: Fields, shifts: Shifts | None = None) -> State:
    """Sweep the contour at these fields. Pure: it works under jit, grad, jvp and vmap.

    `shifts` are the σ subtracted from each monomer's potential during the sweeps, by default near the
    lowest eigenvalue. q does not depend on them, but the contour error does.
    """
    return _evaluate(problem, Fields(*fields), shifts)


def hamiltonian(problem: Problem, fields: Fields, shifts: Shifts | None = None) -> Scalar:
    """H alone. Its derivatives pass through the sweeps, and owe nothing to the formulas for δH/δω."""
    return _hamiltonian(problem, Fields(*fields), shifts)


def potentials_at_points(problem: Problem, fields: Fields) -> Potentials:
    return jax.vmap(problem.space.at_points)(problem.monomer_fields(fields))


@compiled
def _hamiltonian(problem: Problem, fields: Fields, shifts: Shifts | None) -> Scalar:
    return _state(problem, fields, shifts).H


def _state(problem: Problem, fields: Fields, shifts: Shifts | None) -> State:
    space, mixture = problem.space, problem.mixture
    potentials = potentials_at_points(problem, fields)
    swept = propagate(
        problem, potentials, default_shifts(problem, fields) if shifts is None else shifts
    )
    log_q, shapes, error = _single_molecules(problem, potentials, swept)
    samples = _samples(problem, swept)

    closed = np.array([one.mu is None for one in mixture.species])
    sizes = jnp.stack([one.size for one in mixture.species])
    phi = jnp.stack(
        [
            jnp.exp(jnp.asarray(one.mu) + log_q[k]) if one.phi is None else one.phi
            for k, one in enumerate(mixture.species)
        ]
    )
    at_points = jnp.stack(
        [
            sum(phi[k] * shape for k, monomer, shape in shapes if monomer == name)
            for name in mixture.monomers
        ]
    )
    densities = lax.map(space.project, at_points)

    frame, omega = exchange_basis(mixture.chi_n), fields.stacked()
    pull = frame.inverse @ omega[1:]
    gradient = jnp.vstack(
        [densities.sum(axis=0) - 1, frame.projector @ frame.basis.T @ densities - 2 * pull]
    )
    products = jax.vmap(space.mean_product)(
        jnp.vstack([omega[:1], omega[1:], gradient]),
        jnp.vstack([jnp.ones(space.dofs), pull, gradient]),
    )
    H = -products[: len(omega)].sum() - jnp.sum(phi / sizes * jnp.where(closed, log_q, 1))

    composition = (at_points * space.weights).sum(axis=(1, 2)) / space.area
    gauge = products[0] - mixture.chi_n.mean(axis=0) @ composition if mixture.is_closed else 0.0
    free_energy, pressure, mu = _thermodynamics(mixture, H, phi, log_q + sizes * gauge)
    if error is not None:
        error = lax.stop_gradient(error @ (phi / sizes)[: len(error)])
    residual = jnp.sqrt(products[len(omega) :].sum() + 1e-300)  # differentiable at zero
    return State(
        H,
        log_q,
        densities,
        Fields.unstack(gradient),
        residual,
        error,
        free_energy,
        pressure,
        phi,
        mu,
        samples,
    )


_evaluate = compiled(_state)


def _single_molecules(
    problem: Problem, potentials: Potentials, swept: dict[int, Swept]
) -> tuple[BySpecies, list[tuple[int, str, AtPoints]], Float[Array, " chains"] | None]:
    """Each species' log Q; (species, monomer, density at φ = 1) for each block; each chain's contour error."""
    space, mixture, plan = problem.space, problem.mixture, schedule_of(problem)
    log_q, shapes, errors = [], [], []
    for pairs in plan.pairs:
        forward, backward = (swept[number] for number in pairs[0])
        overlap = space.mean_product(forward.end, backward.path[0])
        log_q.append(forward.log_end + backward.log_start + jnp.log(overlap))

    for (first, second), copies in plan.distinct_blocks.items():
        kind, path, opposite = plan.messages[first].kind, swept[first].path, swept[second].path
        chain = mixture.chains[kind.chain]
        shape = _sum_of_products(space, path, kind.sweep.mirror(opposite))
        # A block holds a known share of its chain. Scaling to it lets the residual vanish at any contour error.
        share = copies * chain.lengths[kind.length] / chain.size
        shapes.append(
            (kind.chain, kind.monomer, shape * (share * space.area / (shape * space.weights).sum()))
        )
        if (error := kind.sweep.error(space, path, opposite)) is not None:
            errors.append(copies * error * (np.arange(len(mixture.chains)) == kind.chain))

    for solvent in mixture.solvents:
        exponent = -solvent.size * potentials[mixture.monomers.index(solvent.monomer)]
        log_q.append(jax.nn.logsumexp(exponent, b=space.weights / space.area))
        shapes.append((len(log_q) - 1, solvent.monomer, jnp.exp(exponent - log_q[-1])))
    return jnp.stack(log_q), shapes, jnp.stack(errors).sum(axis=0) if errors else None


def _samples(problem: Problem, swept: dict[int, Swept]) -> Samples:
    plan = schedule_of(problem)
    rows = [
        [plan.messages[n].kind.sweep.readout(SAMPLE_TIMES) @ swept[n].path for n in pair]
        for pair in plan.distinct_blocks
    ]
    return lax.stop_gradient(jnp.array(rows))


def _sum_of_products(space: Operators, first: Path, second: Path) -> AtPoints:
    """Σₖ firstₖ secondₖ at the quadrature points, a few k at a time."""
    chunks = -(-len(first) // _VECTORS_AT_ONCE)
    values = space.element.rule_values
    products = values[:, :, None] * values[:, None, :]

    def split(path: Path) -> Float[Array, "chunks dofs vectors"]:
        return jnp.pad(path, ((0, -len(path) % chunks), (0, 0))).reshape(chunks, -1, space.dofs).mT

    def add(total: AtPoints, pair: tuple[Array, Array]) -> tuple[AtPoints, None]:
        left, right = (take(vectors, space.cell_dofs) for vectors in pair)
        return total + jnp.tensordot(left @ right.mT, products, ((1, 2), (1, 2))), None

    add = jax.checkpoint(add, prevent_cse=False)
    return lax.scan(add, jnp.zeros_like(space.weights), (split(first), split(second)))[0]


def _thermodynamics(
    mixture: Mixture, H: Scalar, phi: BySpecies, log_q: BySpecies
) -> tuple[Scalar, Scalar, BySpecies]:
    """PSCF's free energy, pressure and chemical potentials. The first comes from H, so it is stationary too."""
    free_energy, work, mu = H + mixture.chi_n.mean() / 2, jnp.zeros(()), []
    for k, one in enumerate(mixture.species):
        if one.phi is not None:
            mixing = xlogy(one.phi, one.phi)
            mu.append(jnp.log(one.phi) - log_q[k])
            free_energy, work = (
                free_energy + (mixing - one.phi) / one.size,
                work + (mixing - one.phi * log_q[k]) / one.size,
            )
        else:
            mu.append(jnp.asarray(one.mu))
            free_energy, work = (
                total + mu[-1] * phi[k] / one.size for total in (free_energy, work)
            )
    return free_energy, work - free_energy, jnp.stack(mu)
