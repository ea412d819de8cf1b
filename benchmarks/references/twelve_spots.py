"""Twelve icosahedral spots on a sphere, by spherical harmonics: the project's reference values.

python benchmarks/references/twelve_spots.py    writes twelve_spots.json beside this file
"""

import json
from pathlib import Path

import numpy as np
import spectral
from scipy import optimize

RADIUS, F, CHI_N = 3.56, 0.2, range(25, 65, 5)
DEGREES = 170, 200  # H must agree between these two bases
STEP = 1e-4


def spots(x, y, z):
    """Where the first harmonic with this symmetry is high."""
    z, ring = z / RADIUS, (x + 1j * y) / RADIUS
    harmonic = (231 * z**6 - 315 * z**4 + 105 * z**2 - 5) / 16 + 21 / 8 * z * (ring**5).real
    return 16 * harmonic - 7


def follow(basis, starts=None):
    """The state at each χN, from its start or else from the state before."""
    states = {}
    for chi_n in CHI_N:
        before = states[chi_n - 5]["fields"] * chi_n / (chi_n - 5) if states else spots
        states[chi_n] = spectral.solve(
            basis, spectral.diblock(chi_n, F), starts[chi_n]["fields"] if starts else before
        )
    return states


def slopes(basis, fields, radius=RADIUS):
    """dH by R, χN and f. H is stationary, so the fields may be held."""

    def energy(point):
        scaled = basis._replace(eigenvalues=basis.eigenvalues * (RADIUS / point[0]) ** 2)
        return spectral.evaluate(scaled, spectral.diblock(*point[1:]), fields)["H"]

    point = np.array([radius, CHI_N[0], F])
    return [(energy(point + move) - energy(point - move)) / (2 * STEP) for move in STEP * np.eye(3)]


def best_radius(basis, fields):
    def state(radius):
        scaled = basis._replace(eigenvalues=basis.eigenvalues * (RADIUS / radius) ** 2)
        return spectral.solve(scaled, spectral.diblock(CHI_N[0], F), fields)

    radius = optimize.newton(
        lambda r: slopes(basis, state(r)["fields"], r)[0], RADIUS, x1=3.4, tol=1e-7
    )
    return {"radius": round(radius, 6), "H": round(state(radius)["H"], 8)}


if __name__ == "__main__":
    small, large = (spectral.icosahedral(RADIUS, degree) for degree in DEGREES)
    rough = follow(small)
    states = follow(large, rough)
    change = max(abs(states[chi_n]["H"] - rough[chi_n]["H"]) for chi_n in CHI_N)
    if not change < 5e-9:
        raise SystemExit(f"The basis is too small: H changes by {change:.1e}.")
    first = rough[CHI_N[0]]
    values = {
        "radius": RADIUS,
        "f": F,
        "H": {chi_n: round(state["H"], 8) for chi_n, state in states.items()},
        "Q": round(np.exp(first["log_Q"]), 5),
        "slopes": dict(
            zip(("R", "chi_n", "f"), np.round(slopes(small, first["fields"]), 6), strict=True)
        ),
        "best": best_radius(small, first["fields"]),
    }
    Path(__file__).with_suffix(".json").write_text(json.dumps(values, indent=2) + "\n")
    print(json.dumps(values, indent=2), f"H changes by {change:.0e} between the bases.", sep="\n")
