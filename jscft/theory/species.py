"""The molecules of a melt: block copolymers of any acyclic shape, and point solvents."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.core.reprs import as_call, shown
from jscft.core.types import AnyArray, Scalar

MAX_BLOCKS = 250
_SHOWN_BLOCKS = 6


class Block(NamedTuple):
    """One block of a chain.

    Attributes:
        monomer: Its name.
        kind: The place of its length in `Chain.lengths`. Blocks of one monomer and one length
            share it.
        ends: The labels of its two ends.
    """

    monomer: str
    kind: int
    ends: tuple[int, int]


class Chain(eqx.Module):
    """A species of polymer, linear or branched, for a `Mixture`.

    Lengths, `phi` and `mu` may be traced, and their values are then not checked.

    Args:
        blocks: For a linear chain, (monomer, length) for each block in order. For a branched one,
            (monomer, length, end, end), where blocks that name the same end meet. Lengths are in
            units of the reference chain's N. There may be up to 250 blocks.
        phi: The volume fraction of a closed species; by default 1.
        mu: The chemical potential of an open species, in kT, in place of `phi`.

    Attributes:
        blocks: The architecture, which is static.
        lengths: The length of each kind of block.
        phi: `None` if the species is open.
        mu: `None` if the species is closed.

    Raises:
        InputError: If the blocks form a cycle or several pieces, a length is not positive, or
            both `phi` and `mu` are given.

    Example:
        >>> js.Chain([("A", 0.25), ("B", 0.5), ("A", 0.25)])
        Chain([('A', 0.25), ('B', 0.5), ('A', 0.25)], phi=1)
        >>> star = js.Chain([("A", 0.2, 0, arm) for arm in (1, 2, 3)], phi=0.5)
        >>> print(round(star.size, 6))
        0.6
    """

    blocks: tuple[Block, ...] = eqx.field(static=True)
    lengths: Float[AnyArray, " kinds"]
    phi: Scalar | None
    mu: Scalar | None

    def __init__(self, blocks: Sequence[Sequence[Any]], phi: Any = None, mu: Any = None) -> None:
        if not 1 <= len(blocks) <= MAX_BLOCKS:
            raise InputError(f"A chain must have from 1 to {MAX_BLOCKS} blocks, not {len(blocks)}.")
        if {len(block) for block in blocks} not in ({2}, {4}):
            raise InputError(
                "Give all of a chain's blocks as (monomer, length), "
                "or all as (monomer, length, end, end)."
            )
        self.blocks, lengths = _parsed(blocks)
        _require_tree(self.blocks)
        self.lengths = as_floats(lengths)
        self.phi, self.mu = _amount(phi, mu)

    @property
    def monomers(self) -> set[str]:
        """The names of those in the chain."""
        return {block.monomer for block in self.blocks}

    @property
    def size(self) -> Scalar:
        """The total length, in reference chains."""
        return self.lengths @ np.bincount([block.kind for block in self.blocks])

    def __repr__(self) -> str:
        is_linear = all(block.ends == (n, n + 1) for n, block in enumerate(self.blocks))
        listed = []
        for block in self.blocks[:_SHOWN_BLOCKS]:
            ends = "" if is_linear else f", {block.ends[0]!r}, {block.ends[1]!r}"
            listed.append(f"({block.monomer!r}, {shown(self.lengths[..., block.kind])}{ends})")
        if len(self.blocks) > _SHOWN_BLOCKS:
            listed.append(f"{len(self.blocks) - _SHOWN_BLOCKS} more")
        return as_call(self, f"[{', '.join(listed)}]", phi=self.phi, mu=self.mu)


class Solvent(eqx.Module):
    """A species of point molecules, for a `Mixture`.

    Args:
        monomer: The name of the monomer that it interacts as.
        size: The volume of a molecule, in reference chains.
        phi: The volume fraction of a closed species; by default 1.
        mu: The chemical potential of an open species, in kT, in place of `phi`.

    Raises:
        InputError: If the size is not positive, or both `phi` and `mu` are given.

    Example:
        >>> js.Solvent("B", 0.05, phi=0.2)
        Solvent('B', size=0.05, phi=0.2)
    """

    monomer: str = eqx.field(static=True)
    size: Scalar
    phi: Scalar | None
    mu: Scalar | None

    def __init__(self, monomer: str, size: Any, phi: Any = None, mu: Any = None) -> None:
        if not is_traced(size):
            require_positive(f"The size of solvent {monomer}", float(size))
        self.monomer = monomer
        self.size = as_floats(size)
        self.phi, self.mu = _amount(phi, mu)

    @property
    def monomers(self) -> set[str]:
        """Its one monomer, as a set like a chain's."""
        return {self.monomer}

    def __repr__(self) -> str:
        return as_call(self, repr(self.monomer), size=self.size, phi=self.phi, mu=self.mu)


def _parsed(blocks: Sequence[Sequence[Any]]) -> tuple[tuple[Block, ...], list]:
    """The blocks, and the length of each kind."""
    kinds: dict[Hashable, int] = {}
    lengths: list[Any] = []
    parsed = []
    for number, (monomer, length, *ends) in enumerate(blocks):
        if is_traced(length):
            likeness: Hashable = number  # it cannot be compared with any other
        else:
            require_positive(f"The length of block {number + 1} ({monomer})", float(length))
            likeness = monomer, float(length)
        if likeness not in kinds:
            kinds[likeness] = len(lengths)
            lengths.append(length)
        first, second = ends or (number, number + 1)
        parsed.append(Block(monomer, kinds[likeness], (first, second)))
    return tuple(parsed), lengths


def _amount(phi: Any, mu: Any) -> tuple[Scalar | None, Scalar | None]:
    """`phi` and `mu`, checked. Exactly one of them is `None`."""
    if mu is None:
        phi = as_floats(1.0 if phi is None else phi)
        if not is_traced(phi) and not 0 <= phi <= 1:
            raise InputError(f"A species' fraction phi must lie in 0..1, not {phi:g}.")
        return phi, None
    if phi is not None:
        raise InputError("A species is closed (phi) or open (mu): give one of them, not both.")
    if not is_traced(mu) and not np.isfinite(mu):
        raise InputError(f"A species' chemical potential mu must be finite, not {mu}.")
    return None, as_floats(mu)


def _require_tree(blocks: tuple[Block, ...]) -> None:
    """Join the ends block by block, labelling each connected piece by one of its ends."""
    piece = {end: end for block in blocks for end in block.ends}
    for number, block in enumerate(blocks, 1):
        first, second = (piece[end] for end in block.ends)
        if first == second:
            raise InputError(
                f"Block {number} ({block.monomer}, between ends {block.ends[0]} and "
                f"{block.ends[1]}) closes a cycle. Chains must be acyclic: give it a new end."
            )
        piece = {end: first if label == second else label for end, label in piece.items()}
    labels = sorted(set(piece.values()), key=str)
    if len(labels) > 1:
        raise InputError(
            f"The chain is in {len(labels)} pieces: no blocks join end {labels[0]} to end "
            f"{labels[1]}. Join them, or list them as separate chains."
        )
