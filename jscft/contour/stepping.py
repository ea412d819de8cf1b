"""Crank–Nicolson steps on equal panels of Chebyshev nodes, with any number of deferred corrections."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.contour import chebyshev
from jscft.contour.diffusion import Diffusion
from jscft.contour.sweep import Path, Sweep, checkpointed
from jscft.core.types import CellMatrices, Count, Nodal, Scalar
from jscft.fem.forms import times_mass
from jscft.fem.operators import Operators
from jscft.linalg.solver import Factor

MAX_STEPS = 100_000
FACTOR_BUDGET = 2 << 30  # bytes of factors kept for one block; past it each step factorises anew

Source = Callable[[Scalar], Nodal]


class Stepping(Sweep):
    """A sweep whose path is q at the nodes of a grid that is symmetric about the block's middle."""

    steps: eqx.AbstractVar[int]
    corrections = 0

    @property
    @abstractmethod
    def intervals(self) -> int:
        """Steps in one panel."""

    @property
    @abstractmethod
    def weights(self) -> Float[np.ndarray, " nodes"]:
        """The quadrature rule on `grid`."""

    @property
    def most_steps(self) -> int:
        """The limit on `steps`."""
        return MAX_STEPS

    @property
    def panels(self) -> int:
        return self.steps // self.intervals

    @property
    def grid(self) -> Float[np.ndarray, " nodes"]:
        """The nodes, as fractions of the block."""
        return (
            np.append(
                np.arange(self.panels)[:, None] + chebyshev.nodes(self.intervals)[:-1], self.panels
            )
            / self.panels
        )

    @property
    def headroom(self) -> float:
        return (
            0.5 / self._widths.max()
        )  # a step's matrix stays positive definite up to four times this

    @property
    def is_variational(self) -> bool:
        return False  # the densities and H approach the exact ones separately, each at the order of the steps

    @property
    def order(self) -> int:
        return min(2 + 2 * self.corrections, 6)

    def halved(self) -> "Stepping":
        # Not through the constructor: it would repeat its warnings, and the callers heed `most_steps` themselves.
        finer = object.__new__(type(self))
        finer.__dict__.update(self.__dict__, steps=2 * self.steps)
        return finer

    def prepare(self, space: Operators, diffusion: Diffusion) -> Factor | None:
        distinct = self._widths[: (self.intervals + 1) // 2]
        if len(distinct) > 2 and len(distinct) * space.solver.factor_bytes > FACTOR_BUDGET:
            return None
        return lax.map(lambda width: space.factorize(_matrix(space, diffusion, width)), distinct)

    def run(
        self,
        space: Operators,
        diffusion: Diffusion,
        factors: Factor | None,
        initial: Nodal,
        source: Source | None = None,
    ) -> Path:
        solve, count = self._solver(space, diffusion, factors), self.intervals
        integrals = chebyshev.interval_integrals(count) / self.panels
        trapezoid = (
            self._widths[:, None] * (np.eye(count, count + 1) + np.eye(count, count + 1, 1)) / 2
        )
        to_defects = 2 * (integrals - trapezoid) / self._widths[:, None]

        @checkpointed
        def step(q: Nodal, inputs: tuple) -> tuple[Nodal, Nodal]:
            # With K = M + hL/2, K⁻¹hL/2 is I − K⁻¹M, so the defect needs no product with L.
            index, supplied, defect = inputs
            following = solve(index, times_mass(space, 2 * q + defect + supplied)) - q - defect
            return following, following

        def panel(start: Nodal, times: Float[Array, " nodes"]) -> tuple[Nodal, Path]:
            sources = None if source is None else diffusion.length * jax.vmap(source)(times)

            def sweep(previous: Path, first: Count) -> tuple[Path, None]:
                # Plain steps treat the source as they treat q, so that the two errors cancel on stiff modes.
                supplied = (
                    np.zeros(count)
                    if sources is None
                    else jnp.where(first, trapezoid, integrals) @ sources
                )
                # The error equation, written for the corrected q. With nothing to correct it is the plain step.
                defects = to_defects @ previous if self.corrections else np.zeros(count)
                return jnp.vstack(
                    [start, lax.scan(step, start, (np.arange(count), supplied, defects))[1]]
                ), None

            values = lax.scan(
                sweep, jnp.zeros((count + 1, space.dofs)), np.arange(self.corrections + 1) == 0
            )[0]
            return values[-1], values[1:]

        times = (
            diffusion.length
            * (np.arange(self.panels)[:, None] + chebyshev.nodes(count))
            / self.panels
        )
        return jnp.vstack([initial, lax.scan(panel, initial, times)[1].reshape(-1, space.dofs)])

    def readout(self, fractions: Float[np.ndarray, " times"]) -> Float[np.ndarray, "times vectors"]:
        panel = np.minimum(fractions * self.panels, self.panels - 1).astype(int)
        table = np.zeros((len(fractions), self.steps + 1))
        columns = panel[:, None] * self.intervals + np.arange(self.intervals + 1)
        np.put_along_axis(
            table,
            columns,
            chebyshev.interpolation(self.intervals, fractions * self.panels - panel),
            1,
        )
        return table

    def mirror(self, opposite: Path) -> Path:
        return self.weights[:, None] * opposite[::-1]

    @property
    def _widths(self) -> Float[np.ndarray, " intervals"]:
        return np.diff(chebyshev.nodes(self.intervals)) / self.panels

    def _solver(
        self, space: Operators, diffusion: Diffusion, factors: Factor | None
    ) -> Callable[[Count, Nodal], Nodal]:
        """The solve for a panel's n-th step. Mirrored steps share a factor."""

        def solve(factor: Factor | None, which: Count, load: Nodal) -> Nodal:
            matrix = _matrix(space, diffusion, jnp.asarray(self._widths)[which])
            return space.solve(matrix, space.factorize(matrix) if factor is None else factor, load)

        def pick(which: Count) -> Factor | None:
            return jax.tree.map(lambda stacked: stacked[which], factors)

        # Picking a factor inside the loop copies it, which takes longer than the solve; a few get a branch each.
        few = [
            partial(solve, pick(which), which)
            for which in range((self.intervals + 1) // 2)
            if self.intervals <= 4
        ]

        def solve_step(index: Count, load: Nodal) -> Nodal:
            which = jnp.minimum(index, self.intervals - 1 - index)
            return lax.switch(which, few, load) if few else solve(pick(which), which, load)

        return solve_step


def _matrix(space: Operators, diffusion: Diffusion, width: Scalar) -> CellMatrices:
    return space.mass + width * diffusion.length / 2 * diffusion.operator
