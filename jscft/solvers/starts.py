"""Starting fields. Each takes a problem and returns `Fields`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.special import expit

from jscft.core.arrays import is_traced, namespace
from jscft.core.errors import InputError
from jscft.core.limits import require_count
from jscft.core.types import Nodal
from jscft.fem import metric
from jscft.geometry.mesh import Points
from jscft.geometry.surfaces.sphere import icosahedron_vertices
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem, sample

__all__ = ["from_densities", "from_fields", "icosahedral", "random", "spots", "stripes"]

_WAVES = 128
_PERIOD = 3.7  # of a moderately segregated diblock, in its own Rg
_EDGE = 0.25  # the width of a starting domain's edge


def from_fields(problem: Problem, minus: Any, plus: Any = 0.0) -> Fields:
    """ω₋ and ω₊ as functions of x, y and z, constants or values at the nodes. Two monomers only."""
    if len(problem.mixture.monomers) != 2:
        raise InputError("w_minus starts a system of two monomers. Start any other from densities.")
    return Fields(
        sample(problem.space, plus, "The start of ω₊"),
        sample(problem.space, minus, "The start of ω₋"),
    )


def from_densities(problem: Problem, densities: Mapping[str, Any]) -> Fields:
    """The fields that these densities exert, once they are scaled to sum to 1 at each point."""
    monomers = problem.mixture.monomers
    if set(densities) != set(monomers):
        raise InputError(
            f"Give a starting density for each of {', '.join(monomers)}, not {', '.join(densities)}."
        )
    rows = [
        sample(problem.space, densities[name], f"The starting density of {name}")
        for name in monomers
    ]
    values = namespace(rows).stack(rows)
    if not is_traced(values) and (
        values.min() < -0.05 * values.max() or values.sum(axis=0).min() <= 0
    ):
        raise InputError(
            "Starting densities must not be negative, and must not all vanish at one point."
        )
    return _exerted(problem, values)


def random(problem: Problem, seed: int = 0) -> Fields:
    """Random waves of about the pattern's period. They fill space, so a seed gives one pattern on any mesh."""
    require_count("The seed", seed, 0, 2**63 - 1)
    generator, nodes = np.random.default_rng(seed), np.asarray(problem.space.nodes)
    noise = np.zeros((len(problem.mixture.monomers), len(nodes)))
    for row in noise:
        waves = generator.normal(size=(_WAVES, 3))
        waves *= 1.25 * 2 * np.pi / _period(problem) / np.linalg.norm(waves, axis=1, keepdims=True)
        for wave, phase in zip(waves, generator.uniform(0, 2 * np.pi, _WAVES), strict=True):
            row += np.sqrt(2 / _WAVES) * np.cos(nodes @ wave + phase)
    return _exerted(problem, _composition(problem)[:, None] * np.exp(1.2 * noise))


def icosahedral(problem: Problem) -> Fields:
    """Twelve spots, in the directions of an icosahedron's corners from the centre; two lie on the z axis."""
    nodes, weights = _nodes_and_weights(problem)
    offsets = nodes - weights @ nodes
    radii = np.linalg.norm(offsets, axis=1) + 1e-12
    cosines = (offsets @ icosahedron_vertices().T).max(axis=1) / radii
    return _minority_near(problem, np.arccos(np.minimum(cosines, 1)) * (weights @ radii))


