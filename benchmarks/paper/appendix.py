"""Log against L² marking on the L-shape, with the authors' closure and L² rule."""

from l_shape import ERROR, ShortBulkMarking, compare, exact, first_mesh
from show import curves, panels, table

import jscft as js
from jscft.adapt.poisson import adaptive_poisson

# Passes, unknowns, the L² error and seconds.
PAPER = {"Log": (10, 138_940, 2.39e-6, 58), "L2": (46, 135_451, 2.45e-6, 108)}
# The meshes that the paper draws, with errors of about 1e-4. Its second iteration of Log marking
# makes the third mesh.
DRAWN = {"Log": 3, "L2": 26}


def markers(study):
    """The passes and unknowns of the two markers."""
    runs = study.stored(compare, study.sized(ERROR, 1e-4), True, name="l-shape")
    rows = []
    for name, run in runs.items():
        rows.append([name, "paper", *PAPER[name]])
        rows.append([name, "ours", len(run["passes"]), *run["passes"][-1], round(run["seconds"])])
    table("The L-shape", ["Marking", "Source", "Passes", "Unknowns", "L² error", "Seconds"], rows)
    log, bulk = (len(run["passes"]) for run in runs.values())
    study.check(bulk > 4 * log, "L² marking needs over four times the passes of Log marking")
    for name, run in runs.items():
        dofs, _ = run["passes"][-1]
        study.check(
            (len(run["passes"]), dofs) == PAPER[name][:2],
            f"{name} marking, by the authors' rules, gives the paper's passes and unknowns",
            study.at_toy_size(),
        )

    figure, axes = panels(2, 2)
    lines = {name: tuple(zip(*run["passes"], strict=True)) for name, run in runs.items()}
    curves(axes[0], lines, "unknowns", "L² error")
    js.plot_mesh(first_mesh(), title="the first mesh", ax=axes[1])
    for ax, name, marker in zip(
        axes[2:], DRAWN, (js.LogMarking(1.0), ShortBulkMarking(0.2)), strict=True
    ):
        for count, step in enumerate(
            adaptive_poisson(first_mesh(), exact, marker, classic=True), 1
        ):
            if count == DRAWN[name]:
                js.plot_mesh(
                    step.space.mesh,
                    title=f"{name}, pass {count}: error {step.error(exact):.1e}",
                    ax=ax,
                )
                break
    study.save(figure, "l-shape")
