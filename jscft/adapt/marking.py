"""Markers turn an error indicator into the levels by which each cell is refined or coarsened."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import families

Indicator = Float[np.ndarray, " cells"]
Levels = Int[np.ndarray, " cells"]

MAX_LEVELS = 3
_TIE = 1e-8  # the relative difference within which two indicators are equal but for rounding


class Marker(Protocol):
    """What `solve_adaptive` asks of its `marker`. Any object with this method will do."""

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        """Choose how far to refine or coarsen each cell.

        `solve_adaptive` calls this dozens of times for each mesh, in search of the target that
        meets its tolerance. So it should be cheap, and keep no state.

        Args:
            indicator: How much each cell needs refining, of shape (cells,).
            target: The indicator to aim at in every cell, if there is one. A marker may ignore it.
            rate: One level divides a cell's indicator by 2**rate.

        Returns:
            Integers for `refine`, of shape (cells,). A cell at n > 0 is quartered n times, one at 0
            is kept, and one at n < 0 merges with its siblings up to −n times.
        """


@dataclass(frozen=True)
class LogMarking:
    """Refines and coarsens each cell by the logarithm of its indicator. The default marker.

    It changes a cell by up to three levels at once, so it needs far fewer passes than the others.

    Args:
        theta: θ, the factor on the indicator that is aimed at. Without a target, a smaller θ
            refines more cells.

    Raises:
        InputError: If `theta` is not positive.

    Example:
        >>> js.LogMarking().mark(np.array([0.25, 0.5, 1.0, 2.25])).tolist()
        [-2, -1, 0, 1]

    References:
        Jiang, Wang, Liu and Wei, *An adaptive high-order surface finite element method for
        polymeric self-consistent field theory on general curved surfaces*.
    """

    theta: float = 1.0

    def __post_init__(self) -> None:
        require_positive("Log marking's theta", self.theta)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        """round(log₂(e / (θ·target)) / rate) levels, but at most three either way.

        Args:
            indicator: e, of shape (cells,).
            target: The indicator to aim at. Without one, it is the mean of e, and the rate is 1.
            rate: One level divides a cell's indicator by 2**rate.

        Returns:
            Levels for `refine`, of shape (cells,).

        Raises:
            InputError: If an indicator is negative or not finite, or the target or the rate is not
                positive.
        """
        indicator = _checked(indicator)
        if target is None:
            if not indicator.any():
                return np.zeros(len(indicator), int)
            target = float(indicator.mean())
            rate = 1.0
        require_positive("The marking target", target)
        require_positive("The marking rate", rate)
        with np.errstate(divide="ignore"):  # a cell without error coarsens as far as the cap allows
            levels = np.log2(indicator / (self.theta * target)) / rate
        return np.rint(np.clip(levels, -MAX_LEVELS, MAX_LEVELS)).astype(int)


@dataclass(frozen=True)
class MaximumMarking:
    """Refines by one level wherever the indicator reaches a fraction of its maximum.

    It never coarsens, and marks cells that tie together.

    Args:
        fraction: Of the largest indicator. A smaller one refines more cells.

    Raises:
        InputError: Unless 0 < `fraction` ≤ 1.

    Example:
        >>> js.MaximumMarking(0.5).mark(np.array([1.0, 2.0, 3.0, 4.0])).tolist()
        [0, 1, 1, 1]
    """

    fraction: float

    def __post_init__(self) -> None:
        _require_fraction(self.fraction)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        """1 where e ≥ fraction · max e, and 0 elsewhere.

        Args:
            indicator: e, of shape (cells,).
            target: Ignored.
            rate: Ignored.

        Returns:
            Levels for `refine`, of shape (cells,).

        Raises:
            InputError: If an indicator is negative or not finite.
        """
        indicator = _checked(indicator)
        return _one_level_from(self.fraction * indicator.max(), indicator)


@dataclass(frozen=True)
class BulkMarking:
    """Refines by one level the fewest cells that hold a fraction of the squared indicators.

    This is L², or Dörfler, marking. It never coarsens, and marks cells that tie together.

    Args:
        fraction: Of Σe², for the indicators e. A larger one refines more cells.

    Raises:
        InputError: Unless 0 < `fraction` ≤ 1.

    Example:
        >>> js.BulkMarking(0.8).mark(np.array([1.0, 2.0, 3.0, 4.0])).tolist()
        [0, 0, 1, 1]

    References:
        Dörfler, *A convergent adaptive algorithm for Poisson's equation*, SIAM Journal on Numerical
        Analysis (1996).
    """

    fraction: float

    def __post_init__(self) -> None:
        _require_fraction(self.fraction)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        """1 on the worst cells that together hold `fraction` of Σe², and 0 elsewhere.

        Args:
            indicator: e, of shape (cells,).
            target: Ignored.
            rate: Ignored.

        Returns:
            Levels for `refine`, of shape (cells,).

        Raises:
            InputError: If an indicator is negative or not finite.
        """
        indicator = _checked(indicator)
        descending = np.sort(indicator)[::-1]
        running_sums = np.cumsum(descending**2)
        last_needed = np.searchsorted(running_sums, self.fraction * running_sums[-1])
        return _one_level_from(descending[last_needed], indicator)


def summed_by_family(mesh: Mesh, indicator: Indicator) -> Indicator:
    """Give each green cell the sum over the triangle it was cut from, which is what is refined."""
    family = families(mesh)
    return np.bincount(family, indicator)[family]


def _one_level_from(threshold: float, indicator: Indicator) -> Levels:
    # Cells that tie are marked together, so that a symmetric mesh stays symmetric.
    return (indicator > threshold * (1 - _TIE)).astype(int)


def _checked(indicator: Indicator) -> Indicator:
    indicator = np.asarray(indicator, float)
    is_row = indicator.ndim == 1 and indicator.size > 0
    if not (is_row and np.isfinite(indicator).all() and (indicator >= 0).all()):
        raise InputError(
            "An error indicator must be one finite, non-negative number for each cell."
        )
    return indicator


def _require_fraction(fraction: float) -> None:
    if not 0 < fraction <= 1:
        raise InputError(f"The marking fraction must be above 0 and at most 1, not {fraction:g}.")
