"""The rational sweep: a Chebyshev series in Z = 2(M + γL)⁻¹M − I, valid at every point of the block."""

from functools import cache

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial.chebyshev import chebpts1, chebvander

from jscft.contour.diffusion import Diffusion
from jscft.contour.sweep import Path, Sweep, checkpointed
from jscft.core.limits import require_count
from jscft.core.types import CellMatrices, Nodal, Scalar
from jscft.fem.forms import times_mass
from jscft.fem.operators import Operators
from jscft.linalg.solver import Factor

_POLE = 0.06  # γ over the length swept
_SAMPLES = 512
_TAIL = 3  # terms whose size stands for the error; one alone can vanish by chance
_LADDER = ((24, 1), (32, 1), (40, 1), (36, 2), (36, 4), (36, 8), (36, 16), (36, 32))


class Rational(Sweep):
    """One factorisation and `terms` − 1 solves for each of a block's equal `pieces`.

    The error grows with the depth of the field's wells. Each evaluation estimates it, and `solve` adds terms or
    pieces until it is below the tolerance.
    """

    terms: int = eqx.field(static=True, default=24)
    pieces: int = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        require_count("The rational sweep's terms", self.terms, 6, 128)
        require_count("The rational sweep's pieces", self.pieces, 1, 256)

    def refined(self) -> "Rational | None":
        larger = (rung for rung in _LADDER if rung[::-1] > (self.pieces, self.terms))
        return next((Rational(*rung) for rung in larger), None)

    def coarsened(self, fewest: Sweep) -> Sweep | None:
        below = fewest
        while (finer := below.refined()) not in (self, None):
            below = finer
        return below if finer else None

    def prepare(self, space: Operators, diffusion: Diffusion) -> Factor:
        return space.factorize(self._matrix(space, diffusion))

    def run(self, space: Operators, diffusion: Diffusion, factors: Factor, initial: Nodal) -> Path:
        matrix = self._matrix(space, diffusion)

        @checkpointed
        def term(pair: tuple[Nodal, Nodal], weight: Scalar) -> tuple[tuple[Nodal, Nodal], Nodal]:
            before, last = pair
            following = (
                weight * (2 * space.solve(matrix, factors, times_mass(space, last)) - last) - before
            )
            return (last, following), following

        def piece(start: Nodal, _: None) -> tuple[Nodal, Path]:
            weights = np.minimum(np.arange(1.0, self.terms), 2)
            series = jnp.vstack([start, lax.scan(term, (jnp.zeros_like(start), start), weights)[1]])
            return self._end @ series, series

        return lax.scan(piece, initial, length=self.pieces)[1].reshape(-1, space.dofs)

    def readout(self, fractions: Float[np.ndarray, " times"]) -> Float[np.ndarray, "times vectors"]:
        piece = np.minimum(fractions * self.pieces, self.pieces - 1).astype(int)
        rates, transform = _spectrum(self.terms)
        table = np.zeros((len(fractions), self.pieces, self.terms))
        table[np.arange(len(fractions)), piece] = (
            np.exp(-np.outer(fractions * self.pieces - piece, rates)) @ transform
        )
        return table.reshape(len(fractions), -1)

    def mirror(self, opposite: Path) -> Path:
        return (_pairing(self.terms) / self.pieces @ self._by_piece(opposite)[::-1]).reshape(
            opposite.shape
        )

    def error(self, space: Operators, path: Path, opposite: Path) -> Scalar:
        ends = lax.map(lambda start: times_mass(space, start), self._by_piece(opposite)[::-1, 0])
        shares = self._end * jnp.einsum("pkn,pn->pk", self._by_piece(path), ends)
        counted = np.where(np.arange(self.terms) >= self.terms - _TAIL, 1, np.finfo(float).eps)
        return jnp.sum(jnp.abs(shares) @ counted / jnp.abs(shares.sum(axis=1)))

    @property
    def _end(self) -> Float[np.ndarray, " terms"]:
        rates, transform = _spectrum(self.terms)
        return np.exp(-rates) @ transform

    def _by_piece(self, path: Path) -> Float[Array, "pieces terms dofs"]:
        return path.reshape(self.pieces, self.terms, -1)

    def _matrix(self, space: Operators, diffusion: Diffusion) -> CellMatrices:
        return space.mass + _POLE * diffusion.length / self.pieces * diffusion.operator


@cache
def _spectrum(
    terms: int,
) -> tuple[Float[np.ndarray, " samples"], Float[np.ndarray, "samples terms"]]:
    """The decay rates λT at Chebyshev points of Z's spectrum, and the map from values there to coefficients."""
    z = chebpts1(_SAMPLES)
    return (1 - z) / (1 + z) / _POLE, chebvander(z, terms - 1) * np.minimum(
        np.arange(1, terms + 1), 2
    ) / _SAMPLES


@cache
def _pairing(terms: int) -> Float[np.ndarray, "terms terms"]:
    """Gₖₗ = ∫₀¹ cₖ(t) cₗ(1 − t) dt, from the same integral of two exponentials, which has a closed form."""
    rates, transform = _spectrum(terms)
    gap = np.maximum(np.abs(rates[:, None] - rates), 1e-300)
    return (
        transform.T
        @ (np.exp(-np.minimum(rates[:, None], rates)) * -np.expm1(-gap) / gap)
        @ transform
    )
