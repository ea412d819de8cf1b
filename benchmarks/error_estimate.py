"""The estimated error in the free energy against the true one, from the solver in references/.

python benchmarks/error_estimate.py [WORD ...]    the problems whose name holds a WORD, or all
python benchmarks/error_estimate.py --cost        what the estimate adds to the demo

It holds if no estimate is under a third of the true error, and nine in ten are within ten times it.
"""

import sys
from typing import Any, NamedTuple

import jax
import numpy as np
from references import TWELVE_SPOTS_H, spectral
from references.spectral import Melt, Species, diblock
from speed import run_demos
from timing import warm

import jscft as js
from jscft.app.cache import enable_compilation_cache

BASES = {"strip": spectral.strip, "disc": spectral.disc, "sphere": spectral.zonal}


class Trial(NamedTuple):
    shape: str  # a strip of lamellae, a disc or sphere of rings, or "twelve" spots
    length: float  # or radius
    melt: Melt
    degree: int = 4
    size: float = 0.5
    sweep: Any = None
    residual: float = 1e-6
    adapt: float | None = None  # the tolerance on H
    waves: int = 1  # half periods of the start
    note: str = ""
    functions: int = 100  # in the reference's basis

    @property
    def name(self):
        sweep = (
            f"{type(self.sweep).__name__.replace('CrankNicolson', 'CN')} {self.sweep.steps}"
            if self.sweep
            else ""
        )
        stop = (
            f"adapt {self.adapt:g}"
            if self.adapt
            else f"residual {self.residual:g}" * (self.residual != 1e-6)
        )
        words = (
            f"{self.shape}, χN {self.melt.chi_n:g}",
            f"P{self.degree} {self.size:g}",
            sweep,
            stop,
            self.note,
        )
        return ", ".join(filter(None, words))


def well(depth, centre, width):
    return lambda x, y, z: depth * np.exp(-(((x - centre) / width) ** 2))


def wall(x, y, z):
    return 6 * np.exp((x**2 + y**2 - 4) / 1.5)


def belt(x, y, z):
    return 8 * np.exp(-(((z - 0.4) / 0.35) ** 2))


def swollen(chi_n, *added, f=0.5):
    """A diblock with these species added; it fills what they leave."""
    rest = (
        1 - sum(species.phi for species in added) if all(one.mu is None for one in added) else 0.7
    )
    return Melt(chi_n, (Species((("A", f), ("B", 1 - f)), rest), *added))


def solvent(monomer, size, phi=None, mu=None):
    return Species(((monomer, size),), phi, mu, point=True)