def spots(problem: Problem, count: int | None = None) -> Fields:
    """Evenly spread spots: `count` of them, or as many as fit."""
    nodes, weights = _nodes_and_weights(problem)
    count = (
        max(1, round(float(problem.space.area) / _period(problem) ** 2)) if count is None else count
    )
    require_count("The number of spots on this mesh", count, 1, max(1, len(nodes) // 4))
    chosen, distance = [], nodes[:, 2] - nodes[:, 2].min()
    for _ in range(count):
        chosen.append(distance.argmax())
        to_new = np.linalg.norm(nodes - nodes[chosen[-1]], axis=1)
        distance = np.minimum(distance, to_new) if len(chosen) > 1 else to_new
    space = problem.space.on_host()
    normals = metric.normals(metric.tangents(space.element, space.cell_nodes)[:, 0])
    anchors = space.element.rule_values[0] @ space.cell_nodes
    centres, surface = nodes[chosen], KDTree(anchors)
    for _ in range(100 if count > 1 else 0):  # Lloyd's relaxation, overshooting to speed it up
        owner = KDTree(centres).query(nodes)[1]
        moments = np.stack(
            [np.bincount(owner, weights * column, count) for column in (*nodes.T, 1)], axis=1
        )
        means = np.divide(
            moments[:, :3], moments[:, 3:], out=centres.copy(), where=moments[:, 3:] > 0
        )
        centres = 1.8 * means - 0.8 * centres
        # Back onto the nearest tangent plane: snapping to a node would freeze the slow rearrangements.
        cell = surface.query(centres)[1]
        centres -= (
            np.sum((centres - anchors[cell]) * normals[cell], axis=1, keepdims=True) * normals[cell]
        )
    return _minority_near(problem, KDTree(centres).query(nodes)[0])


def stripes(problem: Problem) -> Fields:
    """Stripes across the surface's longest axis (z on a sphere), evenly spaced along the surface."""
    space = problem.space.on_host()
    axis = int(np.argmax(np.ptp(space.nodes, axis=0) * [1.001, 1, 1.02]))
    frames = metric.tangents(space.element, space.cell_nodes)
    slope = (
        np.einsum(
            "cqa,cqab,cqb->cq",
            frames[..., axis],
            metric.inverse_metric(frames)[0],
            frames[..., axis],
        )
        ** 0.5
    )
    # A slice's area over the length of its contours is how far across it is along the surface.
    heights, bins = space.at_points(space.nodes[:, axis]), 40
    span = space.nodes[:, axis].min(), space.nodes[:, axis].max()
    area, edges = np.histogram(heights, bins, span, weights=space.weights)
    rise = np.histogram(heights, bins, span, weights=space.weights * slope)[0]
    arc = np.append(
        0, np.cumsum(np.diff(edges) * np.where(rise > 0, area / np.maximum(rise, 1e-300), 1))
    )
    half = arc[-1] / max(1, round(2 * arc[-1] / _period(problem)))
    along = np.interp(space.nodes[:, axis], edges, arc)
    return _minority_near(problem, np.abs((along + half) % (2 * half) - half))


def _exerted(problem: Problem, densities: Stacked) -> Fields:
    chi_n = problem.mixture.chi_n
    frame, densities = exchange_basis(chi_n), densities / densities.sum(axis=0)
    minus = frame.matrix @ frame.basis.T @ densities / 2
    return Fields.unstack(namespace(minus).vstack([chi_n.mean(axis=0) @ densities, minus]))


def _minority_near(problem: Problem, distance: Nodal) -> Fields:
    """A, or the rest if A is the majority, where `distance` is least, over its share of the area."""
    composition, a = _composition(problem), problem.mixture.index_of_a
    minority = np.arange(len(composition)) == a
    minority = minority if composition[a] <= 0.5 else ~minority
    share = composition[minority].sum()
    radius = np.quantile(
        distance, share, weights=_nodes_and_weights(problem)[1], method="inverted_cdf"
    )
    inside = 0.03 + 0.9 * expit((radius - distance) / _EDGE)
    shares = np.where(minority[:, None], inside / max(share, 1e-9), (1 - inside) / (1 - share))
    return _exerted(problem, composition[:, None] * shares)


def _composition(problem: Problem) -> Float[np.ndarray, " monomers"]:
    """The monomers' mean fractions, with open species sharing what the closed ones leave."""
    mixture = problem.mixture
    closed = [float(one.phi) for one in mixture.species if one.phi is not None]
    rest = (1 - sum(closed)) / max(1, len(mixture.species) - len(closed))
    total = dict.fromkeys(mixture.monomers, 0.0)
    for chain in mixture.chains:
        for block in chain.blocks:
            total[block.monomer] += float(
                chain.lengths[block.kind] / chain.size * (rest if chain.phi is None else chain.phi)
            )
    for solvent in mixture.solvents:
        total[solvent.monomer] += rest if solvent.phi is None else float(solvent.phi)
    return np.array(list(total.values()))


def _period(problem: Problem) -> float:
    """From the size of the largest copolymer."""
    mixture = problem.mixture
    sizes = [float(chain.size) for chain in mixture.chains if len(chain.monomers) > 1]
    return _PERIOD * float(
        np.sqrt(max(sizes, default=1) * np.mean(np.square(mixture.segment_lengths)))
    )


def _nodes_and_weights(problem: Problem) -> tuple[Points, Nodal]:
    space = problem.space.on_host()
    return space.nodes, space.nodal_weights()
