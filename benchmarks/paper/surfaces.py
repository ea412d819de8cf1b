"""The paper's ten runs on five surfaces, which are bundled examples."""

from PIL import Image
from show import panels, table

import jscft as js

# The unknowns of its adaptive P2 meshes, on surfaces of a size that it does not give.
PAPER_UNKNOWNS = {
    "squared-spots": 444_114,
    "squared-stripes": 68_414,
    "quartics-spots": 103_876,
    "quartics-stripes": 228_576,
    "heart-spots": 131_370,
    "heart-stripes": 85_238,
    "saddle-spots": 179_929,
    "saddle-stripes": 47_685,
    "parabolic-spots": 107_919,
    "parabolic-stripes": 267_297,
}
KINDS = {"spots": ["spots"], "stripes": ["stripes", "rings", "connected stripes"]}
# A few domains across, and on one mesh, so that the two share a compilation.
TOY = {"surface.scale": 2.5, "mesh.size": 0.55, "solver.tolerance": 1e-4}


def ten_runs(study):
    changes = study.sized(dict.fromkeys(PAPER_UNKNOWNS), dict.fromkeys(["saddle-spots", "saddle-stripes"], TOY))
    results, rows = {name: study.run(name, values) for name, values in changes.items()}, []
    for name, result in results.items():
        run, polymer = result.summary, result.case.polymer
        counts = run["dofs"], PAPER_UNKNOWNS[name], run["evaluations"], run["domains"]
        rows.append([name, f"{polymer.chi_n:g}", f"{polymer.f:g}", f"{run['area']:.0f}", *counts, f"{run['H']:.4f}"])
    header = ["Example", "χN", "f", "Area", "Unknowns", "Paper's", "Evaluations", "Domains", "H"]
    table("Five surfaces (ours: fixed P4 meshes, rational sweep)", header, rows)
    for name, result in results.items():
        run, wanted = result.summary, name.split("-")[1]
        holds = run["converged"] and not run["warnings"] and run["pattern"] in KINDS[wanted]
        study.check(holds, f"{name} converges to {wanted}, without a warning")
    _gallery(results, study.folder / f"{'quick-' * study.quick}gallery.png")


def _gallery(results, path):
    """Spots above, stripes below."""
    figure, axes = panels(2, len(results) // 2, (2.6, 2.7))
    for ax, (name, result) in zip(axes.reshape(2, -1).T.ravel(), results.items(), strict=True):
        polymer = result.case.polymer
        js.plot(
            result.solution, title=f"{name}\nχN = {polymer.chi_n:g}, f = {polymer.f:g}", key=False, pixels=500, ax=ax
        )
    figure.savefig(path)
    # A palette makes the file small enough for the manual.
    Image.open(path).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)
