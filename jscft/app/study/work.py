"""What a worker does for one point. A job holds all that it needs, and its files come back as bytes."""

import threading
import time
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from jscft.app.cache import enable_compilation_cache
from jscft.app.case.building import build_problem, build_space
from jscft.app.case.inputs import Inputs
from jscft.app.case.model import Case, checked_case
from jscft.app.result import Result
from jscft.app.solving import solve_case, summarise, with_error_estimate
from jscft.app.starting import build_start
from jscft.app.study.points import halfway
from jscft.core.errors import InputError, ResultWarning
from jscft.core.memory import exhaustion_as_memory_error, release_memory
from jscft.core.programs import forget_programs
from jscft.drivers.carrying import carry_over
from jscft.drivers.continuation import approach
from jscft.fem.space import Space
from jscft.solvers.solution import Solution
from jscft.version import __version__

_KEPT_SHAPES = 6  # of problem, whose compiled programs stay in memory


@dataclass(frozen=True, eq=False)
class Job:
    number: int  # for the sender to know it by
    case: dict[str, Any]
    inputs: Inputs
    previous: bytes | None = None  # the checkpoint to go on from
    version: str = __version__


class Outcome(NamedTuple):
    files: dict[str, bytes]
    error: str | None = None
    refused: bool = False  # whether the error lies in the case


@dataclass
class _Memory:
    """What a process keeps from job to job."""

    lock: threading.Lock = field(
        default_factory=threading.Lock
    )  # XLA has threads of its own, so jobs take turns
    space: tuple[Hashable, Space] | None = None
    shapes: set[Hashable] = field(default_factory=set)


_memory = _Memory()


def work(job: Job) -> Outcome:
    """Never raises: a point that fails must not stop the others."""
    if job.version != __version__:
        return Outcome(
            {},
            f"A worker has jscft {__version__}, and the sweep {job.version}. Install one version.",
        )
    with _memory.lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # the summary holds those about the result
        try:
            with exhaustion_as_memory_error():
                return Outcome(_solved(job).records())
        except InputError as error:
            return Outcome({}, str(error), refused=True)
        except Exception as error:
            return Outcome({}, f"{type(error).__name__}: {error}")


def forget() -> None:
    """Give back all that this process keeps from job to job."""
    _memory.space = None
    _memory.shapes.clear()
    release_memory()


def _solved(job: Job) -> Result:
    enable_compilation_cache()
    started, case = time.perf_counter(), checked_case(job.case)
    attempts: list[int] = []
    if job.previous is None:
        solution = _attempt(job.inputs, attempts, case, None)
    else:
        previous = Result.unpack(job.previous)
        attempt = partial(_attempt, job.inputs, attempts)
        solution = approach(attempt, _halfway, previous.case, previous.solution, case)
    solution = with_error_estimate(replace(solution, evaluations=sum(attempts)))
    summary = summarise(case, solution, 0.0) | {"seconds": round(time.perf_counter() - started, 3)}
    return Result(case, solution, summary | {"solves": len(attempts)}, job.inputs.mesh_digest)


def _halfway(first: Case, second: Case) -> Case | None:
    tables = halfway(first.as_dict(), second.as_dict())
    return checked_case(tables) if tables else None


def _attempt(inputs: Inputs, attempts: list[int], case: Case, start: Solution | None) -> Solution:
    key = case.surface, case.mesh, inputs.mesh_digest
    if _memory.space is None or _memory.space[0] != key:
        _memory.space = key, build_space(case, inputs)
    problem = build_problem(case, _memory.space[1])
    fields = build_start(case, problem, inputs) if start is None else carry_over(start, problem)
    solution = solve_case(case, problem, fields)
    attempts.append(int(solution.evaluations))
    _memory.shapes.add(
        (solution.space.dofs, solution.problem.block_sweeps, case.solver.learning_rate)
    )
    if len(_memory.shapes) > _KEPT_SHAPES:
        forget_programs()
        _memory.shapes.clear()
    return solution
