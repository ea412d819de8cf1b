"""JSON without NaN, and CSV whose text a spreadsheet leaves as text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value in built-in types only. A key whose value is `None` or not finite is dropped."""
    if isinstance(value, Mapping):
        items = ((str(key), plain(item)) for key, item in value.items())
        return {key: item for key, item in items if item is not None}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def as_json(value: Any) -> str:
    """Indented JSON of `plain(value)`, which any strict parser reads."""
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def as_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table under a line of column names. Truth values, lists and tables are written as JSON."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (columns, *rows):
        writer.writerow([_csv_entry(plain(value)) for value in row])
    return text.getvalue()


def _csv_entry(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    if isinstance(value, str) and _looks_like_formula(value):
        return "'" + value
    return value


def _looks_like_formula(text: str) -> bool:
    """Whether a spreadsheet would run this, as it would "-x^2" or "=cmd"."""
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
