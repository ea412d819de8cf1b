"""Reproduce the tables and figures of Jiang et al., and print the paper's values beside ours.

python benchmarks/paper [PART ...] [--quick] [--out FOLDER]

Finished items are stored in the folder and skipped next time. The exit status is 1 if a check fails.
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
from study import Study

from jscft.app.cache import enable_compilation_cache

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
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    enable_compilation_cache()
    default = (
        Path(__file__).resolve().parents[2]
        / "results"
        / ("paper-quick" if options.quick else "paper")
    )
    study = Study(options.out or default, options.quick)
    for name in options.parts or PARTS:
        print(
            f"\n## {name}" + " (toy size: not comparable with the paper's)" * options.quick,
            flush=True,
        )
        PARTS[name](study)
    print(
        f"\n{study.checks - len(study.failures)} of {study.checks} checks hold. Figures are in {study.folder}."
    )
    for claim in study.failures:
        print(f"FAILED: {claim}")
    return bool(study.failures)


if __name__ == "__main__":
    sys.exit(main())
