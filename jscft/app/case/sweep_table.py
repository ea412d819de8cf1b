"""The [sweep] table, and the dotted keys by which it reaches into a case."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from jscft.app.case.values import KeyFault, Table, shown, spelt
from jscft.core.errors import InputError

MAX_POINTS = 10_000


def dotted(key: Any) -> str:
    """The key with its table and its name respelt. What follows them may be a monomer's name, and stays."""
    parts = (
        [part.strip() for part in key.replace("[", ".").replace("]", "").split(".")]
        if isinstance(key, str)
        else []
    )
    if len(parts) < 2 or not all(parts) or spelt(parts[0]) == "sweep":
        raise InputError(
            f'{shown(key)} must name a table and a key in it, as "polymer.chi_n" does.'
        )
    return ".".join([*map(spelt, parts[:2]), *parts[2:]])


def flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def with_value(data: Any, key: str, value: Any, *, replace: bool = True) -> Any:
    """A copy of nested tables and lists with `value` at the dotted key. Lists count from 0."""

    def put(node: Any, parts: list[str]) -> Any:
        if not parts:
            return value if replace or node is None else node
        if isinstance(node, list | tuple) and parts[0] in map(str, range(len(node))):
            return [
                put(item, parts[1:]) if str(at) == parts[0] else item
                for at, item in enumerate(node)
            ]
        if node is None or isinstance(node, dict):
            node = node or {}
            name = (
                parts[0]
                if parts[0] in node
                else next((k for k in node if spelt(str(k)) == parts[0]), parts[0])
            )
            return node | {name: put(node.get(name), parts[1:])}
        raise InputError(f"{key}: there is no {parts[0]!r} in {shown(node)}. Lists count from 0.")

    return put(data, key.split("."))


def value_at(data: Any, key: str) -> Any:
    for part in key.split("."):
        data = data[int(part)] if isinstance(data, list | tuple) else (data or {}).get(part)
    return data


def _values(values: Any) -> Any:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(f"must be a list of at least one value, not {shown(values)}.")
    return [
        value.item() if isinstance(value, np.generic) else value
        for value in values[: MAX_POINTS + 1]
    ]


def _grid(grid: Any) -> Any:
    """Without quotes, TOML reads initial.seed as a table inside a table."""
    if not isinstance(grid, dict):
        return grid
    pairs = [(dotted(key), values) for key, values in flattened(grid)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("names a key twice. Keep one.")
    return dict(pairs)


Values = Annotated[list[Any], BeforeValidator(_values)]


class Follow(Table):
    key: Annotated[str, BeforeValidator(dotted)]
    values: Values


class SweepTable(Table):
    follow: Follow | None = None
    grid: Annotated[dict[str, Values], BeforeValidator(_grid)] = Field(default_factory=dict)

    @property
    def axes(self) -> dict[str, list[Any]]:
        return self.grid | ({self.follow.key: self.follow.values} if self.follow else {})

    def _settle(self) -> None:
        if self.follow and self.follow.key in self.grid:
            raise KeyFault("grid", f"{self.follow.key} is followed too. Keep it in one of the two.")
        if math.prod(map(len, self.axes.values())) > MAX_POINTS:
            raise InputError(
                f"it has more than {MAX_POINTS:,} points. Split it into several sweeps."
            )
        for key, values in self.grid.items():
            if len(set(map(repr, values))) < len(values):
                raise KeyFault(
                    f"grid.{key}", "lists a value twice. Keep one, and write decimals with a point."
                )
