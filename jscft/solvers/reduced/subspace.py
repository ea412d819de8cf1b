"""The Hessian of the reduced free energy on a growing subspace.

Newton steps, lowest curvatures and implicit derivatives all come from it. Its basis has vectors of two kinds: in the
fields that H is minimised in, and in those that it is maximised in. The second kind is eliminated from the projected
Hessian, which imposes incompressibility. Each new vector is a preconditioned residual and costs one product.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jscft.core.types import Count, Scalar
from jscft.solvers.reduced.preconditioner import Preconditioner
from jscft.theory.evaluation import evaluate
from jscft.theory.fields import Fields, Stacked
from jscft.theory.problem import Problem

Vector = Float[Array, " capacity"]
Matrix = Float[Array, "capacity capacity"]


class Hessian(eqx.Module):
    product: Callable[[Stacked], Stacked]  # the change of δH/δω with the fields
    guide: Preconditioner
    null: Float[Array, "modes monomers dofs"]  # directions to leave out: orthonormal, or zero

    def adjoint(self, change: Stacked) -> Stacked:
        """The product of the transpose, in the surface's inner product. It differs from `product` with CN and SDC."""
        return self.guide.unload(
            jax.linear_transpose(self.product, change)(self.guide.load(change))[0]
        )

    def deflate(self, change: Stacked) -> Stacked:
        return change - jnp.tensordot(
            jnp.tensordot(self.null, self.guide.load(change), 2), self.null, 1
        )

    def correction(self, residual: Stacked) -> tuple[Stacked, Bool[Array, ""], Scalar]:
        """The direction that removes most of a residual, whether it is a minimised one, and the residual's energy."""
        guide, residual = self.guide, self.deflate(residual)
        up, reduced = guide.eliminate(residual)
        reduced = self.deflate(jnp.zeros_like(residual).at[1:].set(reduced))[1:]
        gain, loss = (
            jnp.vdot(up, guide.load(residual)),
            jnp.vdot(guide.descent @ reduced, guide.load(reduced)),
        )
        minimised = loss > 2 * gain
        down = guide.lift(guide.newton_step(reduced))
        return jnp.where(minimised, down, up), minimised, jnp.abs(gain) + loss


def linearised(problem: Problem, fields: Stacked) -> tuple[Stacked, Callable[[Stacked], Stacked]]:
    """δH/δω at these fields, and the product with its derivative, by autodiff through the sweeps."""
    return jax.linearize(lambda x: evaluate(problem, Fields.unstack(x)).gradient.stacked(), fields)


