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
_SHORTEST_EDGE = 1 / 8  # of the smallest size asked for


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
    mesh = _as_mmg_mesh(job)
    try:
        mesh.remesh(
            hmin=_SHORTEST_EDGE * job["sizes"].min(),
            hmax=job["sizes"].max(),
            hausd=float(job["deviation"]),
            hgrad=float(job["gradation"]),
            angle=0,  # mmg's own detection of creases is off: it takes noise for them
            nosizreq=1,
            verbose=-1,
        )
    except RuntimeError as error:
        return {"error": str(error)}
    curves, references = mesh.get_edges_with_refs()
    return {
        "vertices": mesh.get_vertices(),
        "cells": mesh.get_triangles(),
        "sizes": mesh["metric"][:, 0],
        "curves": curves,
        "references": references,
    }


def _as_mmg_mesh(job: Arrays) -> Any:
    from mmgpy import MmgMeshS

    curves = job["curves"]
    mesh = MmgMeshS()
    mesh.set_mesh_size(vertices=len(job["sizes"]), triangles=len(job["cells"]), edges=len(curves))
    mesh.set_vertices(job["vertices"].astype(float))
    mesh.set_triangles(np.ascontiguousarray(job["cells"], np.int32))
    if len(curves):
        mesh.set_edges(curves.astype(np.int32), job["references"])
        mesh.set_ridge_edges(np.arange(len(curves), dtype=np.int32))
        mesh.set_required_edges(job["frozen_curves"].astype(np.int32))
        mesh.set_corners(job["fixed_vertices"].astype(np.int32))
        mesh.set_required_vertices(job["fixed_vertices"].astype(np.int32))
    mesh["metric"] = job["sizes"][:, None]
    return mesh


def main() -> None:
    """Serve until stdin closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever mmg prints must not get among the answers
    while job := receive(sys.stdin.buffer):
        send(answers, remesh(job))


if __name__ == "__main__":
    main()
