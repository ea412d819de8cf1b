"""The table of a sweep, as rows, CSV, text and HTML."""

import html
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jscft.app.study.points import Point
from jscft.core.digits import with_error
from jscft.io.atomic import write_atomically
from jscft.io.records import as_csv

Row = dict[str, Any]

POINTS = "points"  # the folder of the points' results
COLUMNS = (
    *(
        "converged",
        "flag",
        "H",
        "free_energy",
        "pressure",
        "grand_potential",
        "residual",
        "error_estimate",
    ),
    *(
        "evaluations",
        "solves",
        "dofs",
        "area",
        "scale",
        "pattern",
        "domains",
        "defects",
        "interface_length",
    ),
    *("signature", "stable", "folder", "message", "density_excess"),
)

# No timings, so that a table does not depend on where it was computed.
_ENERGIES = ("H", "free_energy", "grand_potential", "excess")


def row_of(point: Point, summary: dict[str, Any], name: str | None, changed: bool) -> Row:
    """`name` is the point's folder, and `None` if it failed without a result."""
    flags = {
        "failed": name is None,
        "not converged": not summary.get("converged"),
        "disordered": summary.get("uniform"),
        "pattern changed": changed,
    }
    facts = {"converged": False} | summary | {"folder": name and f"{POINTS}/{name}"}
    facts["flag"] = next((flag for flag, raised in flags.items() if raised), "")
    facts["message"] = " ".join([summary.get("message", ""), *summary.get("warnings", ())]).strip()
    if summary.get("stability") == "undecided":
        facts["stable"] = "undecided"
    if "pressure" in summary and not point.case.build_polymer().mixture.is_closed:
        facts["grand_potential"] = -summary["pressure"]
    return point.values | {key: facts[key] for key in COLUMNS if facts.get(key) is not None}


def energy(row: Row) -> float:
    """What equilibrium minimises."""
    return row["grand_potential" if "grand_potential" in row else "free_energy"]


def present(columns: Sequence[str], rows: list[Row]) -> list[str]:
    return [column for column in columns if any(column in row for row in rows)]


def write_table(path: Path, columns: Sequence[str], rows: list[Row]) -> None:
    write_atomically(
        path, as_csv(columns, ([row.get(key) for key in columns] for row in rows)).encode()
    )


def text_table(columns: Sequence[str], rows: list[Row]) -> str:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table, text = (
        Table(*(Column(Text(name)) for name in columns), box=None, pad_edge=False),
        io.StringIO(),
    )
    for row in rows:
        table.add_row(*(Text(_cell(row, key)) for key in columns))
    Console(file=text, width=1000, force_jupyter=False, force_terminal=False).print(table)
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())


def html_table(columns: Sequence[str], rows: list[Row]) -> str:
    lines = [("th", columns), *(("td", [_cell(row, key) for key in columns]) for row in rows)]
    cells = [
        "".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values) for tag, values in lines
    ]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in cells)}</table>"


def _cell(row: Row, key: str) -> str:
    """Energies are shown to the digits that hold. The CSV files keep every digit, beside the estimate."""
    value = row.get(key)
    if value is not None and key in _ENERGIES and (key != "excess" or row["rank"] > 1):
        return with_error(value, row.get("excess_error" if key == "excess" else "error_estimate"))
    return "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)
