"""Markers turn an error indicator into the levels by which each cell is refined or coarsened."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from jscft.core.errors import InputError
from jscft.core.limits import require_positive

Indicator = Float[np.ndarray, " cells"]
Levels = Int[np.ndarray, " cells"]

MAX_LEVELS = 3


class Marker(Protocol):
    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        """Levels for `refine`.

        A marker may aim at the indicator `target` in every cell, given that a level divides it by 2**rate.
        """


@dataclass(frozen=True)
class LogMarking:
    """round(log₂(e / (θ·mean e))) levels, or round(log₂(e / (θ·target)) / rate); at most three either way."""

    theta: float = 1.0

    def __post_init__(self) -> None:
        require_positive("Log marking's theta", self.theta)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        indicator = _checked(indicator)
        if target is None:
            if not indicator.any():
                return np.zeros(len(indicator), int)
            target, rate = float(indicator.mean()), 1.0
        require_positive("The marking target", target)
        require_positive("The marking rate", rate)
        with np.errstate(divide="ignore"):  # a cell without error coarsens as far as the cap allows
            levels = np.log2(indicator / (self.theta * target)) / rate
        return np.rint(np.clip(levels, -MAX_LEVELS, MAX_LEVELS)).astype(int)


@dataclass(frozen=True)
class MaximumMarking:
    """One level wherever the indicator reaches `fraction` of its maximum. It has no use for a target."""

    fraction: float

    def __post_init__(self) -> None:
        _require_fraction(self.fraction)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        indicator = _checked(indicator)
        return _reaching(indicator, self.fraction * indicator.max())


@dataclass(frozen=True)
class BulkMarking:
    """L² (Dörfler) marking: one level on the worst cells that hold `fraction` of Σe². It has no use for a target."""

    fraction: float

    def __post_init__(self) -> None:
        _require_fraction(self.fraction)

    def mark(self, indicator: Indicator, target: float | None = None, rate: float = 1.0) -> Levels:
        indicator = _checked(indicator)
        descending = np.sort(indicator)[::-1]
        held = np.cumsum(descending**2)
        return _reaching(indicator, descending[np.searchsorted(held, self.fraction * held[-1])])


def _reaching(indicator: Indicator, threshold: float) -> Levels:
    # Cells that tie but for rounding are marked together, so that a symmetric mesh stays symmetric.
    return (indicator > threshold * (1 - 1e-8)).astype(int)


def _checked(indicator: Indicator) -> Indicator:
    indicator = np.asarray(indicator, float)
    if (
        indicator.ndim != 1
        or not indicator.size
        or not (np.isfinite(indicator) & (indicator >= 0)).all()
    ):
        raise InputError(
            "An error indicator must be one finite, non-negative number for each cell."
        )
    return indicator


def _require_fraction(fraction: float) -> None:
    if not 0 < fraction <= 1:
        raise InputError(f"The marking fraction must be above 0 and at most 1, not {fraction:g}.")
