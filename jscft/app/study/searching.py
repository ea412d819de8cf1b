"""A search for the ground state: a sweep over seeds, with its patterns ranked."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from jscft.app.case.loading import CaseLike, load_case
from jscft.app.case.sweep_table import MAX_POINTS, SweepTable
from jscft.app.folders import require_unused
from jscft.app.result import VIEWS, Result
from jscft.app.study.points import SEED, describe
from jscft.app.study.report import Study
from jscft.app.study.rows import POINTS, Row, energy, html_table, present, text_table, write_table
from jscft.app.study.sweeping import sweep
from jscft.core.errors import InputError, ResultWarning
from jscft.core.limits import require_count

PATTERNS, LOWEST = "patterns.csv", "lowest.csv"
_UNKNOWN_ERROR = 5e-5  # of a point that an earlier version stored without an estimate
_SEEDS = 16
_KEPT = (
    *(
        "H",
        "free_energy",
        "grand_potential",
        "pattern",
        "domains",
        "defects",
        "scale",
        "stable",
        SEED,
        "folder",
    ),
    *("error_estimate", "excess_error", "tied_with"),
)
_FOLDED = (
    "error_estimate",
    "excess_error",
)  # a table shows these beside the values that they belong to


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """The rows of patterns.csv: for each value of the other swept keys, the distinct patterns, lowest first."""

    study: Study
    rows: list[Row]

    @property
    def lowest(self) -> list[Row]:
        return [row for row in self.rows if row["rank"] == 1]

    @property
    def columns(self) -> list[str]:
        keys = [key for key in self.study.sweep.axes if key != SEED]
        return [*keys, "rank", "found", "starts", "excess", *present(_KEPT, self.rows)]

    @property
    def _shown(self) -> list[str]:
        return [column for column in self.columns if column not in _FOLDED]

    def load(self, row: Row) -> Result:
        return self.study.load(row)

    def table(self) -> str:
        return text_table(self._shown, self.rows)

    __repr__ = table

    def _repr_html_(self) -> str:
        return html_table(self._shown, self.rows)


def search(
    case: CaseLike,
    out: str | os.PathLike[str],
    seeds: int | Iterable[int] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[str], object] | None = None,
) -> Ranking:
    """Solve from random starts at each point of the case's [sweep] table, or of `grid`, and rank what they find.

    `seeds` is a count or a list; by default the sweep's own, or 16. They replace the case's [initial] table.
    The rest is as in `sweep`.
    """
    case, folder = load_case(case), Path(out)
    table = {"grid": dict(grid)} if grid else case.as_dict().get("sweep", {"grid": {}})
    seeds = table["grid"].get(SEED, _SEEDS) if seeds is None else seeds
    if isinstance(seeds, Integral):
        require_count("The number of seeds", int(seeds), 1, MAX_POINTS)
        seeds = range(seeds)
    if table.get("follow", {}).get("key") == SEED:
        raise InputError(
            f"A search starts each seed afresh. Move {SEED} from sweep.follow to sweep.grid."
        )
    table["grid"][SEED] = list(seeds)  # type: ignore[arg-type]
    if not (folder / POINTS).is_dir():
        require_unused(folder, (PATTERNS, LOWEST), "move them away")
    case = case.with_values({"initial": None, "sweep": table})
    study = sweep(case, folder, workers=workers, scheduler=scheduler, progress=progress)
    ranking = Ranking(study, rank(study.sweep, study.rows))
    write_table(folder / PATTERNS, ranking.columns, ranking.rows)
    write_table(folder / LOWEST, ranking.columns, ranking.lowest)
    for row in ranking.lowest:
        if not (folder / row["folder"] / VIEWS[-1]).exists():
            ranking.load(row).render(folder / row["folder"])
    if tied := [row for row in ranking.lowest if "tied_with" in row]:
        values = {key: tied[0].get(key) for key in study.sweep.axes if key != SEED}
        where = f" at {describe(values)}" if values else ""
        warnings.warn(
            f"The lowest pattern{where} cannot be told apart from that of rank {tied[0]['tied_with']}: they differ by "
            "less than their errors. Lower [mesh] size and [solver] tolerance, or add [adapt].",
            ResultWarning,
            stacklevel=2,
        )
    return ranking


def rank(table: SweepTable, rows: list[Row]) -> list[Row]:
    """Two results are one pattern if they agree in signature, and in energy within their errors.

    The lower stands for both. Other patterns that agree with it in energy are listed, by rank, under `tied_with`.
    """
    keys, steps = (
        [key for key in table.axes if key != SEED],
        len(table.follow.values) if table.follow else 1,
    )
    groups = defaultdict(list)
    for number, row in enumerate(rows):  # a followed value may come twice, up and down
        groups[repr([row.get(key) for key in keys]), number % steps].append(row)
    ranked = []
    for group in groups.values():
        patterns: list[Row] = []
        for row in sorted((row for row in group if row["converged"]), key=energy):
            alike = (one for one in patterns if one["signature"] == row["signature"])
            if same := next((one for one in alike if _tied(row, one)), None):
                same["found"] += 1
                continue
            excess = energy(row) - energy(patterns[0]) if patterns else 0.0
            counts = {"rank": len(patterns) + 1, "found": 1, "starts": len(group), "excess": excess}
            if patterns:
                counts["excess_error"] = _error(row) + _error(patterns[0])
            patterns.append(
                {key: row[key] for key in (*keys, *_KEPT, "signature") if key in row} | counts
            )
        for one in patterns:
            if ties := [
                str(other["rank"]) for other in patterns if other is not one and _tied(one, other)
            ]:
                one["tied_with"] = ", ".join(ties)
        ranked += patterns
    return ranked


def _error(row: Row) -> float:
    return row.get("error_estimate", _UNKNOWN_ERROR)


def _tied(first: Row, second: Row) -> bool:
    return abs(energy(first) - energy(second)) <= _error(first) + _error(second)
