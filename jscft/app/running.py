"""One run: from a case, or from its checkpoint, to a result and its files."""

import math
import os
import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from jscft.adapt.transfer import moved
from jscft.app.case.building import build_problem, build_space, build_surface
from jscft.app.case.inputs import Inputs, portable
from jscft.app.case.loading import CaseLike, load_case
from jscft.app.case.model import Case, naming
from jscft.app.case.sweep_table import flattened
from jscft.app.early_warning import EarlyWarning
from jscft.app.folders import claimed, require_unused
from jscft.app.result import OUTPUTS, UNFINISHED, Result
from jscft.app.solving import solve_case, summarise, with_error_estimate
from jscft.app.starting import build_start
from jscft.core.errors import InputError, ResultWarning
from jscft.core.memory import exhaustion_as_memory_error
from jscft.fem.space import space_like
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
        raise InputError(
            "Resuming needs the folder of the earlier run, and cannot be combined with overwriting it."
        )
    source = _checkpoint_in(folder) if resume else None
    guarded = None if source or overwrite else folder
    _require_no_results(guarded)
    with exhaustion_as_memory_error():
        inputs, earlier = Inputs.read(case, start=source is None), None
        if source is not None:
            earlier = _earlier(case, inputs, source)
            started -= earlier.summary.get("seconds", 0.0)
            problem, fields = _at_degree(earlier.solution, case.mesh.degree)
        else:
            problem = build_problem(case, build_space(case, inputs))
            fields = build_start(case, problem, inputs)
        with nullcontext() if folder is None else claimed(folder):
            _require_no_results(guarded)  # another run may have ended during the meshing
            target = folder and _checkpoint_target(folder, source)
            before = earlier.solution if earlier else None
            keeper = _Keeper(case, inputs, target, before, started, checkpoint_every, progress)
            result = _finish(keeper, problem, fields, earlier)
    for note in [
        *result.summary["warnings"],
        *([] if result.solution.converged else [result.solution.message]),
    ]:
        warnings.warn(note, ResultWarning, stacklevel=2)
    return result


def _at_degree(solution: Solution, degree: int) -> tuple[Problem, Fields]:
    """A checkpoint from the first stage of an adaptive run has a lower degree than its case."""
    if solution.space.degree == degree:
        return solution.problem, solution.fields
    space = space_like(solution.space, solution.space.mesh, degree)
    return solution.problem.with_space(space), moved(solution.fields, solution.space, space)


def _checkpoint_in(folder: Path | None) -> Path | None:
    """The latest checkpoint in a folder, if it has one."""
    paths = [folder / name for name in (UNFINISHED, checkpoint.FILE_NAME)] if folder else []
    return next((path for path in paths if os.path.lexists(path)), None)


def _checkpoint_target(folder: Path, source: Path | None) -> Path:
    """Where checkpoints go on the way. Only the unfinished run that this one continues may be written over."""
    others = [folder / name for name in OUTPUTS if folder / name != source]
    beside = any(map(os.path.lexists, [*others, folder / UNFINISHED]))
    return folder / (UNFINISHED if beside else checkpoint.FILE_NAME)


def _require_no_results(folder: Path | None) -> None:
    if folder is None:
        return
    if _checkpoint_in(folder):
        advice = "add --overwrite to replace them, or --resume to go on from their checkpoint"
    else:
        advice = "add --overwrite to replace them; there is no checkpoint to go on from"
    require_unused(folder, (*OUTPUTS, UNFINISHED), advice)


def _finish(keeper: "_Keeper", problem: Problem, fields: Fields, earlier: Result | None) -> Result:
    """Solve and save. Whatever stops that leaves a checkpoint, and any earlier results as they were."""
    case, inputs = keeper.case, keeper.inputs
    try:
        if earlier and _answers(earlier, case):
            solution = earlier.solution
        else:
            progress = keeper.note if case.adapt else EarlyWarning(keeper.note)
            solution = keeper.latest = appended(
                keeper.earlier, solve_case(case, problem, fields, progress)
            )
            keeper.write_if_due()
            solution = keeper.latest = with_error_estimate(solution)
        if case.solver.stability:
            keeper.write()
        summary = summarise(case, solution, 0.0)
        if inputs.mesh is not None:
            summary["repairs"] = list(inputs.mesh.repairs)
        summary["seconds"] = round(time.perf_counter() - keeper.started, 3)
        result = Result(case, solution, summary, inputs.mesh_digest)
        if keeper.path is not None:
            _remove_partial_files(keeper.path.parent)
            result.save(keeper.path.parent, overwrite=True)
    except BaseException:
        keeper.write()
        raise
    return result


def _answers(earlier: Result, case: Case) -> bool:
    """Whether the earlier run did all that the case asks. One without an estimate of its error has not shown that."""
    same = (earlier.case.solver, earlier.case.adapt) == (case.solver, case.adapt)
    # The same tables may now ask for a residual that was only a default before.
    same &= case.adapt is None or float(earlier.solution.residual) < (
        case.residual_tolerance or math.inf
    )
    return same and earlier.solution.converged and earlier.solution.error_parts is not None


@dataclass
class _Keeper:
    """Holds the latest solution, and writes it to `path` as a checkpoint now and then."""

    case: Case
    inputs: Inputs
    path: Path | None
    earlier: Solution | None
    started: float
    interval: float
    progress: Progress | None
    latest: Solution | None = None
    written: float = field(default_factory=time.perf_counter)

    def note(self, solution: Solution) -> None:
        self.latest = appended(self.earlier, solution)
        self.write_if_due()
        if self.progress is not None:
            self.progress(self.latest)

    def write_if_due(self) -> None:
        if time.perf_counter() - self.written >= self.interval:
            self.write()

    def write(self) -> None:
        if self.path is None or self.latest is None:
            return
        result = Result(
            self.case,
            self.latest,
            {"seconds": time.perf_counter() - self.started},
            self.inputs.mesh_digest,
        )
        try:
            _remove_partial_files(self.path.parent)
            write_atomically(self.path, result.pack())
        except OSError as error:  # there may be room again by the end
            message = f"The checkpoint could not be written ({error.strerror}). Any earlier one is still whole."
            warnings.warn(message, ResultWarning, stacklevel=1)
        self.written = time.perf_counter()


def _remove_partial_files(folder: Path) -> None:
    """Those that a killed run left."""
    for name in (*OUTPUTS, UNFINISHED):
        for path in folder.glob(f".partial-*-{name}"):
            path.unlink(missing_ok=True)


def _earlier(case: Case, inputs: Inputs, path: Path) -> Result:
    with naming(str(path)):
        earlier = Result.unpack(
            checkpoint.read_bytes(path), partial(build_surface, case.surface, inputs)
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
