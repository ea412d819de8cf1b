"""Interpolation and Clenshaw–Curtis integration on the Chebyshev–Lobatto nodes of [0, 1]."""

from functools import cache

import numpy as np
from jaxtyping import Float
from numpy.polynomial.chebyshev import chebint, chebpts2, chebvander


def nodes(intervals: int) -> Float[np.ndarray, " nodes"]:
    return (chebpts2(intervals + 1) + 1) / 2


def interpolation(
    intervals: int, times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "times nodes"]:
    return chebvander(2 * times - 1, intervals) @ _coefficients(intervals)


@cache
def interval_integrals(intervals: int) -> Float[np.ndarray, "intervals nodes"]:
    """Row n integrates the interpolant from node n to node n + 1; the rows sum to the Clenshaw–Curtis weights."""
    primitive = chebvander(chebpts2(intervals + 1), intervals + 1) @ chebint(
        _coefficients(intervals)
    )
    return np.diff(primitive, axis=0) / 2


@cache
def _coefficients(intervals: int) -> Float[np.ndarray, "nodes nodes"]:
    return np.linalg.inv(chebvander(chebpts2(intervals + 1), intervals))
