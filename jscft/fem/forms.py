"""Functions as linear forms, and back. The dot product of a form and a function is a mean over the surface."""

import numpy as np
from jax import lax
from jaxtyping import Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, Nodal
from jscft.fem.operators import Operators, substitute

Rows = Float[AnyArray, "rows dofs"]


def times_mass(space: Operators, values: Nodal) -> Nodal:
    """M f, by way of the quadrature points. That reads far less memory than the cells' matrices hold."""
    return space.load(space.at_points(values))


def as_forms(space: Operators, functions: Rows) -> Rows:
    """M f / area, for each row."""
    if namespace(space, functions) is np:
        return (
            np.reshape([times_mass(space, row) for row in functions], functions.shape) / space.area
        )
    return lax.map(lambda row: times_mass(space, row), functions) / space.area


def as_functions(space: Operators, forms: Rows) -> Rows:
    """The inverse of `as_forms`. It cannot be differentiated."""
    if namespace(space, forms) is np:
        return (
            np.reshape([substitute(space, space.mass_factor, row) for row in forms], forms.shape)
            * space.area
        )
    return lax.map(lambda row: substitute(space, space.mass_factor, row), forms) * space.area
