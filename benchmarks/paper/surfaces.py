"""The paper's ten runs on five surfaces, which are bundled examples."""

from PIL import Image
from show import panels, table

import jscft as js

# Of its adaptive P2 meshes, on surfaces of a size that it does not give: the shortest edge, the unknowns, and those of
# a uniform mesh with that edge.
PAPER = {
    "squared-spots": (7.756e-3, 444_114, 1_483_060),
    "squared-stripes": (2.458e-2, 68_414, 93_528),
    "quartics-spots": (1.129e-2, 103_876, 290_272),
    "quartics-stripes": (1.039e-2, 228_576, 356_290),
    "heart-spots": (7.799e-3, 131_370, 689_928),
    "heart-stripes": (1.505e-2, 85_238, 172_488),
    "saddle-spots": (3.907e-3, 179_929, 1_052_676),
    "saddle-stripes": (7.815e-3, 47_685, 264_196),
    "parabolic-spots": (3.272e-3, 107_919, 1_007_300),
    "parabolic-stripes": (3.272e-3, 267_297, 1_007_300),
}
# On a neck a spot may stretch or close into a ring. "Mixed" means that spots still hold most of A.
KINDS = {"spots": ["spots", "mixed"], "stripes": ["stripes", "rings", "connected stripes"]}
TOY = {
    "surface.scale": 2.5,
    "mesh.degree": 4,
    "mesh.size": 0.55,
    "adapt.tolerance": 5e-3,
}  # a few domains across


def ten_runs(study):
    changes = study.sized(
        dict.fromkeys(PAPER), dict.fromkeys(["saddle-spots", "saddle-stripes"], TOY)
    )
    results = {name: study.run(name, values) for name, values in changes.items()}
    runs, meshes = [], []
    for name, result in results.items():
        run, mesh = result.summary, result.solution.space.mesh
        counts = run["evaluations"], f"{run['seconds']:.0f}", run["pattern"], run["domains"]
        runs.append([name, f"{run['area']:.0f}", *counts, f"{run['H']:.6f}", run["error_estimate"]])
        edge, dofs, uniform = PAPER[name]
        meshes.append(
            [name, run["dofs"], dofs, float(mesh.edge_lengths.min() / run["scale"]), edge, uniform]
        )
    header = ["Example", "Area", "Evaluations", "Seconds", "Pattern", "Domains", "H", "Estimate"]
    table("Five surfaces (ours: adapted P6 meshes, rational sweep)", header, runs)
    table(
        "Their meshes",
        ["Example", "Unknowns", "Paper's", "h_min", "Paper's", "Paper's uniform mesh"],
        meshes,
    )
    for name, result in results.items():
        run, wanted, tolerance = result.summary, name.split("-")[1], result.case.adapt.tolerance
        holds = (
            run["converged"]
            and run["pattern"] in KINDS[wanted]
            and run["error_estimate"] <= tolerance
        )
        study.check(
            holds, f"{name} converges to {wanted}, with an estimated error under {tolerance:g}"
        )
    _gallery(results, study.folder / f"{'quick-' * study.quick}gallery.png")


def _gallery(results, path):
    """Spots above, stripes below."""
    figure, axes = panels(2, len(results) // 2, (2.6, 2.7))
    for ax, (name, result) in zip(axes.reshape(2, -1).T.ravel(), results.items(), strict=True):
        polymer = result.case.polymer
        js.plot(
            result.solution,
            title=f"{name}\nχN = {polymer.chi_n:g}, f = {polymer.f:g}",
            key=False,
            pixels=500,
            ax=ax,
        )
    figure.savefig(path)
    # A palette makes the file small enough for the manual.
    Image.open(path).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
