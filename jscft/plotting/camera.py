"""Where a surface is seen from, and how it is lit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh
from jscft.geometry.vectors import unit

LIGHT = unit(np.array([-0.3, 0.4, 0.87]))  # from the viewer's upper left
AMBIENT = 0.52


class Camera(NamedTuple):
    frame: Float[np.ndarray, "3 3"]  # its rows point right, up and at the viewer
    flat: bool  # the surface is a plane seen face on, which needs no light


def choose_camera(mesh: Mesh, view: tuple[float, float] | None = None) -> Camera:
    """`view` is (elevation, azimuth) in degrees, about the z axis. Without it the surface's proportions decide."""
    if view is not None:
        if np.shape(view) != (2,) or not np.isfinite(view).all():
            raise InputError(
                f"The view must be two finite angles in degrees, (elevation, azimuth), not {view}."
            )
        return Camera(_frame(*view), False)
    spread = np.cov(
        mesh.vertices[mesh.cells].reshape(-1, 3).T, aweights=mesh.cell_areas.repeat(3), ddof=0
    )
    (thin, middle, long), axes = np.linalg.eigh(spread)
    flat, oblate = thin < 1e-12 * long, thin < 0.25 * middle
    up = (
        _positive(axes[:, 0])
        if flat or oblate or (long > 2 * middle and abs(axes[2, 2]) > 0.7)
        else np.eye(3)[2]
    )
    # Principal axes are arbitrary where spreads are equal, so the coordinate axes serve unless one is clearly longest.
    right = (
        _positive(axes[:, 2])
        if long > 2 * middle and not flat
        else np.eye(3)[int(abs(up[0]) > 0.9)]
    )
    right = unit(right - (right @ up) * up)
    upright = np.stack([right, np.cross(up, right), up])
    if flat:
        return Camera(upright, True)
    return Camera(_frame(48 if oblate else 27 if mesh.on_rim.any() else 22, -66) @ upright, False)


def brightness(normals: Float[np.ndarray, "*at 3"]) -> Float[np.ndarray, "*at"]:
    """For unit normals that face the viewer, in the camera's frame."""
    return AMBIENT + (1 - AMBIENT) * (normals @ LIGHT.astype(normals.dtype)).clip(0)


def _positive(axis: Float[np.ndarray, " 3"]) -> Float[np.ndarray, " 3"]:
    return axis * np.sign(axis[abs(axis).argmax()])


def _frame(elevation: float, azimuth: float) -> Float[np.ndarray, "3 3"]:
    height, turn = np.radians([elevation, azimuth])
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    out = np.array([np.cos(height) * np.cos(turn), np.cos(height) * np.sin(turn), np.sin(height)])
    return np.stack([right, np.cross(out, right), out])
