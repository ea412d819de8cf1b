"""Time reading, cleaning and remeshing a torus of 200,000 and 2,000,000 triangles, by format."""

import argparse
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np

from jscft.geometry.surfaces.faceted import Faceted
from jscft.io.meshes import read_mesh

FORMATS = {
    "binary PLY": ("a.ply", {"binary": True}),
    "binary STL": ("a.stl", {"binary": True}),
    "OBJ": ("a.obj", {}),
    "VTU": ("a.vtu", {}),
}


def torus(triangles, ring=6.0, tube=2.0):
    """A jittered grid, as uneven as a scan."""
    side = round(np.sqrt(triangles / 2))
    u, v = (
        (np.indices((side, side)) + np.random.default_rng(0).uniform(-0.2, 0.2, (2, side, side)))
        * 2
        * np.pi
        / side
    )
    radius = ring + tube * np.cos(v)
    points = np.stack([radius * np.cos(u), radius * np.sin(u), tube * np.sin(v)], axis=-1).reshape(
        -1, 3
    )
    index = np.arange(side**2, dtype=np.int32).reshape(side, side)
    a, b, c, d = (
        np.roll(index, shift, axis=(0, 1)).ravel() for shift in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
    return meshio.Mesh(points, [("triangle", np.stack([a, b, c, a, c, d], axis=1).reshape(-1, 3))])


def write(mesh, path, options):
    if path.suffix != ".obj":
        mesh.write(path, **options)
        return
    with path.open("w") as file:
        np.savetxt(file, mesh.points, "v %.6f %.6f %.6f")
        np.savetxt(file, mesh.cells[0].data + 1, "f %d %d %d")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, nargs="+", default=[200_000, 2_000_000])
    print(f"{'format':12}{'triangles':>12}{'MB':>8}{'wall s':>9}{'CPU s':>9}")
    for triangles in parser.parse_args().triangles:
        mesh = torus(triangles)
        for label, (name, options) in FORMATS.items():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, name)
                write(mesh, path, options)
                wall, cpu = time.perf_counter(), time.process_time()
                surface = read_mesh(path)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
                assert (surface.mesh.euler_characteristic, surface.mesh.boundary_loops) == (0, 0)
                size = path.stat().st_size / 1e6
            print(
                f"{label:12}{len(surface.mesh.cells):12,}{size:8.0f}{wall:9.2f}{cpu:9.2f}",
                flush=True,
            )
        wall, cpu = time.perf_counter(), time.process_time()
        cells = len(Faceted(surface).mesh(0.5).cells)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(
            f"{'remeshing':12}{len(surface.mesh.cells):12,}{'':8}{wall:9.2f}{cpu:9.2f}"
            f"  to {cells:,} cells",
            flush=True,
        )


if __name__ == "__main__":
    main()
