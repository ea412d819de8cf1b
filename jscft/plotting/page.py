"""A web page that shows a solution and turns it, with no network and no graphics card."""

import base64
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Float, Shaped

from jscft.analysis.densities import checked, leading, warning
from jscft.fem.space import Space
from jscft.geometry.lattice import lattice_cells
from jscft.plotting.camera import AMBIENT, LIGHT, choose_camera
from jscft.plotting.colours import SCALE, monomer_colours
from jscft.plotting.patches import choose_divisions, density_patches

if TYPE_CHECKING:
    from jscft.solvers.solution import Solution

_ACROSS = 100  # triangles that span the surface
_BUDGET = 100_000  # triangles that a browser redraws without a stutter


def view_html(solution: "Solution", title: str = "jscft") -> str:
    """A whole HTML document, in ASCII. Drag to turn the surface, scroll to zoom."""
    monomers = solution.problem.mixture.monomers
    return densities_html(
        solution.space, solution.densities, monomers, title=title, note=warning(solution)
    )


def densities_html(
    space: Space,
    densities: Float[ArrayLike, "monomers dofs"],
    monomers: Sequence[str] = ("A", "B"),
    *,
    title: str = "jscft",
    note: str = "",
) -> str:
    """As `view_html`, for any densities. `note` is a warning to print on the page."""
    space, values = space.on_host(), checked(densities, monomers, space.dofs)
    patches = density_patches(space, values, monomers, choose_divisions(space, _ACROSS, _BUDGET))
    points = patches.points - (space.nodes.min(axis=0) + space.nodes.max(axis=0)) / 2
    scene = {
        "points": _packed(points * (32767 / np.linalg.norm(points, axis=-1).max()), "<i2"),
        "normals": _packed(127 * patches.normals, "i1"),
        "channels": _packed(255 * np.moveaxis(patches.channels, 0, -1), "u1"),
        "scale": _packed(255 * SCALE, "u1"),
        "triangles": lattice_cells(patches.divisions).ravel().tolist(),
        "pointsPerCell": points.shape[1],
        "frame": choose_camera(space.mesh).frame.tolist(),
        "light": LIGHT.tolist(),
        "ambient": AMBIENT,
    }
    folder = files(__package__)
    page = Template((folder / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        note=html.escape(note),
        key=_key(monomers),
        scene=json.dumps(scene),
        script=(folder / "page.js").read_text("utf-8"),
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _key(monomers: Sequence[str]) -> str:
    if len(monomers) <= 2:
        stops = ", ".join(map(_css, SCALE[::15]))
        bar = f'<i style="width: 10em; background: linear-gradient(to right, {stops})"></i>'
        return f"density of {html.escape(monomers[leading(monomers)])}: 0 {bar} 1"
    pairs = zip(monomers, monomer_colours(len(monomers)), strict=True)
    return " ".join(
        f'<i style="background: {_css(colour)}"></i> {html.escape(name)}' for name, colour in pairs
    )


def _css(colour: Float[np.ndarray, " 3"]) -> str:
    return "#" + np.rint(255 * colour).astype(np.uint8).tobytes().hex()


def _packed(values: Shaped[np.ndarray, "*shape"], dtype: str) -> str:
    return base64.b64encode(np.rint(values).astype(dtype).tobytes()).decode()
