"""Run as a script: remesh each surface that arrives on stdin with mmg, and answer on stdout.

It imports nothing of jscft, so that it starts without JAX.
"""

import io
import os
import sys
from typing import IO, Any

import numpy as np

Arrays = dict[str, Any]

_LENGTH_BYTES = 8


def send(stream: IO[bytes], arrays: Arrays) -> None:
    """Write one message: its length, then a NumPy archive."""
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    stream.write(archive.tell().to_bytes(_LENGTH_BYTES) + archive.getvalue())
    stream.flush()


def receive(stream: IO[bytes]) -> Arrays | None:
    """Read one message, or none if the other side has ended."""
    length = int.from_bytes(stream.read(_LENGTH_BYTES))
    data = stream.read(length)
    return dict(np.load(io.BytesIO(data))) if 0 < length == len(data) else None


def remesh(job: Arrays) -> Arrays:
    """One pass of mmg. The answer holds the new mesh and its sizes, or else an `error`."""
    from mmgpy import MmgMeshS

    work, curves, sizes = MmgMeshS(), job["curves"], job["sizes"]
    work.set_mesh_size(vertices=len(sizes), triangles=len(job["cells"]), edges=len(curves))
    work.set_vertices(job["vertices"].astype(float))
    work.set_triangles(np.ascontiguousarray(job["cells"], np.int32))
    if len(curves):
        work.set_edges(curves.astype(np.int32), job["references"])
        work.set_ridge_edges(np.arange(len(curves), dtype=np.int32))
        work.set_required_edges(job["frozen_curves"].astype(np.int32))
        work.set_corners(job["fixed_vertices"].astype(np.int32))
        work.set_required_vertices(job["fixed_vertices"].astype(np.int32))
    work["metric"] = sizes[:, None]
    limits: Arrays = {"hmin": sizes.min() / 8, "hmax": sizes.max()}
    limits |= {"hausd": float(job["deviation"]), "hgrad": float(job["gradation"])}
    try:
        # mmg's own detection of creases is off: it takes noise for them.
        work.remesh(**limits, angle=0, nosizreq=1, verbose=-1)
    except RuntimeError as error:
        return {"error": str(error)}
    curves, references = work.get_edges_with_refs()
    mesh = {
        "vertices": work.get_vertices(),
        "cells": work.get_triangles(),
        "sizes": work["metric"][:, 0],
    }
    return mesh | {"curves": curves, "references": references}


def main() -> None:
    """Serve until stdin closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever mmg prints must not get among the answers
    while job := receive(sys.stdin.buffer):
        send(answers, remesh(job))


if __name__ == "__main__":
    main()
