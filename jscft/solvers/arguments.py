"""What a solve may be given, and what to say when it is given something else."""

from typing import Any

import numpy as np

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_count, require_positive
from jscft.solvers.solution import Solution
from jscft.solvers.step import Settings
from jscft.solvers.stopping import SmallResidual, Stop
from jscft.solvers.updates.auto import Auto
from jscft.solvers.updates.optax_update import Optax
from jscft.solvers.updates.update import Update
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem, require_problem
from jscft.theory.propagation import paths_fit

# The contour's tolerance is the residual's, within these.
TIGHTEST_CONTOUR = 1e-12  # rounding allows no less
_LOOSEST_CONTOUR = 1e-6


def checked_settings(
    update: Update | None, stop: Stop | None, tolerance: float, max_evaluations: int
) -> Settings:
    """The arguments of `solve`, with their defaults."""
    require_positive("The tolerance", tolerance)
    require_count("max_evaluations", max_evaluations, 1, 10**9)
    return Settings(
        update=_checked_update(update),
        stop=_checked_stop(stop),
        tolerance=np.asarray(tolerance, float),
        max_evaluations=np.asarray(max_evaluations),
        contour_tolerance=np.asarray(np.clip(tolerance, TIGHTEST_CONTOUR, _LOOSEST_CONTOUR)),
    )


def checked_start(problem: Problem, fields: Fields | Solution) -> Fields:
    """The fields as 64-bit arrays, if a solve can start from them."""
    require_problem(problem, "solve")
    fields = Fields(*map(as_floats, _fields_in(fields)))
    if not is_traced(fields) and not all(np.isfinite(field).all() for field in fields):
        raise InputError("The starting fields are not finite everywhere.")
    problem.require_fit(fields)
    if not paths_fit(problem):
        raise InputError(
            "The propagators do not fit in memory. Take fewer contour steps, use the rational "
            "sweep, or raise the mesh size."
        )
    return fields


def _fields_in(start: Any) -> Any:
    start = getattr(start, "solution", start)  # what `run` and `load` return holds one
    if isinstance(start, Solution):
        return start.fields
    if isinstance(start, str) or not hasattr(start, "__len__") or len(start) != 2:
        raise InputError(
            f"The start must be Fields or a Solution, not a {type(start).__name__}. Make one with "
            "js.starts.random(problem), or another function of js.starts."
        )
    return start


def _checked_update(update: Any) -> Update:
    if update is None:
        return Auto()
    if isinstance(update, type | str):
        raise InputError(
            "The update must be an object such as js.Auto(), js.Anderson() or js.Newton(), "
            f"with its parentheses, not {_named(update)}."
        )
    if isinstance(update, Update):
        return update
    if isinstance(update, tuple) and hasattr(update, "init") and hasattr(update, "update"):
        return Optax(update)
    if not all(hasattr(update, name) for name in ("init", "update", "diverged", "products")):
        raise InputError(
            "The update must be an object such as js.Auto() or js.Optax(optax.adam(0.1)), "
            f"not {_named(update)}. The tolerance is given by name: tolerance=1e-6."
        )
    return update


def _checked_stop(stop: Any) -> Stop:
    if stop is None:
        return SmallResidual()
    if isinstance(stop, type) or not hasattr(stop, "measure"):
        raise InputError(
            f"`stop` must be js.SmallResidual() or js.SmallEnergyChange(), not {_named(stop)}."
        )
    return stop


def _named(value: Any) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__}"
    return repr(value[:40]) if isinstance(value, str) else f"a {type(value).__name__}"
