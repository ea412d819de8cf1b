"""Closed surfaces given by an equation."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jscft.core.errors import InputError
from jscft.geometry.formula import Formula, as_formula, evaluate, value_and_gradient
from jscft.geometry.mesh import Mesh, Points, place
from jscft.geometry.meshing.marching import march
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.surface import Nodes, NodesLike, Surface, box_bounds

_NEWTON_STEPS = 60
_HALVINGS = 30


class LevelSet(Surface):
    """The points with `equation(x, y, z) = 0`, all inside `box = [[x₀, x₁], [y₀, y₁], [z₀, z₁]]`.

    The equation is a JAX function that changes sign across the surface, with a gradient that does not vanish on it.
    """

    equation: Formula = eqx.field(converter=as_formula)
    box: Any

    def triangulate(self, size: float) -> Mesh:
        return remesh(replace(march(self.equation, box_bounds(self.box, 3)), surface=self), size)

    def project(self, points: Points) -> Points:
        return project_to_zero(self.equation, points)

    def carry(self, points: NodesLike) -> Nodes:
        def dilate(points: Nodes, _: None) -> tuple[Nodes, None]:
            values, gradients = value_and_gradient(self.equation, points)
            rates = jnp.sum(gradients * points, axis=1)
            return points * jnp.exp(jnp.clip(-(values @ rates) / (rates @ rates), -0.1, 0.1)), None

        def descend(points: Nodes, share: Float[Array, ""]) -> tuple[Nodes, None]:
            values, gradients = value_and_gradient(self.equation, points)
            return points - share * (values / jnp.sum(gradients**2, axis=1))[
                :, None
            ] * gradients, None

        # The best-fitting dilation goes first: a change of scale can move a neck by more than its width.
        dilated = jax.lax.scan(dilate, jnp.asarray(points), length=12)[0]
        # Equal parts of the way follow the gradient's flow lines, which never cross; whole steps then converge.
        return jax.lax.scan(descend, dilated, 1 / jnp.arange(12.0, -6, -1).clip(1))[0]


def project_to_zero(equation: Formula, points: Points) -> Points:
    """Newton's method along the gradient.

    Unlike the closest point it needs no curvature, so flat faces and necks do not trouble it. It is as smooth a map,
    which is all that full order asks.
    """
    result = np.array(points, float)
    active = np.arange(len(result))
    tolerance = 1e-11 * np.abs(result).max(initial=0)
    values, gradients = evaluate(equation, result)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            steps = (values / np.sum(gradients**2, axis=1))[:, None] * gradients
            done = np.abs(steps).max(axis=1, initial=0) <= tolerance
            result[active[done]] -= steps[done]
            active, steps, before = active[~done], steps[~done], np.abs(values[~done])
            if len(active) == 0:
                return result
            values, gradients = evaluate(equation, result[active] - steps)
            for _ in range(_HALVINGS):
                worse = ~(np.abs(values) <= before)
                if not worse.any():
                    break
                steps[worse] /= 2
                values[worse], gradients[worse] = evaluate(
                    equation, result[active[worse]] - steps[worse]
                )
            result[active] -= steps
    raise InputError(
        f"The level set is singular near {place(points[active[0]])}: the equation's gradient vanishes there or is not "
        "finite. Add a small constant to the equation, or write it without repeated factors."
    )
