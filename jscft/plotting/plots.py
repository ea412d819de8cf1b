"""Pictures of densities, meshes and convergence. Each function draws into `ax` if given, and returns the figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.analysis.densities import checked, warning
from jscft.analysis.pattern import find_pattern
from jscft.core.errors import InputError
from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh
from jscft.plotting.camera import choose_camera
from jscft.plotting.patches import choose_divisions, density_patches, mesh_patches
from jscft.plotting.raster import render

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jscft.solvers.solution import Solution

_PIXELS = 900
_TRIANGLE = 7  # pixels along the longest side of a drawn triangle


def plot(
    solution: "Solution",
    *,
    mesh: bool = False,
    defects: bool = False,
    view: tuple[float, float] | None = None,
    title: str | None = None,
    key: bool = True,
    pixels: int = _PIXELS,
    ax: "Axes | None" = None,
) -> "Figure":
    """The densities on the surface, with the cells' edges if `mesh` and the spots' charges if `defects`.

    `view` is (elevation, azimuth) in degrees, `key` the colour bar or legend, and `pixels` the image's longer side.
    """
    return plot_densities(
        solution.space,
        solution.densities,
        solution.problem.mixture.monomers,
        mesh=mesh,
        defects=defects,
        view=view,
        title=title,
        key=key,
        pixels=pixels,
        note=warning(solution),
        ax=ax,
    )


def plot_densities(
    space: Space,
    densities: Float[ArrayLike, "monomers dofs"],
    monomers: Sequence[str] = ("A", "B"),
    *,
    mesh: bool = False,
    defects: bool = False,
    view: tuple[float, float] | None = None,
    title: str | None = None,
    key: bool = True,
    pixels: int = _PIXELS,
    note: str = "",
    ax: "Axes | None" = None,
) -> "Figure":
    """As `plot`, for any densities. `note` is a warning to print on the picture."""
    from jscft.plotting import figure

    _require_pixels(pixels)
    space, values = space.on_host(), checked(densities, monomers, space.dofs)
    camera = choose_camera(space.mesh, view)
    patches = density_patches(
        space, values, monomers, choose_divisions(space, pixels / _TRIANGLE, pixels**2 // 6)
    )
    picture = render(patches, camera, pixels, mesh)
    ax = figure.show(picture, camera, ax, title, key)
    if key:
        figure.add_key(ax, monomers)
    if not np.isfinite(values).all():
        note = note or "densities not finite"
    elif defects:
        figure.mark_defects(ax, picture, camera, find_pattern(space, values, monomers))
    if note:
        figure.warn(ax, note)
    return figure.root(ax)


def plot_mesh(
    mesh: Mesh,
    *,
    view: tuple[float, float] | None = None,
    title: str | None = None,
    pixels: int = _PIXELS,
    ax: "Axes | None" = None,
) -> "Figure":
    """The flat triangles of a mesh."""
    from jscft.plotting import figure

    _require_pixels(pixels)
    camera = choose_camera(mesh, view)
    return figure.root(
        figure.show(render(mesh_patches(mesh), camera, pixels, True), camera, ax, title, False)
    )


def plot_history(solution: "Solution", *, ax: "Axes | None" = None) -> "Figure":
    """The residual, and the distance of H from its last value, against evaluations. Dotted lines mark new meshes."""
    from jscft.plotting import figure

    history = solution.history
    if history is None:
        raise InputError(
            "This solution has no history, as it was made under jit or vmap. Call solve outside them."
        )
    ax = ax or figure.new_axes((4.8, 3.3), (0.13, 0.15, 0.83, 0.8))
    evaluations, energies = history["evaluations"], history["H"]
    last = energies[np.isfinite(energies)][-1:]
    curves = {"residual": history["residual"], "|H − last H|": abs(energies - last.sum())}
    ax.set_yscale("log")
    for label, values in curves.items():
        shown = np.isfinite(values) & (values > 0)
        ax.plot(evaluations[shown], values[shown], ".-", markersize=3, linewidth=1, label=label)
    for index, at in enumerate(evaluations[1:][np.diff(history["dofs"]) != 0]):
        ax.axvline(
            at, color="0.5", linestyle=":", linewidth=0.8, label=None if index else "new mesh"
        )
    ax.set_xlabel("evaluations")
    ax.locator_params(axis="x", integer=True)
    ax.grid(color="0.92")
    ax.legend(frameon=False, loc="upper right")
    if note := warning(solution):
        figure.warn(ax, note)
    return figure.root(ax)


def _require_pixels(pixels: int) -> None:
    if not (isinstance(pixels, int | np.integer) and 16 <= pixels <= 8000):
        raise InputError(f"pixels must be a whole number from 16 to 8000, not {pixels}.")
