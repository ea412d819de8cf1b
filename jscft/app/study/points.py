"""The points of a sweep, and the names under which their results are kept."""

import itertools
import json
import re
from typing import Any, NamedTuple

from jscft.app.case.inputs import Inputs, digest, portable
from jscft.app.case.keys import value_at
from jscft.app.case.model import Case
from jscft.app.case.wording import naming, shown
from jscft.core.errors import InputError

SEED = "initial.seed"

# Of a folder's name
_LABEL_LENGTH = 60
_HASH_DIGITS = 12


class Point(NamedTuple):
    """One run of a sweep: the `values` of the swept keys, and the `case` that has them."""

    values: dict[str, Any]
    case: Case

    def name(self, inputs: Inputs, after: str) -> str:
        """The name of its folder: the swept numbers, then a hash of all that the result needs.

        That includes `after`, the name of the point from which it goes on.
        """
        tables = portable(self.case, inputs.mesh_digest, inputs.start_digest)
        content = json.dumps([tables, after], sort_keys=True)
        return f"{self._label()}_{digest(content.encode())[:_HASH_DIGITS]}".lstrip("_")

    def _label(self) -> str:
        numbers = [
            f"{key.split('.')[-1]}={value:g}"
            for key, value in self.values.items()
            if is_number(value)
        ]
        return re.sub(r"[^A-Za-z0-9_.=+-]", "_", "_".join(numbers))[:_LABEL_LENGTH]


def plan(case: Case) -> list[list[Point]]:
    """For each combination of the grid, its followed values in order. Every point is checked."""
    if case.sweep is None or not case.sweep.axes:
        raise InputError(
            "The case has nothing to sweep. "
            'Add a table [sweep] with grid = { "polymer.f" = [0.2, 0.3] }.'
        )
    follow = case.sweep.follow
    grid = case.sweep.grid
    base = case.with_values({"sweep": None})
    steps = [{follow.key: value} for value in follow.values] if follow else [{}]
    lines = []
    for combination in itertools.product(*grid.values()):
        fixed = dict(zip(grid, combination, strict=True))
        lines.append([_point(base, fixed | step) for step in steps])
    return lines


def _point(base: Case, values: dict[str, Any]) -> Point:
    """Its values are those that the case has read: 0.25, where the sweep has "1/4"."""
    with naming(f"sweep, at {describe(values)}"):
        case = base.with_values(values)
    tables = case.as_dict()
    return Point({key: value_at(tables, key) for key in values}, case)


def describe(values: dict[str, Any]) -> str:
    """The values as text, such as "polymer.f = 0.2, initial.seed = 1"."""
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def is_number(value: Any) -> bool:
    """Whether a value is a number, which true and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def halfway(first: Any, second: Any) -> Any:
    """The mean of two real numbers, or of all those in two tables or lists.

    It is `None` if the two differ in anything but real numbers.
    """
    if first == second:
        return first
    if isinstance(first, float) and isinstance(second, float):
        return (first + second) / 2
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        table = {key: halfway(first[key], second[key]) for key in first}
        return None if None in table.values() else table
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        items = [halfway(one, other) for one, other in zip(first, second, strict=True)]
        return None if None in items else items
    return None
