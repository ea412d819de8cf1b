"""How the densities of a uniform mixture answer weak fields: its molecules' Debye functions.

Like the operators, it works in NumPy or in JAX, as its arguments are.
"""

from functools import cache

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, Scalar
from jscft.theory.mixture import Mixture
from jscft.theory.species import Block, Chain

ByPair = Float[AnyArray, "monomers monomers"]


def correlations(
    mixture: Mixture, phi: Float[AnyArray, " species"], wave_squared: Scalar
) -> ByPair:
    """S(k), such that δρᵢ = −Σⱼ Sᵢⱼ δwⱼ for a wave in the potentials.

    Args:
        mixture: The molecules. Their interactions play no part.
        phi: The fraction of each species.
        wave_squared: k², in Rg⁻²; positive.

    References:
        Leibler, Macromolecules 13, 1602.
    """
    total = namespace(mixture, phi).diag(solvent_response(mixture, phi))
    for species, chain in enumerate(mixture.chains):
        total = total + phi[species] / chain.size * _of_chain(mixture, chain, wave_squared)
    return total


def solvent_response(
    mixture: Mixture, phi: Float[AnyArray, " species"]
) -> Float[AnyArray, " monomers"]:
    """The point solvents' share of S, which is diagonal and the same for every k."""
    total = np.zeros(len(mixture.monomers))
    for species, solvent in enumerate(mixture.solvents, len(mixture.chains)):
        is_its_monomer = np.array(mixture.monomers) == solvent.monomer
        total = total + phi[species] * solvent.size * is_its_monomer
    return total


def block_table(
    mixture: Mixture, chain: Chain
) -> tuple[Float[AnyArray, " blocks"], Float[np.ndarray, "blocks monomers"]]:
    """Each block's length, and a row for each that holds a 1 at its monomer."""
    lengths = chain.lengths[np.array([block.kind for block in chain.blocks])]
    monomers = np.array([block.monomer for block in chain.blocks])
    return lengths, (monomers[:, None] == np.array(mixture.monomers)).astype(float)


def _of_chain(mixture: Mixture, chain: Chain, wave_squared: Scalar) -> ByPair:
    """∫∫ exp(−k² × the contour between two segments), summed over the pairs of blocks."""
    xp = namespace(mixture, wave_squared)
    lengths, monomer_of = block_table(mixture, chain)
    x = wave_squared * lengths * (monomer_of @ mixture.segment_lengths**2)  # k²b²N of each block

    # The same between any two ends, and so between the nearest ends of any two blocks.
    paths, ends = _paths_from_root(chain.blocks)
    shared = (paths * x) @ paths.T
    between_ends = xp.diag(shared)[:, None] + xp.diag(shared) - 2 * shared
    gaps = between_ends[ends[:, None, :, None], ends[None, :, None, :]].min(axis=(2, 3))

    debye = 2 * lengths**2 * (xp.expm1(-x) + x) / x**2  # both segments in one block
    from_end = -lengths * xp.expm1(-x) / x  # one of them at its end
    apart = xp.outer(from_end, from_end) * xp.exp(-gaps)
    pairs = xp.where(np.eye(len(ends), dtype=bool), debye, apart)
    return monomer_of.T @ pairs @ monomer_of


@cache
def _paths_from_root(
    blocks: tuple[Block, ...],
) -> tuple[Float[np.ndarray, "ends blocks"], Int[np.ndarray, "blocks 2"]]:
    """For each end, a 1 at the blocks between it and the first end; and each block's two ends."""
    labels = dict.fromkeys(end for block in blocks for end in block.ends)
    numbers = {label: number for number, label in enumerate(labels)}
    ends = np.array([[numbers[end] for end in block.ends] for block in blocks])
    links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(labels), len(labels)))
    order, parents = breadth_first_order(links, 0, directed=False)
    paths = np.zeros((len(labels), len(blocks)))
    for end in order[1:]:
        joins_parent = np.isin(ends, (end, parents[end])).all(axis=1)
        paths[end] = paths[parents[end]] + joins_parent
    return paths, ends
