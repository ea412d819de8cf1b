"""A sweep: which points are still to do, where each starts from, and the table of them all."""

import json
import os
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jscft.app.case.inputs import Inputs
from jscft.app.case.loading import CaseLike, load_case
from jscft.app.folders import claimed, make_folder, require_unused
from jscft.app.result import SUMMARY
from jscft.app.study.cluster import on_cluster
from jscft.app.study.points import Point, describe, plan
from jscft.app.study.processes import in_processes
from jscft.app.study.report import PLOT, TABLE, Study
from jscft.app.study.rows import POINTS, row_of
from jscft.app.study.work import Job, Outcome
from jscft.core.errors import InputError, ResultWarning
from jscft.core.limits import require_count
from jscft.io import checkpoint
from jscft.io.atomic import write_atomically


def sweep(
    case: CaseLike,
    out: str | os.PathLike[str],
    *,
    follow: tuple[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[str], object] | None = None,
) -> Study:
    """Run the case's [sweep] table, or else `follow = (key, values)` and `grid = {key: values}`, into `out`.

    Points that `out` already holds are skipped. They run in local processes, so a script must call this under
    `if __name__ == "__main__":`; or on dask, if `scheduler` is an address, a cluster or a client.
    """
    case, folder = load_case(case), Path(out)
    if follow or grid:
        followed = follow and {"key": follow[0], "values": follow[1]}
        case = case.with_values({"sweep": {"follow": followed, "grid": dict(grid or {})}})
    if workers is not None:
        require_count("The number of workers", workers, 1, 1024)
        if scheduler is not None:
            raise InputError("A scheduler has its own workers. Give either workers or a scheduler.")
    lines = [_Line(points) for points in plan(case)]
    files = _read_inputs(lines)
    if not (folder / POINTS).is_dir():
        require_unused(folder, (TABLE, PLOT, POINTS), "move them away")
    assert case.sweep is not None
    with claimed(folder):
        make_folder(folder / POINTS)
        _run_lines(lines, folder, files, workers, scheduler, progress or (lambda text: None))
        study = Study(folder, case.sweep, [row for line in lines for row in line.rows])
        study.save()
    if failed := [row for row in study.rows if not row["converged"]]:
        first = f"The first is at {describe({key: failed[0].get(key) for key in case.sweep.axes})}"
        message = f"{len(failed)} of {len(study.rows)} points did not converge. {first}: {failed[0].get('message')}"
        warnings.warn(message, ResultWarning, stacklevel=2)
    return study


Files = dict[tuple[str | None, str | None], Inputs]


def _run_lines(
    lines: list["_Line"],
    folder: Path,
    files: Files,
    workers: int | None,
    scheduler: Any,
    show: Callable[[str], object],
) -> None:
    queue: deque[Job] = deque()
    for number, line in enumerate(lines):
        queue.extend(line.next_job(number, folder, files))
    total, refusals = sum(len(line.points) for line in lines), []
    show(f"{sum(len(line.rows) for line in lines)} of {total} points were done before")
    if queue:
        with closing(
            in_processes(queue, workers) if scheduler is None else on_cluster(queue, scheduler)
        ) as outcomes:
            for job, outcome in outcomes:
                lines[job.number].keep(outcome, folder)
                refusals += [outcome.error] if outcome.refused else []
                queue.extendleft(lines[job.number].next_job(job.number, folder, files))
                show(f"{sum(len(line.rows) for line in lines)} of {total} points")
    if len(refusals) == total:
        raise InputError(str(refusals[0]))


def _paths(point: Point) -> tuple[str | None, str | None]:
    return point.case.surface.path, point.case.initial.source


def _read_inputs(lines: list["_Line"]) -> Files:
    """Once for all the points that share them."""
    cases = {_paths(point): point.case for line in lines for point in line.points}
    return {paths: Inputs.read(case) for paths, case in cases.items()}


@dataclass
class _Line:
    """Points that follow one another. Each starts from the last that converged to a pattern."""

    points: list[Point]
    rows: list[dict[str, Any]] = field(default_factory=list)
    name: str = ""  # of the point in hand
    anchor: str = ""  # of the point to start from
    signature: str | None = None  # of the last pattern

    def next_job(self, number: int, folder: Path, files: Files) -> list[Job]:
        """Pass over the points that are done. The job for the first that is not, if there is one."""
        while len(self.rows) < len(self.points):
            point = self.points[len(self.rows)]
            inputs = files[_paths(point)]
            self.name = point.name(inputs, self.anchor)
            if summary := _finished(folder / POINTS / self.name):
                self._record(summary)
                continue
            previous = checkpoint.read_bytes(folder / POINTS / self.anchor) if self.anchor else None
            tables = point.case.as_dict()
            if (
                point.case.residual_tolerance is None
            ):  # written out, the default would count as asked for
                del tables["solver"]["tolerance"]
            return [Job(number, tables, inputs, previous)]
        return []

    def keep(self, outcome: Outcome, folder: Path) -> None:
        if outcome.error is not None:  # nothing is kept, so a rerun tries again
            self.rows.append(
                row_of(self.points[len(self.rows)], {"message": outcome.error}, None, False)
            )
            return
        (folder / POINTS / self.name).mkdir(exist_ok=True)
        for name, data in outcome.files.items():
            write_atomically(folder / POINTS / self.name / name, data)
        self._record(json.loads(outcome.files[SUMMARY]))

    def _record(self, summary: dict[str, Any]) -> None:
        patterned = summary["converged"] and not summary.get("uniform")
        changed = patterned and self.signature not in (None, summary["signature"])
        self.rows.append(row_of(self.points[len(self.rows)], summary, self.name, changed))
        if patterned:
            self.anchor, self.signature = self.name, summary["signature"]


def _finished(folder: Path) -> dict[str, Any] | None:
    """A point's summary, if its checkpoint is whole."""
    if not (folder / SUMMARY).exists():
        return None
    try:
        summary = (
            checkpoint.Checkpoint.unpack(checkpoint.read_bytes(folder))
            .record["notes"]
            .get("summary", {})
        )
    except InputError:
        return None
    return summary if "converged" in summary else None
