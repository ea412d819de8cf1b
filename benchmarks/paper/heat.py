"""The heat equation on the unit sphere, with u = sin πx sin πy sin πz e⁻ᵗ: orders, and the contour integral."""

import jax
import jax.numpy as jnp
import numpy as np
from show import curves, order, panels, table
from sphere import icosphere

import jscft as js

SWEEPS = {
    "CN": js.CrankNicolson,
    "SDC": lambda steps: js.SDC(steps, panel=None),
    "SDC in panels": js.SDC,
}
PAPER_INTEGRAL = {
    "CN": {8: 5.08e-5, 16: 1.32e-5, 32: 3.52e-6, 64: 1.08e-6, 128: 4.65e-7},
    "SDC": {8: 1.02e-6, 16: 1.89e-7, 32: 2.35e-7, 64: 2.53e-7, 128: 2.58e-7},
}


def shape(point):
    # Constant along the normals, so that its Laplacian in space is the Laplace–Beltrami operator's.
    return jnp.prod(jnp.sin(jnp.pi * point / jnp.linalg.norm(point)))


@jax.jit
def _march(space, sweep):
    """The exact u(0), and our u(1) and ∫u dt."""
    start = jax.vmap(shape)(space.nodes)
    # The paper's printed source does not fit its solution, so this one is ∂u/∂t − Δu.
    source = -start - jax.vmap(lambda point: jnp.trace(jax.hessian(shape)(point)))(space.nodes)
    path = js.diffuse(space, sweep, start, source=lambda time: jnp.exp(-time) * source)[1]
    return start, path[-1], sweep.weights @ path


def heat(degree, level, scheme, steps):
    """The L² errors of u(1) and of ∫u dt."""
    space = icosphere(level, degree, radius=1.0)
    start, end, integral = map(np.asarray, _march(space, SWEEPS[scheme](steps)))
    errors, space = (
        {"end": end - start / np.e, "integral": integral - start * (1 - 1 / np.e)},
        space.on_host(),
    )
    norms = {
        name: np.sqrt(space.area * space.mean_product(error, error))
        for name, error in errors.items()
    }
    return norms | {"dofs": space.dofs}


def orders(study):
    in_space, in_time, rows, amplified = {}, {}, [], set()
    for degree in 1, 2, 3:
        levels = study.sized(range(4 - degree, 7 - degree), range(5 - degree, 7 - degree))
        runs = [
            study.stored(heat, degree, level, "CN", study.sized(10_000, 500)) for level in levels
        ]
        dofs, errors = in_space[f"P{degree}"] = (
            [run["dofs"] for run in runs],
            [run["end"] for run in runs],
        )
        rows.append([f"P{degree}", dofs[-1], errors[-1], order(dofs, errors, 2), degree + 1])
    # As in the paper, the P3 mesh is refined whenever the steps double, from 5,762 unknowns for CN and 362 for SDC.
    from_362 = study.sized({4: 1, 8: 2, 16: 3, 32: 4}, {4: 1, 8: 2})
    ladders = {
        "CN": study.sized({4: 3, 8: 4, 16: 5}, {4: 3, 8: 4}),
        "SDC": from_362,
        "SDC in panels": from_362,
    }
    for (scheme, ladder), expected in zip(ladders.items(), (2, 4, 4), strict=True):
        runs = [study.stored(heat, 3, level, scheme, steps) for steps, level in ladder.items()]
        steps, errors = in_time[scheme] = list(ladder), [run["end"] for run in runs]
        for i in range(1, len(steps)):
            row = (
                f"{scheme}, {steps[i]} steps",
                runs[i]["dofs"],
                errors[i],
                order(steps[: i + 1], errors[: i + 1]),
            )
            rows.append([*row, expected])
            if scheme == "SDC" and steps[i] > 8:
                amplified.add(row[0])
    header = ["Method", "Unknowns", "L² error", "Order", "Paper's order"]
    table(
        "The heat equation at t = 1; each order is against the run before",
        header,
        [[*r[:3], f"{r[3]:.2f}", r[4]] for r in rows],
    )
    for name, _, _, found, expected in rows:
        if name not in amplified:
            study.check(
                found > expected - 0.3, f"{name}: the order is at least {expected}, less 0.3"
            )
    last, in_panels = (in_time[scheme][1][-1] for scheme in ("SDC", "SDC in panels"))
    if amplified:
        study.check(
            last > in_panels, "one long panel amplifies the mesh's error, which short panels do not"
        )
    figure, axes = panels(1, 2)
    curves(axes[0], in_space, "unknowns", "L² error at t = 1")
    curves(axes[1], in_time, "contour steps", "L² error at t = 1")
    study.save(figure, "heat-orders")


def integral(study):
    level, counts = study.sized((5, [8, 16, 32, 64, 128]), (4, [8, 16]))
    runs = {
        scheme: [study.stored(heat, 3, level, scheme, steps) for steps in counts]
        for scheme in PAPER_INTEGRAL
    }
    cn, sdc = ([run["integral"] for run in found] for found in runs.values())
    rows = [
        [steps, cn[i], PAPER_INTEGRAL["CN"][steps], sdc[i], PAPER_INTEGRAL["SDC"][steps]]
        for i, steps in enumerate(counts)
    ]
    title = (
        f"The L² error of ∫u dt (P3, {runs['CN'][0]['dofs']:,} unknowns, SDC on the paper's grid)"
    )
    table(title, ["Steps", "CN", "Paper's", "SDC", "Paper's"], rows)
    study.check(
        0.5 < cn[0] / PAPER_INTEGRAL["CN"][8] < 2,
        "CN's error at 8 steps is within twofold of the paper's",
    )
    study.check(5 * sdc[0] < cn[0], "SDC is over five times as accurate as CN at 8 steps")
    if not study.quick:
        study.check(
            sdc[-1] < 2 * PAPER_INTEGRAL["SDC"][128], "SDC levels off below twice the paper's floor"
        )
