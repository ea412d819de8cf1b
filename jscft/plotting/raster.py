"""A depth buffer in NumPy: exact occlusion, no seams, and a cost that is linear in triangles and pixels."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from jscft.geometry.lattice import lattice_cells, lattice_points
from jscft.geometry.mesh import Points
from jscft.plotting.camera import Camera, brightness
from jscft.plotting.colours import SCALE
from jscft.plotting.patches import Patches

Corners = Float[np.ndarray, "3 triangles"]
Indices = Int[np.ndarray, " items"]

_BATCH = 8192  # triangles whose pixels fit in the cache
_DEPTHS = 2**30
_EMPTY = -1
_DIMMING = 0.18


class Picture(NamedTuple):
    image: UInt8[np.ndarray, "rows columns 4"]  # the bottom row first
    depths: Float[np.ndarray, "rows columns"]  # towards the viewer, in pixels from `origin`
    origin: Float[np.ndarray, " 3"]  # of the first pixel's centre, in the camera's frame
    pixel: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        left, bottom = self.origin[:2] - self.pixel / 2
        return (
            left,
            left + self.pixel * self.image.shape[1],
            bottom,
            bottom + self.pixel * self.image.shape[0],
        )

    def shows(self, points: Points) -> Bool[np.ndarray, " points"]:
        """Whether nothing hides these points of the surface, given in the camera's frame."""
        x, y, z = ((points - self.origin) / self.pixel).T
        rows, columns = self.depths.shape
        depths = self.depths[
            np.rint(y).astype(int).clip(0, rows - 1), np.rint(x).astype(int).clip(0, columns - 1)
        ]
        return z > depths - 2 - max(rows, columns) / 200


def render(patches: Patches, camera: Camera, pixels: int, edges: bool) -> Picture:
    """An image whose longer side has `pixels`; with `edges`, the cells are outlined."""
    seen = camera.frame @ patches.points.reshape(-1, 3).T
    low, size = seen.min(axis=1), np.ptp(seen, axis=1)
    pixel = size[:2].max() / pixels
    origin = low + np.array([pixel / 2, pixel / 2, 0])
    columns, rows = np.ceil(size[:2] / pixel - 1e-6).astype(int).clip(1)
    # Rounding makes the cells that share a point agree on it to the last bit, so no pixel falls between them.
    screen = np.round((seen - origin[:, None]) / pixel * 256) / 256
    local, (cells, each) = lattice_cells(patches.divisions), patches.points.shape[:2]
    triangles = (each * np.arange(cells)[:, None] + local.T[:, None]).reshape(3, -1)
    front, depths = _nearest(screen, triangles, rows, columns)

    covered = np.flatnonzero(front != _EMPTY)
    visible = np.bincount(front[covered], minlength=1) > 0
    owner, triangles = (
        (np.cumsum(visible) - 1)[front[covered]],
        triangles[:, np.flatnonzero(visible)],
    )
    x, y = screen[0][triangles], screen[1][triangles]
    row, column = np.divmod(covered.astype(np.int32), np.int32(columns))
    dx, dy = (column - x[0][owner]).astype(np.float32), (row - y[0][owner]).astype(np.float32)

    def spread(values: Corners) -> Float[np.ndarray, " pixels"]:
        first, by_x, by_y = (
            part.astype(np.float32)[owner] for part in (values[0], *_slopes(x, y, values))
        )
        return first + by_x * dx + by_y * dy

    shade = np.full(len(covered), 255, np.float32)
    if not camera.flat:
        normals = patches.normals.reshape(-1, 3)[triangles] @ camera.frame.T
        light = brightness(normals * np.sign(normals[..., 2].sum(axis=0))[:, None])
        # Dimming with distance sets a part off from the one behind it.
        shade *= spread(
            light * (1 - _DIMMING * (screen[2].max() - screen[2][triangles]) / pixels).clip(0.7)
        ).clip(0, 1)
    if edges:
        barycentric = lattice_points(patches.divisions).T[:, triangles % each]
        gap = np.min(
            [spread(side / np.hypot(*_slopes(x, y, side))) for side in barycentric], axis=0
        )
        shade *= 1 - 0.6 * (pixels / 1600 + 0.5 - gap).clip(0, 1)
    colours = [spread(values.ravel()[triangles]).clip(0, 1) for values in patches.channels]
    if len(colours) == 1:
        place = (colours[0] * (len(SCALE) - 1) + 0.5).astype(np.intp)
        colours = [primary[place] for primary in SCALE.T.astype(np.float32)]
    image = np.zeros((rows * columns, 4), np.uint8)
    for channel, values in enumerate([*(colour * shade + 0.5 for colour in colours), 255]):
        image[:, channel][covered] = values
    return Picture(image.reshape(rows, columns, 4), depths.reshape(rows, columns), origin, pixel)


