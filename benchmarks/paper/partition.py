"""How Q converges along the contour and in space, with the fields frozen at twelve spots."""

import numpy as np
from scipy.special import eval_legendre
from show import ORDER_SLACK, curves, order, panels, table
from sphere import CHI_N, F, icosphere, twelve_spots

import jscft as js
from jscft.geometry.surfaces.sphere import icosahedron_vertices
from jscft.geometry.vectors import unit

SWEEPS = {"CN": js.CrankNicolson, "SDC": js.SDC}
# The even degrees up to 22 that have a harmonic with the icosahedron's symmetry. Each has only one.
HARMONICS = 0, 6, 10, 12, 16, 18, 20, 22


def _harmonics(space):
    cosines = unit(np.asarray(space.nodes)) @ icosahedron_vertices().T
    return np.stack([eval_legendre(degree, cosines).sum(axis=1) for degree in HARMONICS], axis=1)


def frozen(study, *discretisation):
    """Q and the count of unknowns for a degree, a mesh level, a sweep and its steps."""

    def evaluated(degree, level, scheme, steps):
        source = twelve_spots(study).solution
        space = icosphere(level, degree)
        # A smooth fit, since the kinks of one mesh's fields would hide the order on another.
        values = source.fields.on_host().stacked().T
        amplitudes = np.linalg.lstsq(_harmonics(source.space), values)[0]
        fields = js.Fields(*(_harmonics(space) @ amplitudes).T)
        state = js.evaluate(js.Problem(space, js.Diblock(CHI_N, F), SWEEPS[scheme](steps)), fields)
        return {"dofs": space.dofs, "Q": state.Q}

    return study.stored(evaluated, *discretisation, name="frozen")


def against_steps(study):
    """The convergence of Q along the contour."""
    # Multiples of 20 give both blocks whole panels.
    counts = study.sized([20, 40, 80, 160], [40, 80])
    most = study.sized(560, 200)
    level = study.sized(6, 3)
    reference = frozen(study, 2, level, "SDC", most)
    errors = {}
    for scheme in SWEEPS:
        errors[scheme] = [
            abs(frozen(study, 2, level, scheme, steps)["Q"] / reference["Q"] - 1)
            for steps in counts
        ]
    cn, sdc = errors.values()
    title = (
        f"The relative error of Q (P2, {reference['dofs']:,} unknowns, against {most} SDC steps)"
    )
    rows = [
        *zip(counts, cn, sdc, strict=True),
        ["order", *(f"{order(counts, e):.2f}" for e in (cn, sdc))],
    ]
    table(title, ["Steps", "CN", "SDC"], [*rows, ["paper's order", 2, 4]])
    study.check(abs(order(counts, cn) - 2) < ORDER_SLACK, "Q converges at second order with CN")
    study.check(
        order(counts, sdc) > 4 - ORDER_SLACK,
        "Q converges at fourth order with SDC",
        study.at_toy_size(order(counts, sdc) > 3, "more than third order is accepted"),
    )
    study.check(sdc[-1] < cn[-1] / 10, f"SDC is over ten times as accurate at {counts[-1]} steps")
    figure, (ax,) = panels(1, 1)
    curves(
        ax,
        {scheme: (counts, errors[scheme]) for scheme in SWEEPS},
        "contour steps",
        "relative error of Q",
    )
    study.save(figure, "q-contour")


def against_unknowns(study):
    """The convergence of Q in space."""
    ladders = study.sized({1: [4, 5, 6], 2: [3, 4, 5], 3: [2, 3, 4]}, {1: [4, 5], 2: [3, 4]})
    reference = frozen(study, 3, study.sized(5, 4), "SDC", 200)
    rows, lines = [], {}
    for degree, levels in ladders.items():
        runs = [frozen(study, degree, level, "SDC", 200) for level in levels]
        dofs = [run["dofs"] for run in runs]
        errors = [abs(run["Q"] / reference["Q"] - 1) for run in runs]
        lines[f"P{degree}"] = dofs, errors
        for i, run in enumerate(runs):
            rate = f"{order(dofs[: i + 1], errors[: i + 1], 2):.2f}" if i else None
            rows.append([f"P{degree}", run["dofs"], f"{run['Q']:.4f}", errors[i], rate])
    rows.append(["P3, the reference", reference["dofs"], f"{reference['Q']:.4f}", None, None])
    title = "Q with 200 SDC steps. The paper plots the error, and finds P2 and P3 faster than P1."
    table(title, ["Elements", "Unknowns", "Q", "Relative error", "Order"], rows)
    linear, *higher = (order(*line, 2) for line in lines.values())
    study.check(abs(linear - 2) < ORDER_SLACK, "Q converges at second order with P1")
    study.check(np.min(higher) > 3, "Q converges at more than third order with the higher degrees")
    figure, (ax,) = panels(1, 1)
    curves(ax, lines, "unknowns", "relative error of Q")
    study.save(figure, "q-space")
