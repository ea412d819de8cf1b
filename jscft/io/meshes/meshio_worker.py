"""Run as a script: read the file argv[1] with meshio, and save its points and cells to argv[2].

It imports nothing of jscft, so that it starts without JAX.
"""

import contextlib
import sys
from pathlib import Path


def main(source: str, target: str, memory: str) -> None:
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
                arrays[f"{number}.{size} wall"] = np.array(
                    [face for face in faces if len(face) == size], np.int64
                )
        else:
            arrays[f"{number} {block.type}"] = np.asarray(block.data, np.int64)
    np.savez(target, **arrays)  # type: ignore[arg-type]


if __name__ == "__main__":
    main(*sys.argv[1:])
