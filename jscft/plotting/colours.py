"""The colours of densities, shared by pictures and pages."""

import colorsys
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jscft.analysis.densities import leading

Colours = Float[np.ndarray, "colours 3"]

# Blue through cream to red: the interface is the lightest line, and the ends differ to colour-blind eyes too.
_ANCHORS = (
    np.array([[38, 84, 158], [108, 164, 208], [246, 240, 222], [238, 142, 88], [186, 36, 44]]) / 255
)
_MONOMERS = (
    np.array([[205, 50, 45], [45, 105, 185], [245, 205, 70], [40, 160, 125], [160, 100, 190]]) / 255
)

SCALE: Colours = np.stack(
    [np.interp(np.linspace(0, 4, 256), range(5), anchors) for anchors in _ANCHORS.T], axis=1
)


def monomer_colours(count: int) -> Colours:
    if count <= len(_MONOMERS):
        return _MONOMERS[:count]
    return np.array(
        [
            colorsys.hsv_to_rgb(index / count, 0.7, 0.9 - 0.25 * (index % 2))
            for index in range(count)
        ]
    )


def channels(
    densities: Float[np.ndarray, "monomers *at"], monomers: Sequence[str]
) -> Float[np.ndarray, "channels *at"]:
    """Numbers from 0 to 1: a place on `SCALE` for up to two monomers, and red, green and blue for more."""
    densities = np.nan_to_num(densities).clip(0, 1)
    if len(monomers) <= 2:
        return densities[[leading(monomers)]]
    # Squares keep a majority's colour clear; a plain average of three colours is mud.
    weights = densities**2 + 1e-12
    return np.tensordot(monomer_colours(len(monomers)).T, weights / weights.sum(axis=0), 1)
