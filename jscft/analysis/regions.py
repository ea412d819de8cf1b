"""The connected regions where a function is positive: their sizes, shapes and centres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jscft.analysis.tiling import Tiling
from jscft.fem.locate import locate
from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh, Points, label_components

_ELONGATED = 1.6  # perimeter² / (4π area); an ellipse reaches it at about 3.3 : 1
_STRAIGHT = 0.97  # chord / length of an interface; a quarter circle has 0.90


@dataclass(frozen=True, eq=False)
class Regions:
    """Connected parts of the surface. `len` counts them."""

    labels: Int[np.ndarray, " dofs"]  # the region of each node, or −1
    shapes: Shaped[
        np.ndarray, " regions"
    ]  # "spot", "stripe", "ring", "network", or a "whole" component
    areas: Float[np.ndarray, " regions"]
    interface_lengths: Float[np.ndarray, " regions"]
    centres: Float[np.ndarray, "regions 3"]  # the point of the region nearest to its centroid
    mean_curvatures: Float[np.ndarray, " regions"]  # averages over the region
    gaussian_curvatures: Float[np.ndarray, " regions"]

    def __len__(self) -> int:
        return len(self.areas)

    def table(self) -> list[dict[str, Any]]:
        columns = {
            "shape": self.shapes,
            "area": self.areas,
            "interface_length": self.interface_lengths,
            "centre": self.centres,
            "mean_curvature": self.mean_curvatures,
            "gaussian_curvature": self.gaussian_curvatures,
        }
        return [
            {name: column[row].tolist() for name, column in columns.items()}
            for row in range(len(self))
        ]


def find_regions(space: Space, tiling: Tiling, level: Float[np.ndarray, " dofs"]) -> Regions:
    """`level` is taken as linear on each tile, so lengths and areas are of second order in the nodes' spacing."""
    mesh, inside = tiling.mesh, level > 0
    inner_edges = mesh.edges[inside[mesh.edges].all(axis=1)]
    labels = np.full(len(level), -1)
    labels[inside] = np.unique(
        label_components(len(level), inner_edges)[inside], return_inverse=True
    )[1]
    count, owner = labels.max() + 1, labels[mesh.cells].max(axis=1)

    def total(
        owners: Int[np.ndarray, " items"], values: Any = 1.0
    ) -> Float[np.ndarray, " regions"]:
        return np.bincount(owners + 1, np.broadcast_to(values, owners.shape), count + 1)[1:]

    shares, moments, lengths = _clip(mesh, level)
    areas = total(owner, shares * tiling.areas).astype(float)
    interface = total(owner, lengths)
    mean, gaussian, *centroid = (
        total(owner, tiling.areas * values) / areas
        for values in (*(shares * tiling.curvatures), *moments.T)
    )
    euler = (
        total(labels)
        - total(labels[inner_edges[:, 0]])
        + total(owner, inside[mesh.cells].all(axis=1))
    )

    rim = mesh.edges[mesh.on_rim]
    rim_owner, ends = labels[rim].max(axis=1), rim[inside[rim].sum(axis=1) == 1]
    rim_shares = level[rim].clip(0).sum(axis=1) / abs(level[rim]).sum(axis=1)
    perimeter = interface + total(
        rim_owner, rim_shares * np.linalg.norm(np.diff(mesh.vertices[rim], axis=1)[:, 0], axis=1)
    )
    end_owner, points = labels[ends].max(axis=1), _crossings(mesh, level, *ends.T)[1]
    # Where an interface has two ends on the rim, this is the square of the distance between them.
    chord = sum(2 * total(end_owner, x**2) - total(end_owner, x) ** 2 for x in points.T)
    long = (
        (total(end_owner) > 2)
        | (chord > (_STRAIGHT * interface) ** 2)
        | (perimeter**2 > _ELONGATED * 4 * np.pi * areas)
    )
    shapes = np.select(
        [interface == 0, euler < 0, euler == 0, long],
        ["whole", "network", "ring", "stripe"],
        "spot",
    )
    centres = _centres(space, labels, np.stack(centroid, axis=1), np.flatnonzero(shapes == "spot"))
    return Regions(labels, shapes, areas, interface, centres, mean, gaussian)


def nearest_nodes(
    nodes: Points, labels: Int[np.ndarray, " dofs"], targets: Points
) -> Int[np.ndarray, " regions"]:
    """The node of each region that is nearest to the region's target."""
    members = np.flatnonzero(labels >= 0)
    owners = labels[members]
    distances = np.linalg.norm(nodes[members] - targets[owners], axis=1)
    least, nearest = np.full(len(targets), np.inf), np.zeros(len(targets), int)
    np.minimum.at(least, owners, distances)
    best = distances == least[owners]
    nearest[owners[best]] = members[best]
    return nearest


def _centres(
    space: Space,
    labels: Int[np.ndarray, " dofs"],
    centroids: Points,
    spots: Int[np.ndarray, " spots"],
) -> Points:
    """Each region's node nearest to its centroid; for a spot, the nearest point between the nodes."""
    centres = space.nodes[nearest_nodes(space.nodes, labels, centroids)]
    if len(spots):
        cells, barycentric = locate(space, centroids[spots])
        barycentric = barycentric.clip(0) / barycentric.clip(0).sum(axis=1, keepdims=True)
        weights, dofs = space.element.values(barycentric), space.cell_dofs[cells]
        # Another sheet of the surface may pass nearer to the centroid.
        own = labels[dofs[np.arange(len(dofs)), weights.argmax(axis=1)]] == spots
        centres[spots[own]] = np.einsum("pn,pnx->px", weights, space.nodes[dofs])[own]
    return centres


def _crossings(
    mesh: Mesh,
    level: Float[np.ndarray, " dofs"],
    start: Int[np.ndarray, " edges"],
    end: Int[np.ndarray, " edges"],
) -> tuple[Float[np.ndarray, " edges"], Points]:
    """How far along each edge the level is zero, and where that is."""
    fraction = level[start] / (level[start] - level[end])
    return fraction, mesh.vertices[start] + fraction[:, None] * (
        mesh.vertices[end] - mesh.vertices[start]
    )


def _clip(
    mesh: Mesh, level: Float[np.ndarray, " dofs"]
) -> tuple[Float[np.ndarray, " tiles"], Float[np.ndarray, "tiles 3"], Float[np.ndarray, " tiles"]]:
    """For each tile: its share that is inside, that share times its centroid, and the length of the interface."""
    inside = level[mesh.cells] > 0
    corners = inside.sum(axis=1)
    shares, lengths = (corners >= 2).astype(float), np.zeros(len(corners))
    moments = shares[:, None] * sum(mesh.vertices[mesh.cells.T]) / 3
    # The interface cuts off one corner, which is all that is inside or all that is outside.
    cut = np.flatnonzero(corners % 3)
    alone = corners[cut] == 1
    tip = (inside[cut] == alone[:, None]).argmax(axis=1)
    a, b, c = (mesh.cells[cut, (tip + turn) % 3] for turn in range(3))
    (s, p), (t, q) = _crossings(mesh, level, a, b), _crossings(mesh, level, a, c)
    change = np.where(alone, 1, -1) * s * t
    shares[cut] += change
    moments[cut] += change[:, None] * (mesh.vertices[a] + p + q) / 3
    lengths[cut] = np.linalg.norm(p - q, axis=1)
    return shares, moments, lengths
