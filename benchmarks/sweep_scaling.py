"""A sweep on two workers against one, and a worker's memory over 100 points.

    python benchmarks/sweep_scaling.py

Each worker has one core. The compilation cache is warm, so the times hold start-up, solves and
files.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from jscft.app.study.sweeping import sweep

POINTS = 100
CASE = {
    "surface": {"shape": "sphere", "radius": 3.56},
    "mesh": {"degree": 4, "size": 0.8},
    "polymer": {"chi_n": 25, "f": 0.2},
    "initial": {"pattern": "icosahedral"},
}


def timed(folder, workers, points):
    """The seconds since the start, and the largest worker's megabytes, as each point ends."""
    samples, started = [], time.perf_counter()

    def sample(_):
        sizes = [child.memory_info().rss for child in psutil.Process().children()]
        samples.append((time.perf_counter() - started, max(sizes, default=0) / 1e6))

    study = sweep(
        CASE,
        folder,
        grid={"polymer.chi_n": np.linspace(24, 26, points)},
        workers=workers,
        progress=sample,
    )
    assert study.converged
    return study, *np.transpose(samples[1:])


def main():
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["JSCFT_CACHE"] = scratch
        os.sched_setaffinity(0, cores[:1])
        timed(Path(scratch, "warm"), 1, 2)
        study, one, memory = timed(Path(scratch, "one"), 1, POINTS)
        os.sched_setaffinity(0, cores[:2])
        other, two, _ = timed(Path(scratch, "two"), 2, POINTS)
    difference = max(abs(a["H"] - b["H"]) for a, b in zip(study.rows, other.rows, strict=True))
    print(
        f"{POINTS} points of {study.rows[0]['dofs']:,} unknowns; "
        f"H differs by at most {difference:.1e}"
    )
    print(f"one worker  {one[-1]:6.1f} s, the first point after {one[0]:.1f} s")
    print(f"two workers {two[-1]:6.1f} s, {one[-1] / two[-1]:.2f} times as fast")
    print(
        "MB after",
        ", ".join(
            f"{count} points: {memory[count - 1]:.0f}" for count in (1, 10, POINTS // 2, POINTS)
        ),
    )


if __name__ == "__main__":
    main()
