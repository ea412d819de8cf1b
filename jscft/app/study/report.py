"""The table of a sweep, as rows, CSV, text and HTML."""

import html
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jscft.app.case.sweep_table import SweepTable
from jscft.app.result import Result, load
from jscft.app.study.points import Point
from jscft.digits import with_error
from jscft.errors import InputError
from jscft.io.atomic import replacing, write_atomically
from jscft.io.records import as_csv

TABLE, PLOT, POINTS = "sweep.csv", "sweep.png", "points"
Row = dict[str, Any]

# No timings, so that a table does not depend on where it was computed.
_COLUMNS = (
    *("converged", "flag", "H", "free_energy", "pressure", "grand_potential", "residual", "error_estimate"),
    *("evaluations", "solves", "dofs", "area", "scale", "pattern", "domains", "defects", "interface_length"),
    *("signature", "stable", "folder", "message", "density_excess"),
)
_ENERGIES = ("H", "free_energy", "grand_potential", "excess")
_SHOWN = ("H", "free_energy", "grand_potential", "evaluations", "pattern", "domains", "stable", "flag")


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
    return point.values | {key: facts[key] for key in _COLUMNS if facts.get(key) is not None}


def energy(row: Row) -> float:
    """What equilibrium minimises."""
    return row["grand_potential" if "grand_potential" in row else "free_energy"]


def present(columns: Sequence[str], rows: list[Row]) -> list[str]:
    return [column for column in columns if any(column in row for row in rows)]


def write_table(path: Path, columns: Sequence[str], rows: list[Row]) -> None:
    write_atomically(path, as_csv(columns, ([row.get(key) for key in columns] for row in rows)).encode())


def text_table(columns: Sequence[str], rows: list[Row]) -> str:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table, text = Table(*(Column(Text(name)) for name in columns), box=None, pad_edge=False), io.StringIO()
    for row in rows:
        table.add_row(*(Text(_cell(row, key)) for key in columns))
    Console(file=text, width=1000, force_jupyter=False, force_terminal=False).print(table)
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())


def html_table(columns: Sequence[str], rows: list[Row]) -> str:
    lines = [("th", columns), *(("td", [_cell(row, key) for key in columns]) for row in rows)]
    cells = ["".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values) for tag, values in lines]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in cells)}</table>"


def _cell(row: Row, key: str) -> str:
    """Energies are shown to the digits that hold. The CSV files keep every digit, beside the estimate."""
    value = row.get(key)
    if value is not None and key in _ENERGIES and (key != "excess" or row["rank"] > 1):
        return with_error(value, row.get("excess_error" if key == "excess" else "error_estimate"))
    return "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The rows of sweep.csv, in the order of the grid and then of the followed values."""

    folder: Path
    sweep: SweepTable
    rows: list[Row]

    @property
    def converged(self) -> bool:
        return all(row["converged"] for row in self.rows)

    def load(self, row: Row) -> Result:
        if "folder" not in row:
            raise InputError(f"This point has no result: {row.get('message')}")
        return load(self.folder / row["folder"])

    def plot(self) -> Any:
        """A matplotlib figure of the free energy and the number of domains."""
        from jscft.app.study.chart import chart

        return chart(self.sweep, self.rows)

    def save(self) -> None:
        write_table(self.folder / TABLE, [*self.sweep.axes, *present(_COLUMNS, self.rows)], self.rows)
        with replacing(self.folder / PLOT) as partial:
            self.plot().savefig(partial)

    def table(self) -> str:
        return text_table([*self.sweep.axes, *present(_SHOWN, self.rows)], self.rows)

    __repr__ = table

    def _repr_html_(self) -> str:
        return html_table([*self.sweep.axes, *present(_SHOWN, self.rows)], self.rows)
