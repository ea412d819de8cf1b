"""A script that reads a file with meshio: `meshio_worker.py SOURCE TARGET MEMORY`.

It imports nothing of jscft, so that it starts without JAX.
"""

import contextlib
import sys
from pathlib import Path


def main(source: str, target: str, memory: str) -> None:
    """Save the mesh in `source` to the archive `target`, using at most `memory` bytes.

    The archive holds "points", and each block of cells under a number and its type: "0 triangle".
    The faces of polyhedra have the type "wall".
    """
    import meshio
    import numpy as np

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (int(memory), int(memory)))
    mesh = meshio.read(Path(source))
    arrays = {"points": np.asarray(mesh.points, float)}
    for number, block in enumerate(mesh.cells):
        if block.type.startswith("polyhedron"):
            faces = [face for cell in block.data for face in cell]
            for size in {len(face) for face in faces}:
                walls = [face for face in faces if len(face) == size]
                arrays[f"{number}.{size} wall"] = np.array(walls, np.int64)
        else:
            arrays[f"{number} {block.type}"] = np.asarray(block.data, np.int64)
    np.savez(target, **arrays)  # type: ignore[arg-type]


if __name__ == "__main__":
    main(*sys.argv[1:])
