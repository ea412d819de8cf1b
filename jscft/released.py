"""The modules that an earlier manual named, under the paths that it gave them."""

import sys
from importlib import import_module

_MOVED = {
    "analysis.page": "plotting.page",
    "analysis.plots": "plotting.plots",
    "geometry.cleanup": "geometry.repair.cleanup",
    "geometry.refine": "geometry.refinement.refine",
    "geometry.remeshing": "geometry.meshing.remeshing",
    "solvers.descent": "solvers.updates.descent",
}


def keep_released_paths() -> None:
    """Make each old path import, and name, the module that holds its contents now."""
    for old, new in _MOVED.items():
        module = sys.modules[f"jscft.{old}"] = import_module(f"jscft.{new}")
        package, name = old.rsplit(".", 1)
        setattr(import_module(f"jscft.{package}"), name, module)
