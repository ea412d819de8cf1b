"""The colours of densities, shared by pictures and pages."""

import colorsys
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jscft.theory.mixture import index_of_a

Colours = Float[np.ndarray, "colours 3"]  # red, green and blue, from 0 to 1

# Blue through cream to red: the interface is the lightest line, and the ends differ to
# colour-blind eyes too.
_ANCHORS = [[38, 84, 158], [108, 164, 208], [246, 240, 222], [238, 142, 88], [186, 36, 44]]
_MONOMERS = [[205, 50, 45], [45, 105, 185], [245, 205, 70], [40, 160, 125], [160, 100, 190]]
_LEAST_WEIGHT = 1e-12  # gives a colour where every density is zero


def _scale_through(anchors: Float[np.ndarray, "anchors 3"]) -> Colours:
    places = np.linspace(0, len(anchors) - 1, 256)
    primaries = [np.interp(places, range(len(anchors)), primary) for primary in anchors.T]
    return np.stack(primaries, axis=1)


SCALE = _scale_through(np.array(_ANCHORS) / 255)  # for densities from 0 to 1


def uses_scale(monomers: Sequence[str]) -> bool:
    """Whether one density, shown on `SCALE`, tells all. Otherwise each monomer has a colour."""
    return len(monomers) <= 2


def monomer_colours(count: int) -> Colours:
    """A distinct colour for each of so many monomers."""
    if count <= len(_MONOMERS):
        return np.array(_MONOMERS[:count]) / 255
    # Neighbouring hues alternate between light and dark.
    values = [0.9 - 0.25 * (index % 2) for index in range(count)]
    return np.array([colorsys.hsv_to_rgb(i / count, 0.7, value) for i, value in enumerate(values)])


def channels(
    densities: Float[np.ndarray, "monomers *at"], monomers: Sequence[str]
) -> Float[np.ndarray, "channels *at"]:
    """Numbers from 0 to 1: a place on `SCALE` if that is used, and else red, green and blue."""
    densities = np.nan_to_num(densities).clip(0, 1)
    if uses_scale(monomers):
        return densities[[index_of_a(monomers)]]
    # Squares keep a majority's colour clear; a plain average of three colours is mud.
    weights = densities**2 + _LEAST_WEIGHT
    return np.tensordot(monomer_colours(len(monomers)).T, weights / weights.sum(axis=0), 1)
