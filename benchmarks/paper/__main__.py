"""Reproduce the tables and figures of Jiang et al., and print the paper's values beside ours.

python benchmarks/paper [PART ...] [--quick] [--out FOLDER]

A check prints "ok", "known deviation" with its reason, or "FAILED", which makes the exit status 1.
Finished items are stored in the folder, and are skipped next time unless the source has changed.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # for l_shape.py and references

import adaptive
import appendix
import heat
import partition
import sphere
import surfaces
from study import DEVIATION, FAILED, OK, Study

from jscft.app.cache import enable_compilation_cache

RESULTS = Path(__file__).resolve().parents[2] / "results"
PARTS = {
    "heat": heat.orders,
    "integral": heat.integral,
    "sphere": sphere.states,
    "q-contour": partition.against_steps,
    "q-space": partition.against_unknowns,
    "surfaces": surfaces.ten_runs,
    "l-shape": appendix.markers,
    "adaptive": adaptive.against_uniform,
    "chi": adaptive.up_in_chi,
}


def main():
    parser = argparse.ArgumentParser(
        prog="python benchmarks/paper", description=__doc__.splitlines()[0]
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all"
    )
    parser.add_argument("--quick", action="store_true", help="toy sizes")
    parser.add_argument("--out", type=Path, help="by default results/paper, or results/paper-quick")
    options = parser.parse_args()
    for name in options.parts:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")

    enable_compilation_cache()
    default_folder = RESULTS / ("paper-quick" if options.quick else "paper")
    study = Study(options.out or default_folder, options.quick)
    caution = " (toy size: not comparable with the paper's)" if options.quick else ""
    for name in options.parts or PARTS:
        print(f"\n## {name}{caution}", flush=True)
        PARTS[name](study)

    counts = ", ".join(f"{len(study.outcomes[name])} {name}" for name in (OK, DEVIATION, FAILED))
    print(f"\nChecks: {counts}. Figures are in {study.folder}.")
    for outcome in DEVIATION, FAILED:
        for text in study.outcomes[outcome]:
            print(f"{outcome}: {text}")
    return bool(study.outcomes[FAILED])


if __name__ == "__main__":
    sys.exit(main())