CN, SDC = js.CrankNicolson, js.SDC
OPEN_BLEND = Melt(
    25, (Species((("A", 0.5), ("B", 0.5)), None, 0.0), Species((("A", 0.5),), None, -3.5))
)
TRIALS = [
    Trial("strip", 1.7, diblock(12, 0.5), 2, 0.4),
    Trial("strip", 3.2297, diblock(20, 0.5), waves=2),
    Trial("strip", 3.2297, diblock(40, 0.5), waves=2),
    Trial("strip", 2.2, diblock(30, 0.35), 1, 0.1),
    Trial("strip", 2.3, diblock(40, 0.4), 3, 0.3),
    Trial("strip", 2.5, diblock(60, 0.45), 6, 0.4),
    Trial("strip", 2.6, diblock(80, 0.5), 5, 0.25),
    Trial("strip", 2.7, diblock(100, 0.4), 4, 0.2),
    Trial("strip", 2.7, diblock(100, 0.5), 10, 0.55),
    Trial("strip", 2.7, diblock(100, 0.45), 6, 0.6, adapt=1e-6),
    Trial("disc", 2.0, diblock(18, 0.35), 2, 0.4),
    Trial("disc", 2.2, diblock(30, 0.3)),
    Trial("disc", 2.2, diblock(25, 0.3), 1, 0.15),
    Trial("disc", 2.5, diblock(60, 0.25), 5, 0.4),
    Trial("disc", 2.7, diblock(100, 0.3), 4, 0.25),
    Trial("disc", 2.3, diblock(45, 0.3), 4, 0.5, adapt=1e-5),
    Trial("sphere", 1.3, diblock(14, 0.5), 3, 0.6, waves=2),
    Trial("sphere", 1.4, diblock(22, 0.4), 2, 0.3, waves=2),
    Trial("sphere", 1.6, diblock(50, 0.4), 4, 0.4, waves=2),
    Trial("sphere", 1.8, diblock(100, 0.45), 6, 0.4, waves=2, functions=140),
    Trial("twelve", 3.56, diblock(25, 0.2), 4, 0.42),
    Trial("twelve", 3.56, diblock(30, 0.2), 3, 0.6),
    Trial("twelve", 3.56, diblock(45, 0.2), 5, 0.7),
    Trial("twelve", 3.56, diblock(60, 0.2), 4, 0.5),
    Trial("strip", 3.2297, diblock(30, 0.5), sweep=CN(20), waves=2),
    Trial("strip", 3.2297, diblock(30, 0.5), sweep=SDC(8), waves=2),
    Trial("strip", 2.0, diblock(20, 0.4), 6, 0.3, CN(200)),
    Trial("strip", 2.5, diblock(60, 0.5), 6, 0.2, SDC(200)),
    Trial("strip", 2.0, diblock(20, 0.4), 4, 0.4, CN(50), adapt=1e-5),
    Trial("strip", 2.3, diblock(40, 0.45), 6, 0.6, SDC(16), adapt=1e-7),
    Trial("disc", 2.2, diblock(30, 0.3), 5, 0.5, SDC(40)),
    Trial("sphere", 1.4, diblock(22, 0.4), 4, 0.4, CN(100), waves=2),
    Trial("sphere", 1.4, diblock(22, 0.4), 4, 0.4, SDC(30, panel=None), waves=2),
    Trial("strip", 3.2297, diblock(5, 0.5, well(10, 1.1, 0.3)), note="well"),
    Trial("strip", 3.2297, diblock(5, 0.5, well(10, 1.1, 0.3)), 6, 0.6, adapt=1e-6, note="well"),
    Trial("strip", 2.0, diblock(20, 0.5, well(-4, 0.8, 0.15)), 3, 0.3, note="well"),
    Trial("strip", 1.6, diblock(9, 0.5, well(30, 0.33, 0.02)), note="narrow well", functions=140),
    Trial(
        "strip",
        1.6,
        diblock(5, 0.3, well(100, 0.33, 0.015)),
        6,
        0.6,
        adapt=1e-5,
        note="narrow well",
        functions=190,
    ),
    Trial(
        "strip",
        1.85,
        diblock(5, 0.5, well(8, 0.63, 0.015)),
        4,
        0.25,
        note="faint narrow well",
        functions=190,
    ),
    Trial(
        "sphere", 1.0, diblock(5, 0.5, lambda x, y, z: 3 * z), 2, 1.5, note="slope", functions=30
    ),
    Trial("disc", 2.0, diblock(8, 0.5, wall), 3, 0.5, note="wall"),
    Trial("sphere", 1.5, diblock(5, 0.4, belt), 4, 0.5, note="belt"),
    Trial("sphere", 1.5, diblock(5, 0.4, belt), 2, 0.3, SDC(60), note="belt"),
    Trial("strip", 2.2, swollen(30, solvent("A", 0.05, 0.3)), note="solvent"),
    Trial("strip", 2.2, swollen(40, solvent("B", 0.1, 0.2), f=0.4), 2, 0.2, note="solvent"),
    Trial(
        "strip",
        3.0,
        swollen(30, solvent("A", 0.06, 0.35), solvent("B", 0.06, 0.35)),
        4,
        0.3,
        note="two solvents",
    ),
    Trial(
        "strip",
        2.4,
        swollen(30, solvent("A", 0.1, 0.25), solvent("B", 0.1, 0.2)),
        adapt=1e-5,
        note="two solvents",
    ),
    Trial("disc", 2.4, swollen(35, solvent("B", 0.08, 0.3), f=0.4), note="solvent"),
    Trial("strip", 2.3, swollen(30, solvent("A", 0.1, mu=-1.5)), 4, 0.4, note="open solvent"),
    Trial(
        "strip",
        2.3,
        swollen(30, solvent("A", 0.1, mu=-1.5)),
        6,
        0.3,
        residual=1e-3,
        note="open solvent",
    ),
    Trial("strip", 2.4, OPEN_BLEND, 3, 0.4, note="open blend"),
    Trial("strip", 2.4, OPEN_BLEND, 5, 0.3, CN(100), note="open blend"),
    Trial("strip", 2.4, OPEN_BLEND, 4, 0.5, adapt=1e-6, note="open blend"),
    Trial("strip", 2.0, diblock(20, 0.4), 6, 0.3, residual=3e-2),
    Trial("strip", 1.65, diblock(10.8, 0.5), 6, 0.3, residual=1e-3),
    Trial("strip", 10.0, diblock(20, 0.45), 6, 0.4, residual=3e-3, waves=5, functions=160),
    Trial("disc", 2.2, diblock(30, 0.3), 6, 0.4, residual=1e-2),
    Trial("twelve", 3.56, diblock(25, 0.2), 4, 0.42, residual=1e-2),
    Trial("strip", 2.0, diblock(20, 0.4), 6, 0.5, residual=1e-2, adapt=1e-8),
]


