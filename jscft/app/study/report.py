"""What a sweep found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jscft.app.case.sweep_table import SweepTable
from jscft.app.result import Result, load
from jscft.app.study.rows import COLUMNS, Row, html_table, present, text_table, write_table
from jscft.core.errors import InputError
from jscft.io.atomic import replacing

TABLE, PLOT = "sweep.csv", "sweep.png"

_SHOWN = (
    "H",
    "free_energy",
    "grand_potential",
    "evaluations",
    "pattern",
    "domains",
    "stable",
    "flag",
)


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
        write_table(
            self.folder / TABLE, [*self.sweep.axes, *present(COLUMNS, self.rows)], self.rows
        )
        with replacing(self.folder / PLOT) as partial:
            self.plot().savefig(partial)

    def table(self) -> str:
        return text_table([*self.sweep.axes, *present(_SHOWN, self.rows)], self.rows)

    __repr__ = table

    def _repr_html_(self) -> str:
        return html_table([*self.sweep.axes, *present(_SHOWN, self.rows)], self.rows)
