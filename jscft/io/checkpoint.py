"""A solution as an .npz archive of plain arrays and one JSON record. docs/command-line.md lists them."""

import io
import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from jscft.contour.rational import Rational
from jscft.contour.stepping import MAX_STEPS, Stepping
from jscft.core.errors import InputError
from jscft.core.memory import memory_limit
from jscft.fem.space import Space
from jscft.geometry.mesh import Projector
from jscft.geometry.refinement.refine import history_arrays, mesh_from_arrays
from jscft.io.records import as_json
from jscft.solvers.solution import HISTORY, Solution
from jscft.solvers.status import Status
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem
from jscft.version import __version__

FORMAT = 1
FILE_NAME = "checkpoint.npz"
_SCALARS = ("H", "residual", "free_energy", "pressure")
_BY_SPECIES = ("log_Q", "phi", "mu")
_RECORD = {"status": str, "degree": int, "evaluations": int, "scale": float, "notes": dict}


def pack(solution: Solution, notes: dict[str, Any]) -> bytes:
    """`notes` is for the caller: whatever JSON it needs to state the problem again."""
    space, state, sweep = solution.space, solution.state, solution.problem.sweep
    record = {
        "format": FORMAT,
        "version": __version__,
        "status": Status(int(solution.status)).name.lower(),
        "degree": space.degree,
        "evaluations": int(solution.evaluations),
        "scale": float(solution.scale),
        "error_estimate": solution.error_estimate,
        "rational": [sweep.terms, sweep.pieces] if isinstance(sweep, Rational) else None,
        "steps": sweep.steps if isinstance(sweep, Stepping) else None,
        "error_parts": solution.error_parts,
        "update": solution.update_name or None,
        "notes": notes,
    }
    nodes = np.asarray(space.nodes)
    # A space can be scaled without its mesh, and its first nodes are the vertices.
    arrays = history_arrays(replace(space.mesh, vertices=nodes[: len(space.mesh.vertices)]))
    arrays |= {
        "nodes": nodes,
        "fields": np.vstack(solution.fields),
        "gradient": np.vstack(state.gradient),
    }
    arrays |= {
        name: np.asarray(getattr(state, name)) for name in ("densities", *_SCALARS, *_BY_SPECIES)
    }
    arrays |= {
        "history": solution.history,
        "record": np.frombuffer(as_json(record).encode(), np.uint8),
    }
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    return archive.getvalue()


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The checkpoint at `path`, or in the folder `path`."""
    file = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
    try:
        _require_room(file.stat().st_size)
        return file.read_bytes()
    except OSError as error:
        raise InputError(
            f"No checkpoint can be read there ({error.strerror}). Name the folder of a run."
        ) from None


@dataclass(frozen=True, eq=False)
class Checkpoint:
    record: dict[str, Any]
    arrays: dict[str, Shaped[np.ndarray, "..."]]

    @classmethod
    def unpack(cls, data: bytes) -> "Checkpoint":
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _require_room(sum(member.file_size for member in archive.infolist()))
                # Reading a member whole is what checks its CRC.
                members = {
                    name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()
                }
            arrays = {
                name: np.lib.format.read_array(io.BytesIO(member))
                for name, member in members.items()
            }
            record = json.loads(arrays.pop("record").tobytes())
            newer = record["format"] > FORMAT
        except Exception as error:  # zipfile, zlib, NumPy and json have a dozen kinds between them
            raise damaged(
                f"it is cut short, altered or not from jscft ({str(error)[:100]})"
            ) from None
        if newer:
            raise InputError(
                f"The checkpoint has format {record['format']}, from a newer jscft ({record.get('version')}); "
                f"this is {__version__}, which reads format {FORMAT}. Upgrade jscft."
            )
        for key, kind in _RECORD.items():
            if not isinstance(record.get(key), kind):
                raise damaged(f"its record lacks a valid '{key}'")
        if record["status"].upper() not in Status.__members__ or not record["scale"] > 0:
            raise damaged("its status or its scale is not valid")
        counts = record.get("rational", [0, 0])
        if not (
            isinstance(counts, list)
            and len(counts) == 2
            and isinstance(record.get("error_estimate", 0.0), float)
        ):
            raise damaged("its contour or its error estimate is not valid")
        steps, parts = record.get("steps", 2), record.get("error_parts", {})
        if not (
            isinstance(steps, int)
            and steps <= MAX_STEPS
            and isinstance(record.get("update", ""), str)
        ):
            raise damaged("its steps or its update are not valid")
        if not (
            isinstance(parts, dict) and all(isinstance(error, float) for error in parts.values())
        ):
            raise damaged("the parts of its error estimate are not valid")
        return cls(record, arrays)

    def restore(
        self, pose: Callable[[Space], Problem], surface: Projector | None = None
    ) -> Solution:
        """The solution, without compiling. `pose` states its problem on a space; only refinement needs `surface`."""
        record, nodes = self.record, self._floats("nodes", -1, 3)
        problem = pose(Space(mesh_from_arrays(self.arrays, surface), record["degree"], nodes=nodes))
        if "rational" in record:
            problem = problem.with_sweep(Rational(*record["rational"]))
        while isinstance(problem.sweep, Stepping) and problem.sweep.steps < record.get("steps", 0):
            problem = (
                problem.halved_steps() or problem
            )  # as adaptation did, so that each block has its own count
        rows = len(problem.mixture.monomers), len(nodes)
        fields, gradient = (
            Fields.unstack(self._floats(name, *rows)) for name in ("fields", "gradient")
        )
        parts: dict[str, Any] = {name: self._floats(name) for name in _SCALARS}
        parts |= {name: self._floats(name, len(problem.mixture.species)) for name in _BY_SPECIES}
        state = State(
            densities=self._floats("densities", *rows),
            gradient=gradient,
            contour_error=None,
            **parts,
        )
        history = self.arrays.get("history")
        if history is None or history.ndim != 1 or history.dtype.names != HISTORY.names:
            raise damaged("its history is missing or has other columns")
        status, estimate = Status[record["status"].upper()], record.get("error_estimate")
        solution = Solution(
            problem,
            fields,
            state,
            status,
            record["evaluations"],
            history,
            estimate,
            record["scale"],
        )
        return replace(
            solution, error_parts=record.get("error_parts"), update_name=record.get("update", "")
        )

    def _floats(self, name: str, *shape: int) -> Shaped[np.ndarray, "..."]:
        array = self.arrays.get(name)
        if array is None or array.dtype.kind != "f" or array.ndim != len(shape):
            raise damaged(
                f"'{name}' is missing or is not an array of floats with {len(shape)} axes"
            )
        if any(wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)):
            raise damaged(
                f"'{name}' has shape {array.shape}, which does not fit its mesh and polymer"
            )
        return array.astype(float, copy=False)


def damaged(cause: str) -> InputError:
    return InputError(
        f"The checkpoint is damaged: {cause}. Use another copy, or run the case from its start."
    )


def _require_room(size: int) -> None:
    if size > memory_limit() / 4:
        raise InputError(
            f"The checkpoint holds {size / 1e9:.3g} GB, over a quarter of the memory that may be used."
        )
