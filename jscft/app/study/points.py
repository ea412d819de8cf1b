"""The points of a sweep, and the names under which their results are kept."""

import itertools
import json
import re
from typing import Any, NamedTuple

from jscft.app.case.inputs import Inputs, digest, portable
from jscft.app.case.model import Case, naming
from jscft.app.case.sweep_table import value_at
from jscft.app.case.values import shown
from jscft.core.errors import InputError

SEED = "initial.seed"


class Point(NamedTuple):
    values: dict[str, Any]  # of the swept keys
    case: Case

    def name(self, inputs: Inputs, after: str) -> str:
        """A folder's name. It changes with anything that the result depends on, the point it goes on from included."""
        tables = portable(self.case, inputs.mesh_digest, inputs.start_digest)
        numbers = [
            f"{key.split('.')[-1]}={value:g}"
            for key, value in self.values.items()
            if is_number(value)
        ]
        label = re.sub(r"[^A-Za-z0-9_.=+-]", "_", "_".join(numbers))[:60]
        return (
            f"{label}_{digest(json.dumps([tables, after], sort_keys=True).encode())[:12]}".lstrip(
                "_"
            )
        )


def plan(case: Case) -> list[list[Point]]:
    """A line for each point of the grid, holding the followed values in order. Every point is checked here."""
    if case.sweep is None or not case.sweep.axes:
        raise InputError(
            'The case has nothing to sweep. Add a table [sweep] with grid = { "polymer.f" = [0.2, 0.3] }.'
        )
    follow, grid, base = case.sweep.follow, case.sweep.grid, case.with_values({"sweep": None})
    steps = [{follow.key: value} for value in follow.values] if follow else [{}]
    corners = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return [[_point(base, corner | step) for step in steps] for corner in corners]


def _point(base: Case, values: dict[str, Any]) -> Point:
    with naming(f"sweep, at {describe(values)}"):
        case = base.with_values(values)
    tables = case.as_dict()
    return Point({key: value_at(tables, key) for key in values}, case)


def describe(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def halfway(first: Any, second: Any) -> Any:
    """The mean of two values, or of all the real numbers in two alike. `None` if they differ in anything else."""
    if first == second:
        return first
    if isinstance(first, float) and isinstance(second, float):
        return (first + second) / 2
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        means = halfway(list(first.values()), [second[key] for key in first])
        return means and dict(zip(first, means, strict=True))
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        means = [halfway(*pair) for pair in zip(first, second, strict=True)]
        return None if None in means else means
    return None
