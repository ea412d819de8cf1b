"""The molecules of a melt: block copolymers of any acyclic shape, and point solvents."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.core.types import AnyArray, Scalar

MAX_BLOCKS = 250


class Block(NamedTuple):
    monomer: str
    kind: int  # its place in `Chain.lengths`; blocks of one monomer and length share it
    ends: tuple[int, int]


class Chain(eqx.Module):
    """A polymer, closed at volume fraction `phi` (by default 1) or open at chemical potential `mu`.

    A linear chain lists (monomer, length) in order. A branched one lists (monomer, length, end, end), and blocks that
    name the same end meet there. Lengths are in units of the reference length N.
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
                "Give all of a chain's blocks as (monomer, length), or all as (monomer, length, end, end)."
            )
        kinds: dict[Hashable, tuple[int, Any]] = {}
        parsed = []
        for number, (monomer, length, *ends) in enumerate(blocks):
            if not is_traced(length):
                require_positive(f"The length of block {number + 1} ({monomer})", float(length))
            key = number if is_traced(length) else (monomer, float(length))
            kind, _ = kinds.setdefault(key, (len(kinds), length))
            parsed.append(
                Block(monomer, kind, (ends[0], ends[1]) if ends else (number, number + 1))
            )
        _require_tree(parsed)
        self.blocks, self.lengths = (
            tuple(parsed),
            as_floats([length for _, length in kinds.values()]),
        )
        self.phi, self.mu = _amount(phi, mu)

    @property
    def monomers(self) -> set[str]:
        return {block.monomer for block in self.blocks}

    @property
    def size(self) -> Scalar:
        """The total length."""
        return self.lengths @ np.bincount([block.kind for block in self.blocks])


class Solvent(eqx.Module):
    """Point molecules of one monomer, each `size` reference chains in volume; closed or open like a `Chain`."""

    monomer: str = eqx.field(static=True)
    size: Scalar
    phi: Scalar | None
    mu: Scalar | None

    def __init__(self, monomer: str, size: Any, phi: Any = None, mu: Any = None) -> None:
        if not is_traced(size):
            require_positive(f"The size of solvent {monomer}", float(size))
        self.monomer, self.size = monomer, as_floats(size)
        self.phi, self.mu = _amount(phi, mu)

    @property
    def monomers(self) -> set[str]:
        return {self.monomer}


def _amount(phi: Any, mu: Any) -> tuple[Scalar | None, Scalar | None]:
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


def _require_tree(blocks: list[Block]) -> None:
    piece = {end: end for block in blocks for end in block.ends}
    for number, block in enumerate(blocks, 1):
        first, second = (piece[end] for end in block.ends)
        if first == second:
            raise InputError(
                f"Block {number} ({block.monomer}, between ends {block.ends[0]} and {block.ends[1]}) closes a cycle. "
                "Chains must be acyclic: give it a new end."
            )
        piece = {end: first if label == second else label for end, label in piece.items()}
    if len(labels := sorted(set(piece.values()), key=str)) > 1:
        raise InputError(
            f"The chain is in {len(labels)} pieces: no blocks join end {labels[0]} to end {labels[1]}. "
            "Join them, or list them as separate chains."
        )
