"""The plot of a sweep."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jscft.app.case.sweep_table import SweepTable
from jscft.app.case.values import shown
from jscft.app.study.points import SEED, describe, is_number
from jscft.app.study.rows import Row, energy

_MOST_LABELS = 10


def chart(sweep: SweepTable, rows: list[Row]) -> Figure:
    """Against the followed key, or the first of the grid. Points that did not converge are left out."""
    along = sweep.follow.key if sweep.follow else min(sweep.grid, key=lambda key: key == SEED)
    others = [key for key in sweep.axes if key not in (along, SEED)]
    numeric = all(is_number(row.get(along)) for row in rows)
    curves: dict[str, dict[Any, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["converged"]:
            curves[describe({key: row.get(key) for key in others})][
                along != SEED and row.get(SEED)
            ].append(row)

    def places(line: list[Row]) -> list[Any]:
        return [row[along] if numeric else _literal(shown(row.get(along))) for row in line]

    figure = Figure((5.6, 5.2), dpi=150, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    style = "o-" if sweep.follow else "o"
    for number, (label, lines) in enumerate(curves.items()):
        for line in lines.values():
            looks = {"color": f"C{number % 10}", "markersize": 4, "linewidth": 1}
            errors = [row.get("error_estimate", 0.0) for row in line]
            upper.errorbar(
                places(line),
                list(map(energy, line)),
                errors,
                fmt=style,
                label=_literal(label),
                **looks,
            )
            lower.plot(places(line), [row["domains"] for row in line], style, **looks)
            label = ""  # one entry for all the seeds
    for flag, marker in ("disordered", "x"), ("pattern changed", "s"):
        if flagged := [row for row in rows if row["flag"] == flag]:
            looks = {"color": "black", "markersize": 9, "fillstyle": "none"}
            upper.plot(places(flagged), list(map(energy, flagged)), marker, label=flag, **looks)
    if 0 < len(upper.get_legend_handles_labels()[0]) <= _MOST_LABELS:
        upper.legend(fontsize="small", frameon=False)
    if missing := sum(not row["converged"] for row in rows):
        upper.set_title(
            f"{missing} of {len(rows)} points did not converge, and are not shown", fontsize="small"
        )
    upper.set_ylabel(
        "grand potential" if any("grand_potential" in row for row in rows) else "free energy"
    )
    upper.ticklabel_format(axis="y", useOffset=False)
    lower.set(xlabel=_literal(along), ylabel="domains")
    lower.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would typeset it