def _nearest(
    screen: Float[np.ndarray, "3 points"],
    triangles: Int[np.ndarray, "3 triangles"],
    rows: int,
    columns: int,
) -> tuple[Int[np.ndarray, " pixels"], Float[np.ndarray, " pixels"]]:
    """The triangle in front at each pixel, and its depth."""
    # One integer holds the depth above the triangle's number, so one maximum finds both.
    buffer, quantum = np.full(rows * columns, _EMPTY, np.int64), max(screen[2].max(), 1) / _DEPTHS
    for start in range(0, triangles.shape[1], _BATCH):
        part = triangles[:, start : start + _BATCH]
        part = np.take_along_axis(part, np.argsort(screen[1][part], axis=0), axis=0)
        x, y, z = (coordinate[part] for coordinate in screen)
        by_x, by_y = _slopes(x, y, z / quantum)
        at_origin = z[0] / quantum - by_x * x[0] - by_y * y[0]
        which, row = _ranges(y[0], np.where(np.isfinite(at_origin), y[2], y[0]), rows)
        (x0, x1, x2), (y0, y1, y2) = (
            [corner[which] for corner in coordinate] for coordinate in (x, y)
        )
        lower = row < y1
        xa, ya, xb, yb = (
            np.where(lower, *pair) for pair in ((x0, x1), (y0, y1), (x1, x2), (y1, y2))
        )
        ends = x0 + (x2 - x0) * (row - y0) / (y2 - y0), xa + (xb - xa) * (row - ya) / (yb - ya)
        span, column = _ranges(np.minimum(*ends), np.maximum(*ends), columns)
        depth = (at_origin[which] + by_y[which] * row)[span] + by_x[which][span] * column
        keys = depth.clip(0, _DEPTHS).astype(np.int64) << 32 | (start + which)[span]
        np.maximum.at(buffer, (row * columns)[span] + column, keys)
    return np.where(buffer == _EMPTY, _EMPTY, buffer & 0xFFFFFFFF), (buffer >> 32) * quantum


def _ranges(
    low: Float[np.ndarray, " ranges"], high: Float[np.ndarray, " ranges"], limit: int
) -> tuple[Indices, Indices]:
    """The integers from 0 to `limit` − 1 in each [low, high): the range that holds each, and its value."""
    first, last = (np.ceil(end).clip(0, limit).astype(np.intp) for end in (low, high))
    counts = last - first
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (last - np.cumsum(counts))[which]


def _slopes(x: Corners, y: Corners, values: Corners) -> Float[np.ndarray, "2 triangles"]:
    """The gradient on the screen; NaN for a triangle seen edge on."""
    (x1, x2), (y1, y2), (v1, v2) = x[1:] - x[0], y[1:] - y[0], values[1:] - values[0]
    area = x1 * y2 - x2 * y1
    return np.stack([v1 * y2 - v2 * y1, v2 * x1 - v1 * x2]) / np.where(area == 0, np.nan, area)
