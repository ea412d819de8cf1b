"""An independent solver of the same theory, by Galerkin's method in eigenfunctions of Δ.

It is exact in the contour, and shares no code with jscft. It takes linear chains and point solvents
of the monomers A and B, on a strip, a disc or a sphere, and finds the stationary states that have
the symmetry of its basis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.transform import Rotation


class Basis(NamedTuple):
    """Functions that are orthonormal in the mean over the surface, the constant first."""

    eigenvalues: np.ndarray  # of −Δ
    values: np.ndarray  # (points, functions)
    weights: np.ndarray  # of a quadrature rule; they sum to 1
    points: np.ndarray  # (3, points)


class Species(NamedTuple):
    blocks: tuple  # of (monomer, length) along a chain; a solvent has one
    phi: float | None = 1.0
    mu: float | None = None  # in place of phi, for an open species
    point: bool = False  # whether it is a solvent


class Melt(NamedTuple):
    chi_n: float
    species: tuple
    external: Callable | None = None  # of x, y and z; it attracts A and repels B


def diblock(chi_n, f, external=None):
    return Melt(chi_n, (Species((("A", f), ("B", 1 - f))),), external)


def strip(length, count):
    """Cosines of x."""
    x = (np.arange(8 * count) + 0.5) * length / (8 * count)
    waves = np.pi * np.arange(count) / length
    return _normalised(waves**2, np.cos(np.outer(x, waves)), np.ones_like(x), [x, 0 * x, 0 * x])


def disc(radius, count):
    """Bessel functions of the distance from the centre, with no slope at the rim."""
    nodes, weights = special.roots_legendre(5 * count)
    r, waves = radius * (nodes + 1) / 2, np.append(0, special.jn_zeros(1, count - 1)) / radius
    return _normalised(waves**2, special.j0(np.outer(r, waves)), weights * r, [r, 0 * r, 0 * r])


def zonal(radius, count):
    """Legendre polynomials of the height on a sphere."""
    (z, weights), degrees = special.roots_legendre(4 * count), np.arange(count)
    points = radius * np.array([np.sqrt(1 - z**2), 0 * z, z])
    return _normalised(
        degrees * (degrees + 1) / radius**2,
        special.eval_legendre(degrees, z[:, None]),
        weights,
        points,
    )


def icosahedral(radius, count):
    """Spherical harmonics below the degree `count` with the full symmetry of an icosahedron.

    A corner of the icosahedron is at +z.
    """
    # The symmetry repeats a twentieth of the sphere: one hemisphere, between two mirror planes.
    z, weights = (part[count:] for part in special.roots_legendre(2 * count))
    turns = (np.arange(count // 3 + 1) + 0.5) * np.pi / 5 / (count // 3 + 1)
    ring = np.sqrt(1 - z**2)[:, None]
    points = np.array(
        np.broadcast_arrays(ring * np.cos(turns), ring * np.sin(turns), z[:, None])
    ).reshape(3, -1)
    weights = np.repeat(weights, len(turns)) / len(turns)

    group = Rotation.create_group("I")
    fifths = group[np.isclose(group.magnitude(), 2 * np.pi / 5)].as_rotvec()
    neighbour = fifths[np.argsort(fifths @ fifths[0])[-2]]
    upright = Rotation.align_vectors([[0, 0, 1], [1, 0, 0]], [fifths[0], neighbour], [np.inf, 1])[0]
    seeds = Rotation.random(count // 30 + 3, random_state=0).apply([0, 0, 1])
    # A Legendre polynomial about each point of a mirrored orbit, summed over the orbit, is an
    # invariant harmonic.
    cosines = np.einsum("gij,sj,ip->psg", (upright * group).as_matrix(), seeds, points)
    before, legendre, eigenvalues, columns = 0 * cosines, 1 + 0 * cosines, [], []
    for degree in range(count):
        if degree % 2 == 0:
            sums = legendre.mean(axis=2)
            _, sizes, combinations = np.linalg.svd(
                np.sqrt(weights)[:, None] * sums, full_matrices=False
            )
            columns += list(combinations[sizes > 1e-9] @ sums.T)
            eigenvalues += [degree * (degree + 1) / radius**2] * int(np.sum(sizes > 1e-9))
        before, legendre = (
            legendre,
            ((2 * degree + 1) * cosines * legendre - degree * before) / (degree + 1),
        )
    return _normalised(np.array(eigenvalues), np.transpose(columns), weights, radius * points)


def _normalised(eigenvalues, values, weights, points):
    weights = weights / weights.sum()
    values = values / np.sqrt(weights @ values**2)
    return Basis(eigenvalues, values * np.sign(values[0, 0]), weights, np.array(points))


def evaluate(basis, melt, fields):
    """H, the free energy, log Q of the first species, and δH/δω.

    They are functions of the coefficients of ω₊ and ω₋.
    """
    plus, minus = fields @ basis.values.T
    pull = minus + (melt.external(*basis.points) if melt.external else 0)
    w = {"A": plus - pull, "B": plus + pull}
    spectra = {
        name: np.linalg.eigh(
            np.diag(basis.eigenvalues) + basis.values.T * (basis.weights * w[name]) @ basis.values
        )
        for name in w
    }
    H, mixing, densities, logs = (
        -fields[0, 0] + fields[1] @ fields[1] / melt.chi_n,
        0,
        {"A": 0, "B": 0},
        [],
    )
    for species in melt.species:
        size = sum(length for _, length in species.blocks)
        log_q, shapes = (
            _solvent(basis, w, species) if species.point else _chain(basis, spectra, species)
        )
        closed = species.mu is None
        phi = species.phi if closed else np.exp(species.mu + log_q)
        H -= phi / size * (log_q if closed else 1)
        mixing += phi / size * (np.log(phi) - 1 if closed else species.mu)
        logs.append(log_q)
        for (monomer, _), shape in zip(species.blocks, shapes, strict=True):
            densities[monomer] += phi / size * shape
    a, b = densities["A"], densities["B"]
    gradient = np.array([a + b - 1, 2 * minus / melt.chi_n - a + b]) * basis.weights @ basis.values
    return {
        "H": H,
        "free_energy": H + mixing + melt.chi_n / 4,
        "log_Q": logs[0],
        "gradient": gradient,
    }


def _solvent(basis, w, species):
    ((monomer, size),) = species.blocks
    log_q = special.logsumexp(-size * w[monomer], b=basis.weights)
    return log_q, [size * np.exp(-size * w[monomer] - log_q)]


def _chain(basis, spectra, species):
    """log Q, and ∫ q q† dt / Q over each block.

    Both are sums over the eigenpairs of the block's operator.
    """

    def starts(blocks):
        found = [np.eye(len(basis.eigenvalues))[0]]
        for monomer, length in blocks:
            rates, modes = spectra[monomer]
            found.append(modes @ (np.exp(-length * (rates - rates[0])) * (modes.T @ found[-1])))
        return found

    forward, backward, shapes = starts(species.blocks), starts(species.blocks[::-1])[-2::-1], []
    for (monomer, length), q, q_dagger in zip(species.blocks, forward, backward, strict=False):
        rates, modes = spectra[monomer]
        rates = length * (rates - rates[0])
        overlaps = (
            length
            * np.exp(-np.minimum.outer(rates, rates))
            * special.exprel(-abs(rates[:, None] - rates))
        )
        kernel = (modes * (modes.T @ q)) @ overlaps @ (modes * (modes.T @ q_dagger)).T
        shapes.append(np.sum(basis.values @ kernel * basis.values, axis=1) / forward[-1][0])
    return np.log(forward[-1][0]) - sum(
        length * spectra[name][0][0] for name, length in species.blocks
    ), shapes


def solve(basis, melt, start):
    """The stationary state near `start`.

    That is ω₋ as a function of x, y and z, or the `fields` of an earlier result.
    """
    fields, gauge = (
        np.zeros((2, len(basis.eigenvalues))),
        all(species.mu is None for species in melt.species),
    )
    solvent = sum(species.blocks[0][1] for species in melt.species if species.point)
    response = 1 / (1 + basis.eigenvalues / 2) + solvent
    step = np.array([1 / response, -np.ones_like(response)])

    def move(flat):
        gradient = evaluate(basis, melt, flat.reshape(2, -1))["gradient"]
        gradient[0, 0] -= gauge * flat[0]  # this holds ⟨ω₊⟩ at zero where nothing else fixes it
        return (step * gradient).ravel()

    if callable(start):
        fields[1] = basis.weights * start(*basis.points) @ basis.values
        for _ in range(300):  # short steps, to come within the reach of Newton's method
            change = move(fields.ravel()).reshape(2, -1)
            fields += change / max(1.5, 2 * np.abs(change @ basis.values.T).max())
    else:
        fields[:, : start.shape[1]] = start
    fields = _anderson(move, fields.ravel()).reshape(2, -1)
    return evaluate(basis, melt, fields) | {"fields": fields}


def _anderson(move, point):
    """The zero of `move`, by mixing all the iterates so far into the one whose move is least."""
    points, moves = [point], [move(point)]
    for _ in range(1000):
        if np.abs(moves[-1]).max() < 1e-8:
            return points[-1]
        shifts, changes = (np.diff(rows[-100:], axis=0).T for rows in (points, moves))
        sizes = np.linalg.norm(changes, axis=0)
        shares = np.linalg.lstsq(changes / sizes, moves[-1], rcond=1e-8)[0] / sizes
        step = moves[-1] - (shifts + changes) @ shares
        points.append(points[-1] + step / max(1, np.linalg.norm(step)))
        moves.append(move(points[-1]))
    raise RuntimeError(
        f"The reference did not converge: its last move is {np.abs(moves[-1]).max():.1e}."
    )
