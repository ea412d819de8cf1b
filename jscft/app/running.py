"""One run: from a case, or from its checkpoint, to a result and its files."""

import os
import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from jscft.app.case.building import build_problem, build_space, build_start, build_surface
from jscft.app.case.inputs import Inputs, portable
from jscft.app.case.loading import CaseLike, load_case
from jscft.app.case.model import Case, naming
from jscft.app.case.sweep_table import flattened
from jscft.app.folders import claimed, require_unused
from jscft.app.result import OUTPUTS, Result
from jscft.app.solving import solve_case, summarise
from jscft.errors import InputError, ResultWarning
from jscft.io import checkpoint
from jscft.io.atomic import write_atomically
from jscft.solvers.iteration import Progress
from jscft.solvers.ledger import appended
from jscft.solvers.solution import Solution
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

CHECKPOINT_SECONDS = 30.0


def run(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    *,
    progress: Progress | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
) -> Result:
    """Solve a case: a file, a bundled example's name or a dictionary. The outputs go into the folder `out`, if given.

    `resume` goes on from the checkpoint there, if there is one. Checkpoints are written every `checkpoint_every`
    seconds and on Ctrl-C. A run that does not converge still returns, with a warning.
    """
    started, case, folder = time.perf_counter(), load_case(case), None if out is None else Path(out)
    if resume and (overwrite or folder is None):
        raise InputError("Resuming needs the folder of the earlier run, and cannot be combined with overwriting it.")
    resume = resume and folder is not None and os.path.lexists(folder / checkpoint.FILE_NAME)
    guarded = None if resume or overwrite else folder
    _require_no_results(guarded)
    inputs, earlier = Inputs.read(case, start=not resume), None
    if resume and folder is not None:
        earlier = _earlier(case, inputs, folder / checkpoint.FILE_NAME)
        started -= earlier.summary.get("seconds", 0.0)
        problem, fields = earlier.solution.problem, earlier.solution.fields
    else:
        problem = build_problem(case, build_space(case, inputs))
        fields = build_start(case, problem, inputs)
    keeper = _Keeper(case, inputs, folder, earlier.solution if earlier else None, started, checkpoint_every, progress)
    with nullcontext() if folder is None else claimed(folder):
        _require_no_results(guarded)  # another run may have ended during the meshing
        result = _finish(keeper, problem, fields, earlier)
    for note in [*result.summary["warnings"], *([] if result.solution.converged else [result.solution.message])]:
        warnings.warn(note, ResultWarning, stacklevel=2)
    return result


def _require_no_results(folder: Path | None) -> None:
    if folder is not None:
        require_unused(folder, OUTPUTS, "add --overwrite to replace them, or --resume to go on from their checkpoint")


def _finish(keeper: "_Keeper", problem: Problem, fields: Fields, earlier: Result | None) -> Result:
    """Solve and save. Whatever stops that leaves a checkpoint."""
    case, inputs = keeper.case, keeper.inputs
    try:
        if (
            earlier
            and earlier.solution.converged
            and (earlier.case.solver, earlier.case.adapt) == (case.solver, case.adapt)
        ):
            solution = earlier.solution
        else:
            solution = appended(keeper.earlier, solve_case(case, problem, fields, keeper.note))
        keeper.latest = solution
        if case.solver.stability:
            keeper.write()
        summary = summarise(case, solution, 0.0)
    except BaseException:
        keeper.write()
        raise
    if inputs.mesh is not None:
        summary["repairs"] = list(inputs.mesh.repairs)
    summary["seconds"] = round(time.perf_counter() - keeper.started, 3)
    result = Result(case, solution, summary, inputs.mesh_digest)
    if keeper.folder is not None:
        _remove_stale(keeper.folder)
        result.save(keeper.folder, overwrite=True)
    return result


@dataclass
class _Keeper:
    """Holds the latest solution, and writes it as a checkpoint now and then."""

    case: Case
    inputs: Inputs
    folder: Path | None
    earlier: Solution | None
    started: float
    interval: float
    progress: Progress | None
    latest: Solution | None = None
    written: float = field(default_factory=time.perf_counter)

    def note(self, solution: Solution) -> None:
        self.latest = appended(self.earlier, solution)
        if time.perf_counter() - self.written >= self.interval:
            self.write()
        if self.progress is not None:
            self.progress(self.latest)

    def write(self) -> None:
        if self.folder is None or self.latest is None:
            return
        result = Result(
            self.case, self.latest, {"seconds": time.perf_counter() - self.started}, self.inputs.mesh_digest
        )
        try:
            write_atomically(self.folder / checkpoint.FILE_NAME, result.pack())
            _remove_stale(self.folder)
        except OSError as error:  # there may be room again by the end
            message = f"The checkpoint could not be written ({error.strerror}). Any earlier one is still whole."
            warnings.warn(message, ResultWarning, stacklevel=1)
        self.written = time.perf_counter()


def _remove_stale(folder: Path) -> None:
    """What an earlier run left would pass for this run's."""
    for name in OUTPUTS:
        for path in [*folder.glob(f".partial-*-{name}"), *([] if name == checkpoint.FILE_NAME else [folder / name])]:
            path.unlink(missing_ok=True)


def _earlier(case: Case, inputs: Inputs, path: Path) -> Result:
    surface = build_surface(case.surface, inputs)
    with naming(str(path)):
        earlier = Result.unpack(
            checkpoint.read_bytes(path), lambda scale: surface if scale == 1 else surface.scaled(scale)
        )
    before = dict(flattened(portable(earlier.case, earlier.mesh_digest, None)))
    now = dict(flattened(portable(case, inputs.mesh_digest, None)))
    for key in before | now:
        free = key.startswith(("solver.", "adapt.")) and key != "solver.optimize_scale"
        if not free and before.get(key) != now.get(key):
            raise InputError(
                f"{key} is {now.get(key, 'absent')} in the case, but was {before.get(key, 'absent')} in {path}. "
                "Only [solver] and [adapt] may change on resuming. To start a changed case from that result, "
                f'give it [initial] from = "{path.parent.as_posix()}" and another output folder.'
            )
    return earlier
