"""What a solution looks like, in numbers: its domains, their kind and their defects."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Shaped

from jscft.analysis.densities import checked, lead, leading, without_noise
from jscft.analysis.regions import Regions, find_regions, nearest_nodes
from jscft.analysis.tiling import tile
from jscft.analysis.voronoi import Voronoi, voronoi
from jscft.core.errors import InputError
from jscft.fem.space import Space
from jscft.geometry.mesh import label_components
from jscft.solvers.diagnostics import is_uniform
from jscft.solvers.solution import Solution

_KINDS = {"ring": "rings", "stripe": "stripes", "network": "connected stripes"}
_MINORITY = 0.45  # of the area; clear of a half, where symmetric melts lie


@dataclass(frozen=True, eq=False)
class Pattern:
    """The regions where one monomer is the majority, and how they are arranged."""

    kind: (
        str  # uniform, modulated, spots, inverse spots, mixed, rings, stripes or connected stripes
    )
    monomer: str
    domains: Regions
    gaps: Regions  # the rest of the surface
    cells: Voronoi | None  # around the `sites`; None unless the pattern has a lattice of spots
    curvatures: Float[np.ndarray, "2 dofs"]  # mean and Gaussian

    def __repr__(self) -> str:
        return f"Pattern({self.kind!r}, domains={len(self.domains)})"

    @property
    def sites(self) -> Regions:
        """The regions that carry the charges: the gaps among inverse spots, else the domains."""
        return self.gaps if self.kind == "inverse spots" else self.domains

    @property
    def interface_length(self) -> float:
        return float(self.domains.interface_lengths.sum())

    @property
    def signature(self) -> Hashable:
        """What no rotation, reflection or numbering changes: the kind, the counts of each shape, and the charges."""
        cells = (
            zip(self.cells.charges.tolist(), self.cells.at_rim.tolist(), strict=True)
            if self.cells
            else ()
        )
        return (
            self.kind,
            tuple(sorted(self.domains.shapes.tolist())),
            len(self.gaps),
            tuple(sorted(cells)),
        )

    def summary(self) -> dict[str, Any]:
        """Ready for JSON. What does not apply is absent."""
        summary: dict[str, Any] = {"pattern": self.kind, "domains": len(self.domains)}
        if self.interface_length:
            summary["interface_length"] = self.interface_length
        rows = self.sites.table()
        if cells := self.cells:
            inner = Counter(sorted(cells.neighbours[~cells.at_rim].tolist()))
            summary["neighbour_counts"] = {
                str(neighbours): count for neighbours, count in inner.items()
            }
            summary["defects"] = int(np.count_nonzero(cells.charges[~cells.at_rim]))
            summary["total_charge"] = int(cells.charges.sum())
            for row, neighbours, charge, rim in zip(
                rows, cells.neighbours, cells.charges, cells.at_rim, strict=True
            ):
                row.update(neighbours=int(neighbours), charge=int(charge), at_rim=bool(rim))
        if self.sites is self.gaps:
            summary |= {"gaps": len(rows), "domain_table": self.domains.table(), "gap_table": rows}
        elif rows:
            summary["domain_table"] = rows
        return summary

    def nodal(self) -> dict[str, Shaped[np.ndarray, " dofs"]]:
        """Arrays over the nodes, for a VTU file."""
        arrays = {"domain": self.domains.labels}
        if cells := self.cells:
            arrays["voronoi_cell"] = cells.labels
            # Label −1 picks the appended zero.
            arrays["neighbours"] = np.append(cells.neighbours, 0)[cells.labels]
            arrays["charge"] = np.append(cells.charges, 0)[cells.labels]
        return arrays | {
            "mean_curvature": self.curvatures[0],
            "gaussian_curvature": self.curvatures[1],
        }


def analyse(solution: Solution) -> Pattern:
    """Find a solution's domains and their defects."""
    pattern = find_pattern(solution.space, solution.densities, solution.problem.mixture.monomers)
    return (
        replace(pattern, kind="modulated")
        if pattern.kind == "uniform" and not is_uniform(solution)
        else pattern
    )


def find_pattern(
    space: Space, densities: Float[ArrayLike, "monomers dofs"], monomers: Sequence[str] = ("A", "B")
) -> Pattern:
    """The pattern of the monomer named A, or else of the first."""
    space, values = space.on_host(), checked(densities, monomers, space.dofs)
    if not np.isfinite(values).all():
        raise InputError(
            "The densities are not finite, so they have no pattern. Analyse a run that did not diverge."
        )
    tiling, monomer = tile(space), leading(monomers)
    mesh = tiling.mesh
    values = without_noise(values, label_components(space.dofs, mesh.edges))
    margin = lead(mesh, values, monomer)
    domains, gaps = find_regions(space, tiling, margin), find_regions(space, tiling, -margin)
    if domains.interface_lengths.any():
        kind = _kind(domains, gaps)
    else:
        kind = "modulated" if np.diff(values[:, mesh.edges]).any() else "uniform"
    cells = None
    if kind in ("spots", "inverse spots", "mixed"):
        sites = gaps if kind == "inverse spots" else domains
        cells = voronoi(
            mesh, sites.centres, nearest_nodes(space.nodes, sites.labels, sites.centres)
        )
    curvatures = np.stack([tiling.at_nodes(values) for values in tiling.curvatures])
    return Pattern(kind, monomers[monomer], domains, gaps, cells, curvatures)


def same_pattern(first: Pattern, second: Pattern) -> bool:
    """Whether two patterns agree in kind, counts and charges, which turning or mirroring one does not change."""
    return first.signature == second.signature


def _kind(domains: Regions, gaps: Regions) -> str:
    area = {shape: domains.areas[domains.shapes == shape].sum() for shape in ("spot", *_KINDS)}
    holes = gaps.shapes != "whole"
    if (gaps.shapes[holes] == "spot").all():
        small = gaps.areas[holes].sum() < _MINORITY * (gaps.areas[holes].sum() + sum(area.values()))
        if small or (area["network"] and holes.sum() > 2):
            return "inverse spots"
    extended = sum(area[shape] for shape in _KINDS)
    if not extended:
        return "spots"
    # Two spots may be no more than the caps of a stack of rings.
    if area["spot"] > extended and (domains.shapes == "spot").sum() > 2:
        return "mixed"
    return _KINDS[max(_KINDS, key=area.__getitem__)]
