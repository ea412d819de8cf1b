"""Log against L² marking on the L-shaped Laplace problem of the paper's appendix.

python benchmarks/l_shape.py [--authors] [--error 2.5e-6]
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

from jscft.adapt.marking import BulkMarking, LogMarking
from jscft.adapt.poisson import adaptive_poisson
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import refine

ERROR = 2.5e-6  # the paper stops at 2.39e-6 with Log marking and at 2.45e-6 with L² marking


@dataclass(frozen=True)
class ShortBulkMarking:
    """L² marking that stops one cell short of its fraction, which gives the paper's passes."""

    fraction: float

    def mark(self, indicator, target=None, rate=1.0):
        order = np.argsort(-indicator, kind="stable")
        held = np.cumsum(indicator[order] ** 2)
        levels = np.zeros(len(order), int)
        levels[order[: max(1, np.searchsorted(held, self.fraction * held[-1]))]] = 1
        return levels


def exact(points):
    x, y = points[..., 0], points[..., 1]
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))


def first_mesh():
    """Three unit squares, each cut from lower left to upper right, then quartered four times."""
    x, y = [-1, 0, -1, 0, 1, -1, 0, 1], [-1, -1, 0, 0, 0, 1, 1, 1]
    cells = np.array([[0, 1, 3], [0, 3, 2], [2, 3, 6], [2, 6, 5], [3, 4, 7], [3, 7, 6]])
    return refine(Mesh(np.column_stack([x, y, np.zeros(8)]), cells), np.full(6, 4))


def passes(marker, error=ERROR, classic=False):
    """(unknowns, L² error) on each mesh, up to the first that reaches `error`."""
    visited = []
    for step in adaptive_poisson(first_mesh(), exact, marker, classic=classic):
        visited.append((step.space.dofs, step.error(exact)))
        if visited[-1][1] <= error:
            break
    return visited


def compare(error=ERROR, authors=False):
    """For "Log" and "L2": the `passes` and the `seconds` taken.

    `authors` picks their closure and their L² rule.
    """
    markers = {"Log": LogMarking(1.0), "L2": (ShortBulkMarking if authors else BulkMarking)(0.2)}
    results = {}
    for name, marker in markers.items():
        start = time.perf_counter()
        results[name] = {
            "passes": passes(marker, error, classic=authors),
            "seconds": time.perf_counter() - start,
        }
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--authors", action="store_true", help="the classic closure, and L² marking one cell short"
    )
    parser.add_argument("--error", type=float, default=ERROR, help="the L² error at which to stop")
    for name, result in compare(**vars(parser.parse_args())).items():
        unknowns, errors = zip(*result["passes"], strict=True)
        print(
            f"{name}: {len(errors)} passes, error {errors[-1]:.2e}, "
            f"{result['seconds']:.0f} s; unknowns",
            *unknowns,
        )