def coordinate(trial, x, y, z):
    """From 0 to 1 across the pattern."""
    if trial.shape == "sphere":
        return np.arctan2(np.hypot(x, y), z) / np.pi
    return (x if trial.shape == "strip" else np.hypot(x, y)) / trial.length


def reference(trial):
    """The true free energy, and a start on the same branch of solutions."""
    melt = trial.melt
    if trial.shape == "twelve":
        return TWELVE_SPOTS_H[melt.chi_n] - 1 + melt.chi_n / 4, js.starts.icosahedral

    def wave(*point):
        return min(melt.chi_n, 30) / 3 * np.cos(trial.waves * np.pi * coordinate(trial, *point))

    small, large = (
        BASES[trial.shape](trial.length, trial.functions * thirds // 3) for thirds in (3, 4)
    )
    fields = wave
    for chi_n in [*np.arange(30, melt.chi_n, 10), melt.chi_n]:
        rough = spectral.solve(small, melt._replace(chi_n=chi_n), fields)
        fields = rough["fields"]
    exact = spectral.solve(large, melt, fields)
    places = coordinate(trial, *large.points)
    order, profiles = np.argsort(places), 0.85 * exact["fields"] @ large.values.T

    def start(problem):
        nodes = coordinate(trial, *np.asarray(problem.space.nodes).T)
        return js.Fields(*(np.interp(nodes, places[order], profile[order]) for profile in profiles))

    if not abs(exact["free_energy"] - rough["free_energy"]) < 1e-8:
        raise SystemExit(
            f"{trial.name}: the reference changes by "
            f"{exact['free_energy'] - rough['free_energy']:.0e}."
        )
    return exact["free_energy"], start


def solved(trial, start):
    if trial.shape == "strip":
        surface = js.Rectangle((trial.length, min(0.5, trial.size)))
    else:
        surface = (
            js.Graph(lambda x, y: 0 * x, trial.length)
            if trial.shape == "disc"
            else js.Sphere(trial.length)
        )
    chains = [js.Chain(one.blocks, one.phi, one.mu) for one in trial.melt.species if not one.point]
    solvents = [
        js.Solvent(*one.blocks[0], one.phi, one.mu) for one in trial.melt.species if one.point
    ]
    mixture = js.Mixture(chains, {"A-B": trial.melt.chi_n}, solvents)
    problem = js.Problem(
        js.Space(surface.mesh(trial.size), trial.degree), mixture, trial.sweep, trial.melt.external
    )
    if trial.adapt:
        return js.solve_adaptive(
            problem, start(problem), trial.adapt, residual_tolerance=trial.residual
        )
    return js.solve(problem, start(problem), tolerance=trial.residual)


def cost():
    """Against the demo once it is compiled, where the estimate's share is largest."""
    solution = js.run("sphere").solution
    estimate, demo = (
        warm(lambda: js.estimate_error(solution), 3).seconds,
        run_demos(quick=False)["warm"][0],
    )
    added = estimate / (demo - estimate)
    print(
        f"The estimate takes {estimate:.2f} s of the demo's {demo:.1f} s, and so adds {added:.0%}."
    )
    return not added <= 0.2


def main(words):
    enable_compilation_cache()
    print(
        "| Problem | Status | True error | Estimate | Ratio | Largest part |\n"
        "|---|---|---|---|---|---|"
    )
    ratios = []
    for trial in TRIALS:
        if words and not any(word in trial.name for word in words):
            continue
        truth, start = reference(trial)
        solution = solved(trial, start)
        error, estimate = abs(float(solution.free_energy) - truth), js.estimate_error(solution)
        ratios.append(estimate.total / error)
        numbers = f"{error:.1e} | {estimate.total:.1e} | {ratios[-1]:.2f}"
        print(
            f"| {trial.name} | {solution.status.name.lower()} | {numbers} | {estimate.largest} |",
            flush=True,
        )
        jax.clear_caches()
    close = np.mean(np.array(ratios) <= 10)
    print(
        f"\n{len(ratios)} problems. "
        f"The ratio runs from {np.min(ratios):.2f} to {np.max(ratios):.1f}",
        end="",
    )
    print(f", with a median of {np.median(ratios):.2f}; {close:.0%} are within 10.")
    return not (np.min(ratios) >= 1 / 3 and close >= 0.9)


if __name__ == "__main__":
    sys.exit(cost() if sys.argv[1:] == ["--cost"] else main(sys.argv[1:]))
