"""What a run found, and the files that hold it."""

import base64
import html
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jscft.analysis.pattern import analyse
from jscft.app.case.building import build_problem, build_surface
from jscft.app.case.inputs import Inputs
from jscft.app.case.model import Case, checked_case, naming
from jscft.app.folders import make_folder, require_unused
from jscft.app.solving import has_densities, summarise
from jscft.core.digits import with_error
from jscft.geometry.mesh import Projector
from jscft.io import checkpoint
from jscft.io.atomic import replacing_together
from jscft.io.records import as_csv, as_json
from jscft.io.vtu import write_vtu
from jscft.plotting.page import view_html
from jscft.plotting.plots import plot
from jscft.solvers.solution import Solution

SUMMARY, HISTORY = "summary.json", "history.csv"
VIEWS = ("solution.vtu", "density.png", "view.html")
UNFINISHED = "unfinished.npz"  # the checkpoint of a run that is to replace the results beside it
OUTPUTS = (checkpoint.FILE_NAME, HISTORY, SUMMARY, *VIEWS)
_HEADLINES = (
    *("converged", "H", "Q", "free_energy", "pressure", "residual", "error_estimate"),
    *("evaluations", "dofs", "scale", "pattern", "domains", "stable"),
)
# The estimate does not cover Q and the pressure. They are not stationary, and so hold fewer digits than H.
_DIGITS = {"Q": ".5g", "pressure": ".5g", "residual": ".2g", "error_estimate": ".2g"}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    case: Case
    solution: Solution
    summary: dict[str, Any]  # as in summary.json; in a checkpoint taken on the way, only `seconds`
    mesh_digest: str | None = None  # of the mesh file's geometry, for a resumed run to compare

    @classmethod
    def unpack(cls, data: bytes, surface: Callable[[float], Projector] | None = None) -> "Result":
        """From a checkpoint. A mesh file is not read again, so give its `surface` as a function of the scale found."""
        saved = checkpoint.Checkpoint.unpack(data)
        notes = saved.record["notes"]
        if not (isinstance(notes.get("case"), dict) and isinstance(notes.get("summary"), dict)):
            raise checkpoint.damaged("it holds no case")
        case = checked_case(notes["case"])
        if surface is None and case.surface.path is None:
            surface = partial(build_surface, case.surface, Inputs())
        projector = surface(saved.record["scale"]) if surface else None
        solution = saved.restore(lambda space: build_problem(case, space), projector)
        return cls(case, solution, notes["summary"], notes.get("mesh_digest"))

    def pack(self) -> bytes:
        notes = {
            "case": self.case.as_dict(),
            "summary": self.summary,
            "mesh_digest": self.mesh_digest,
        }
        return checkpoint.pack(self.solution, notes)

    def records(self) -> dict[str, bytes]:
        """The files that need no drawing. The summary is last, so that it vouches for the others."""
        history = self.solution.history
        return {
            checkpoint.FILE_NAME: self.pack(),
            HISTORY: as_csv(history.dtype.names, history.tolist()).encode(),
            SUMMARY: as_json(self.summary).encode(),
        }

    def save(self, out: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write all the outputs into the folder `out`."""
        folder = Path(out)
        if not overwrite:
            require_unused(folder, (*OUTPUTS, UNFINISHED), "pass overwrite=True")
        make_folder(folder)
        records = self.records()
        views = VIEWS if has_densities(self.solution) else ()
        # Earlier results stay until all the new ones are on the disk, and the summary arrives last.
        with replacing_together([folder / name for name in (*views, *records)]) as partials:
            for path, data in zip(partials[len(views) :], records.values(), strict=True):
                path.write_bytes(data)
            if views:
                self._draw(partials[: len(views)], folder)
        for name in {*VIEWS, UNFINISHED} - {
            *views
        }:  # what an earlier run left would pass for this one's
            (folder / name).unlink(missing_ok=True)

    def render(self, folder: Path) -> None:
        """Write the VTU file, the picture and the page."""
        if has_densities(self.solution):
            with replacing_together([folder / name for name in VIEWS]) as partials:
                self._draw(partials, folder)

    def headlines(self) -> dict[str, str]:
        """The main values of the summary as text, the energies to the digits that hold."""
        summary = dict(self.summary)
        if summary.get("stability") == "undecided":
            summary["stable"] = "undecided"
        return {key: _headline(key, summary) for key in _HEADLINES if summary.get(key) is not None}

    def _draw(self, paths: list[Path], folder: Path) -> None:
        vtu, picture, page = paths
        write_vtu(vtu, self.solution.space, self._point_data())
        picture.write_bytes(self._picture())
        page.write_bytes(view_html(self.solution, folder.resolve().name).encode())

    def _point_data(self) -> dict[str, Any]:

        solution = self.solution
        monomers, (plus, *minus) = solution.problem.mixture.monomers, np.vstack(solution.fields)
        data = {
            f"density_{name}": row
            for name, row in zip(monomers, np.asarray(solution.densities), strict=True)
        }
        names = (
            ["w_minus"]
            if len(minus) == 1
            else [f"w_minus_{number + 1}" for number in range(len(minus))]
        )
        return data | {
            "w_plus": plus,
            **dict(zip(names, minus, strict=True)),
            **analyse(solution).nodal(),
        }

    def _picture(self) -> bytes:

        image = io.BytesIO()
        plot(self.solution).savefig(image, format="png")
        return image.getvalue()

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={value}' for key, value in self.headlines().items())})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>"
            for key, text in self.headlines().items()
        )
        notes = [self.summary.get("message"), *self.summary.get("warnings", ())]
        image = base64.b64encode(self._picture()).decode() if has_densities(self.solution) else ""
        picture = (
            image and f'<img width="420" alt="The density" src="data:image/png;base64,{image}">'
        )
        paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes if note)
        return f'<div style="display:flex;gap:1em;align-items:center">{picture}<table>{rows}</table></div>{paragraphs}'


def _headline(key: str, summary: dict[str, Any]) -> str:
    value = summary[key]
    if key in ("H", "free_energy"):
        return with_error(value, summary.get("error_estimate"))
    return (
        format(value, _DIGITS.get(key, ".7g")) if isinstance(value, float) else str(value).lower()
    )


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a run's folder or checkpoint, finished or not. It needs no other file, and compiles nothing."""
    with naming(os.fspath(Path(path, checkpoint.FILE_NAME) if os.path.isdir(path) else path)):
        saved = Result.unpack(checkpoint.read_bytes(path))
    if "converged" in saved.summary:
        return saved
    summary = summarise(
        saved.case, saved.solution, saved.summary.get("seconds", 0.0), stability=False
    )
    return Result(saved.case, saved.solution, summary, saved.mesh_digest)
