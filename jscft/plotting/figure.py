"""Matplotlib's side of the pictures. It is slow to import, so `plots` imports this module only when it draws."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text

from jscft.analysis.densities import leading
from jscft.analysis.pattern import Pattern
from jscft.plotting.camera import Camera
from jscft.plotting.colours import SCALE, monomer_colours
from jscft.plotting.raster import Picture

DPI = 200
_SMALL = 8  # points


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def new_axes(size: tuple[float, float], box: tuple[float, float, float, float]) -> Axes:
    """Inches, and fractions of them. A layout engine would draw everything twice."""
    figure = NotebookFigure(figsize=size, dpi=DPI)
    FigureCanvasAgg(figure)
    return figure.add_axes(box)


def root(ax: Axes) -> Figure:
    return ax.figure.figure


def show(picture: Picture, camera: Camera, ax: Axes | None, title: str | None, key: bool) -> Axes:
    """A picture at true proportions. A plane z = constant gets axes in Rg."""
    ruled = camera.flat and np.allclose(camera.frame, np.eye(3))
    if ax is None:
        rows, columns = picture.depths.shape
        width, height = 3.5 * columns / max(rows, columns), 3.5 * rows / max(rows, columns)
        left, right, bottom, top = (
            0.6 if ruled else 0.15,
            0.85 if key else 0.15,
            0.5 if ruled else 0.15,
            0.35,
        )
        size = max(width, 2) + left + right, max(height, 1.6) + bottom + top
        box = (
            left / size[0],
            bottom / size[1],
            1 - (left + right) / size[0],
            1 - (bottom + top) / size[1],
        )
        ax = new_axes(size, box)
    ax.imshow(
        picture.image,
        origin="lower",
        extent=picture.extent,
        interpolation="hanning",
        aspect="equal",
    )
    if ruled:
        ax.set_xlabel("x / Rg", size=_SMALL)
        ax.set_ylabel("y / Rg", size=_SMALL)
        ax.tick_params(labelsize=_SMALL)
    else:
        ax.set_axis_off()
    if title:
        _literal(ax.set_title(title, size=10, y=1))
    return ax


def add_key(ax: Axes, monomers: Sequence[str]) -> None:
    """A colour bar, or a legend for more than two monomers."""
    if len(monomers) <= 2:
        left, right, bottom, top = ax.images[-1].get_extent()
        unit = max(1, (top - bottom) / (right - left))
        tall = max(0.7, 0.4 * (right - left) / (top - bottom))
        place = ax.inset_axes((1 + 0.05 * unit, (1 - tall) / 2, 0.035 * unit, tall))
        bar = ax.figure.colorbar(
            ScalarMappable(Normalize(0, 1), ListedColormap(SCALE)), place, ticks=[0, 0.5, 1]
        )
        place.tick_params(labelsize=_SMALL)
        bar.set_label(
            f"density of {monomers[leading(monomers)]}", size=_SMALL, parse_math=False, usetex=False
        )
        return
    patches = [Patch(color=tuple(colour)) for colour in monomer_colours(len(monomers))]
    legend = ax.legend(
        patches,
        ["?"] * len(patches),  # matplotlib would hide a name that starts with an underscore
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=min(_SMALL, 150 / len(patches)),
        handlelength=1,
    )
    for text, name in zip(legend.get_texts(), monomers, strict=True):
        _literal(text).set_text(name)


def mark_defects(ax: Axes, picture: Picture, camera: Camera, pattern: Pattern) -> None:
    """The charge of every visible spot that has one, away from the rim."""
    if pattern.cells is None:
        return
    points, charges = pattern.sites.centres @ camera.frame.T, pattern.cells.charges
    marked = picture.shows(points) & (charges != 0) & ~pattern.cells.at_rim
    size = float(np.clip(70 / np.sqrt(len(points)), 3, _SMALL))
    for (x, y, _), charge in zip(points[marked], charges[marked], strict=True):
        paper, ink = ("white", "black") if charge > 0 else ("black", "white")
        disc = {
            "boxstyle": "circle,pad=0.15",
            "facecolor": paper,
            "edgecolor": ink,
            "linewidth": 0.4,
        }
        ax.text(
            x,
            y,
            f"{charge:+d}".replace("-", "−"),
            size=size,
            color=ink,
            ha="center",
            va="center",
            bbox=disc,
        )


def warn(ax: Axes, message: str) -> None:
    frame = {"facecolor": "white", "edgecolor": "firebrick", "boxstyle": "round", "alpha": 0.9}
    ax.text(
        0.5,
        0.03,
        message,
        transform=ax.transAxes,
        size=_SMALL,
        color="firebrick",
        ha="center",
        bbox=frame,
    )


def _literal(text: Text) -> Text:
    text.set(parse_math=False, usetex=False)
    return text