class Subspace(NamedTuple):
    vectors: Float[Array, "capacity monomers dofs"]
    images: Float[Array, "capacity monomers dofs"]
    matrix: Matrix
    kinds: Int[Array, " capacity"]  # 1 minimised, −1 maximised, 0 empty

    @staticmethod
    def empty(capacity: int, shape: tuple[int, ...]) -> "Subspace":
        vectors, images = jnp.zeros((capacity, *shape)), jnp.zeros((capacity, *shape))
        return Subspace(vectors, images, jnp.zeros((capacity, capacity)), jnp.zeros(capacity, int))

    @property
    def size(self) -> Count:
        return jnp.abs(self.kinds).sum()

    def expanded(self, hessian: Hessian, vector: Stacked, minimised: Bool[Array, ""]) -> "Subspace":
        guide, kind, slot = hessian.guide, jnp.where(minimised, 1, -1), self.size

        def load(vector: Stacked) -> Stacked:
            # A minimised vector is measured by its minimised part; the ω₊ that it carries is only a good guess.
            return guide.load(
                jnp.where(minimised, (0 * vector).at[1:].set(guide.minimised @ vector[1:]), vector)
            )

        def orthogonal(_: int, vector: Stacked) -> Stacked:
            vector = hessian.deflate(vector)
            vector -= jnp.tensordot(
                (self.kinds == kind) * jnp.tensordot(self.vectors, load(vector), 2), self.vectors, 1
            )
            return vector / jnp.sqrt(jnp.vdot(vector, load(vector)))

        vector = lax.fori_loop(0, 2, orthogonal, vector)
        image, vectors = hessian.product(vector), self.vectors.at[slot].set(vector)
        images = self.images.at[slot].set(image)
        # The product is symmetric only up to the contour error, so rows and columns are kept apart.
        matrix = self.matrix.at[:, slot].set(jnp.tensordot(vectors, guide.load(image), 2))
        matrix = matrix.at[slot].set(jnp.tensordot(images, guide.load(vector), 2))
        return Subspace(vectors, images, matrix, self.kinds.at[slot].set(kind))

    def relaxation(self) -> Matrix:
        """Maps a projected gradient to the maximised coefficients that cancel it."""
        up = self.kinds < 0
        return -jnp.linalg.inv(jnp.where(up & up[:, None], self.matrix, jnp.eye(len(up)))) * (
            up & up[:, None]
        )

    def modes(self) -> tuple[Vector, Matrix]:
        """The reduced Hessian's eigenvalues, ascending, and its modes as columns of coefficients."""
        down = self.kinds > 0
        relaxed = (jnp.eye(len(down)) + self.relaxation() @ self.matrix) * down
        reduced = relaxed.T @ self.matrix @ relaxed
        above = 1 + 2 * jnp.linalg.norm(
            reduced
        )  # the other slots get a curvature above any real one
        values, vectors = jnp.linalg.eigh(reduced + jnp.diag(above * ~down))
        return values, relaxed @ vectors

    def stationary(self, projected: Vector) -> Vector:
        """The coefficients that cancel a projected gradient. The matrix need not be symmetric."""
        return -jnp.linalg.solve(self.matrix + jnp.diag(self.kinds == 0), projected)

    def least_within(self, projected: Vector, radius: Scalar) -> tuple[Vector, Scalar]:
        """The coefficients that minimise the reduced quadratic model within a radius, and the shift that takes."""
        (values, modes), held = self.modes(), self.relaxation() @ projected
        slopes = modes.T @ (projected + self.matrix @ held)
        shift = _shift(values, slopes, radius)
        return held - modes @ (slopes / (values + shift)), shift


class Solved(NamedTuple):
    change: Stacked
    residual: Stacked
    energy: Scalar  # of the residual
    products: Count


def solve_in_subspace(
    hessian: Hessian, gradient: Stacked, target: Scalar, capacity: int, radius: Scalar | None = None
) -> Solved:
    """Solve Hessian · change = −gradient, until the residual's energy is below `target` or the subspace is full.

    With a `radius`, minimise the reduced quadratic model within it instead.
    """
    load = hessian.guide.load(gradient)

    def grow(carry: tuple) -> tuple:
        subspace, _, _, (vector, minimised, _) = carry
        subspace = subspace.expanded(hessian, vector, minimised)
        projected = jnp.tensordot(subspace.vectors, load, 2)
        if radius is None:
            coefficients, shift = subspace.stationary(projected), jnp.zeros(())
        else:
            coefficients, shift = subspace.least_within(projected, radius)
        change = jnp.tensordot(coefficients, subspace.vectors, 1)
        residual = gradient + jnp.tensordot(coefficients, subspace.images, 1)
        residual = residual.at[1:].add(shift * hessian.guide.minimised @ change[1:])
        return subspace, change, residual, hessian.correction(residual)

    start = (
        Subspace.empty(capacity, gradient.shape),
        jnp.zeros_like(gradient),
        gradient,
        hessian.correction(gradient),
    )
    subspace, change, residual, (_, _, energy) = lax.while_loop(
        lambda carry: (carry[3][2] > target) & (carry[0].size < capacity), grow, start
    )
    return Solved(change, residual, energy, subspace.size)


def _shift(values: Vector, slopes: Vector, radius: Scalar) -> Scalar:
    """The least shift that makes the model convex and its minimum lie within the radius."""
    least = jnp.maximum(0, -values[0])
    shifts = least + jnp.logspace(-13, 4, 1000)
    lengths = jax.vmap(lambda shift: jnp.linalg.norm(slopes / (values + shift)))(shifts)
    return shifts[jnp.argmax(lengths <= radius)]
