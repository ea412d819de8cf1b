"""A polymer on a discretised surface: everything that H depends on but the fields."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jscft.contour.rational import Rational
from jscft.contour.sweep import Sweep
from jscft.core.arrays import as_floats, is_traced, namespace
from jscft.core.errors import InputError
from jscft.core.programs import ForSetup
from jscft.core.types import Nodal, Scalar
from jscft.fem.space import Space
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.mixture import Mixture, Polymer

Profile = Callable[[Any, Any, Any], Any]  # a function of x, y and z


class Contour(eqx.Module):
    """The discretisation of the chains' contours."""

    sweep: Sweep = eqx.field(static=True)
    block_sweeps: tuple[tuple[Sweep, ...], ...] = eqx.field(
        static=True
    )  # for each block of each chain


class Problem(eqx.Module):
    """`external` is a fixed potential added to ω₋, as a function of x, y and z or as values at the nodes.

    Where it is positive it attracts A (in a mixture without an A, the first monomer) and repels all others.
    The sweep's counts are fixed here, block by block, and the `with_` methods keep them.
    """

    space: Space
    polymer: Polymer
    external: Stacked | None  # what each monomer feels of it
    _contour: Contour
    _profile: ForSetup

    def __init__(
        self,
        space: Space,
        polymer: Polymer,
        sweep: Sweep | None = None,
        external: Profile | Nodal | None = None,
    ) -> None:
        self.space = space
        self.polymer = polymer
        self._contour = _allot(sweep or Rational(), polymer.mixture)
        self._profile = ForSetup(external if callable(external) else None)
        self.external = None if external is None else _potentials(space, polymer.mixture, external)

    @property
    def mixture(self) -> Mixture:
        return self.polymer.mixture

    @property
    def sweep(self) -> Sweep:
        """The scheme along the contour."""
        return self._contour.sweep

    @property
    def block_sweeps(self) -> tuple[tuple[Sweep, ...], ...]:
        """The same, with the counts for each block of each chain."""
        return self._contour.block_sweeps

    @property
    def profile(self) -> Profile | None:
        """The external field, if it was given as a function."""
        return self._profile.value

    def with_polymer(self, polymer: Polymer) -> "Problem":
        """Other values of χN, lengths or fractions for the same blocks. Nothing recompiles."""
        if _architecture(polymer.mixture) != _architecture(self.mixture):
            raise InputError(
                "This polymer has other blocks or monomers than the problem's; build a new Problem."
            )
        return eqx.tree_at(lambda one: one.polymer, self, polymer)

    def with_space(self, space: Space) -> "Problem":
        problem = eqx.tree_at(lambda one: one.space, self, space)
        if self.profile is not None:
            return with_external(problem, _potentials(space, self.mixture, self.profile))
        if self.external is not None and space.dofs != self.space.dofs:
            raise InputError(
                "To change the mesh, give the external field as a function of x, y and z."
            )
        return problem

    def with_sweep(self, sweep: Sweep) -> "Problem":
        return self._with_contour(_allot(sweep, self.mixture))

    def with_sweep_of(self, other: "Problem") -> "Problem":
        """With the other problem's sweep, and its counts for each block."""
        return self._with_contour(other._contour)

    def halved_steps(self) -> "Problem | None":
        """With twice the contour steps in every block, if the sweep has steps."""
        sweeps: Any = tuple(tuple(sweep.halved() for sweep in chain) for chain in self.block_sweeps)
        return (
            self._with_contour(Contour(halved, sweeps)) if (halved := self.sweep.halved()) else None
        )

    def scaled(self, factor: float | Scalar) -> "Problem":
        """The problem on a surface enlarged about the origin; differentiable in `factor`."""
        return self.with_space(self.space.scaled(factor))

    def on_host(self) -> "Problem":
        """A view in NumPy arrays, for work outside jit that should not compile."""
        return jax.tree.map(np.asarray, self)

    def require_fit(self, fields: Fields) -> None:
        count, dofs = len(self.mixture.monomers), self.space.dofs
        wanted = (dofs,), (dofs,) if count == 2 else (count - 1, dofs)
        if (found := (np.shape(fields.plus), np.shape(fields.minus))) != wanted:
            raise InputError(
                f"The fields have shapes {found}, but this problem needs {wanted}. Transfer them first."
            )

    def monomer_fields(self, fields: Fields) -> Stacked:
        """The potential w that each monomer feels."""
        self.require_fit(fields)
        frame, stacked = exchange_basis(self.mixture.chi_n), fields.stacked()
        w = stacked[0] + frame.basis @ frame.projector @ stacked[1:] + frame.offset[:, None]
        return w if self.external is None else w + self.external

    def _with_contour(self, contour: Contour) -> "Problem":
        return eqx.tree_at(lambda one: one._contour, self, contour)


def with_external(problem: Problem, potentials: Stacked | None) -> Problem:
    """The problem with these values, at its nodes, of what each monomer feels of the external field."""
    return eqx.tree_at(
        lambda one: one.external, problem, potentials, is_leaf=lambda node: node is None
    )


def with_profile(problem: Problem, profile: Profile | None) -> Problem:
    """Within a compiled program: the problem with its external field's formula again, so that it can be scaled."""
    return eqx.tree_at(lambda one: one._profile, problem, ForSetup(profile))


def sample(space: Space, values: Profile | Nodal | float, name: str) -> Nodal:
    """A function of x, y and z, a constant or an array, as finite values at the nodes."""
    nodes = space.nodes if is_traced(space.nodes) else np.asarray(space.nodes)
    with np.errstate(all="ignore"):
        found = as_floats(values(*nodes.T) if callable(values) else values)
    if found.shape not in ((), (space.dofs,)):
        raise InputError(f"{name} has shape {found.shape}, but the space has {space.dofs} nodes.")
    found = namespace(found).broadcast_to(found, space.dofs)
    if not is_traced(found, nodes) and not np.isfinite(found).all():
        x, y, z = nodes[np.argmin(np.isfinite(found))]
        raise InputError(
            f"{name} is not finite at x = {x:.4g}, y = {y:.4g}, z = {z:.4g}. Make it finite everywhere."
        )
    return found


def external_signs(mixture: Mixture) -> Float[np.ndarray, " monomers"]:
    """The sign with which each monomer feels the external field."""
    return np.where(np.arange(len(mixture.monomers)) == mixture.index_of_a, -1.0, 1.0)


def _potentials(space: Space, mixture: Mixture, external: Profile | Nodal) -> Stacked:
    return external_signs(mixture)[:, None] * sample(space, external, "The external field")


def _allot(sweep: Sweep, mixture: Mixture) -> Contour:
    """Each block's sweep. Lengths that are being traced count as equal shares of a reference chain."""
    block_sweeps = tuple(
        tuple(
            sweep.for_block(
                1 / len(chain.blocks)
                if is_traced(chain.lengths)
                else float(chain.lengths[block.kind])
            )
            for block in chain.blocks
        )
        for chain in mixture.chains
    )
    return Contour(sweep, block_sweeps)


def _architecture(mixture: Mixture) -> tuple:
    return mixture.monomers, [
        [(block.monomer, block.ends) for block in chain.blocks] for chain in mixture.chains
    ]
