"""Interpolation and Clenshaw–Curtis integration on the Chebyshev–Lobatto nodes of [0, 1]."""

from functools import cache

import numpy as np
from jaxtyping import Float
from numpy.polynomial.chebyshev import chebint, chebpts2, chebvander


def nodes(intervals: int) -> Float[np.ndarray, " nodes"]:
    """sₙ = (1 − cos(πn / intervals)) / 2, ascending from 0 to 1."""
    return (chebpts2(intervals + 1) + 1) / 2


def interpolation(
    intervals: int, times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "times nodes"]:
    """The map from values at the nodes to their polynomial's values at these times."""
    return chebvander(2 * times - 1, intervals) @ _to_coefficients(intervals)


@cache
def interval_integrals(intervals: int) -> Float[np.ndarray, "intervals nodes"]:
    """Row n integrates the polynomial through the nodes from node n to node n + 1.

    The rows sum to the Clenshaw–Curtis weights.
    """
    to_primitive = chebint(_to_coefficients(intervals))
    primitive_at_nodes = chebvander(chebpts2(intervals + 1), intervals + 1) @ to_primitive
    return np.diff(primitive_at_nodes, axis=0) / 2


@cache
def _to_coefficients(intervals: int) -> Float[np.ndarray, "nodes nodes"]:
    """The map from values at the nodes to the coefficients of their Chebyshev series."""
    return np.linalg.inv(chebvander(chebpts2(intervals + 1), intervals))
