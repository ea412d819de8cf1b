"""The paper's ten runs on five surfaces, which are bundled examples."""

from PIL import Image
from show import panels, table
from study import Deviation

import jscft as js

# Of its adaptive P2 meshes, on surfaces of a size that it does not give: the shortest edge, the
# unknowns, and those of a uniform mesh with that edge.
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
KINDS = {"spots": ["spots"], "stripes": ["stripes", "rings", "connected stripes"]}
# A few domains across.
TOY = {"surface.scale": 2.5, "mesh.degree": 4, "mesh.size": 0.55, "adapt.tolerance": 5e-3}


def ten_runs(study):
    """Spots and stripes on each of the five surfaces."""
    names = study.sized(PAPER, ["saddle-spots", "saddle-stripes"])
    results = {name: study.run(name, study.sized({}, TOY)) for name in names}
    runs, meshes = [], []
    for name, result in results.items():
        run = result.summary
        counts = run["evaluations"], f"{run['seconds']:.0f}", run["pattern"], run["domains"]
        runs.append([name, f"{run['area']:.0f}", *counts, f"{run['H']:.6f}", run["error_estimate"]])
        shortest_edge = float(result.solution.space.mesh.edge_lengths.min() / run["scale"])
        papers_edge, papers_dofs, uniform = PAPER[name]
        meshes.append([name, run["dofs"], papers_dofs, shortest_edge, papers_edge, uniform])
    header = ["Example", "Area", "Evaluations", "Seconds", "Pattern", "Domains", "H", "Estimate"]
    table("Five surfaces (ours: adapted P6 meshes, rational sweep)", header, runs)
    header = ["Example", "Unknowns", "Paper's", "h_min", "Paper's", "Paper's uniform mesh"]
    table("Their meshes", header, meshes)
    for name, result in results.items():
        _check(study, name, result.summary)
    _gallery(study, results)


def _check(study, name, run):
    wanted = name.split("-")[1]
    mixed = Deviation(
        wanted == "spots" and run["pattern"] == "mixed",
        'The pattern is "mixed": spots hold most of A, but some are stretched, or have closed '
        "into a ring around a neck.",
    )
    study.check(run["pattern"] in KINDS[wanted], f"{name} forms {wanted}", mixed)

    def converged_within(tolerance):
        return run["converged"] and run["error_estimate"] <= tolerance

    tolerance = js.load_case(name).adapt.tolerance
    toy_tolerance = TOY["adapt.tolerance"]
    study.check(
        converged_within(tolerance),
        f"{name} converges, with an estimated error under {tolerance:g}",
        study.at_toy_size(converged_within(toy_tolerance), f"the tolerance is {toy_tolerance:g}"),
    )


def _gallery(study, results):
    """Spots above, stripes below."""
    figure, axes = panels(2, len(results) // 2, (2.6, 2.7))
    for ax, (name, result) in zip(axes.reshape(2, -1).T.ravel(), results.items(), strict=True):
        polymer = result.case.polymer
        title = f"{name}\nχN = {polymer.chi_n:g}, f = {polymer.f:g}"
        js.plot(result.solution, title=title, key=False, pixels=500, ax=ax)
    path = study.save(figure, "gallery")
    # A palette makes the file small enough for the manual.
    image = Image.open(path).convert("RGB").quantize(256, dither=Image.Dither.NONE)
    image.save(path, optimize=True)
