"""The paper's ten runs on five surfaces, which are bundled examples."""

from PIL import Image
from show import panels, table

import jscft as js
from jscft.adapt.planning import next_mesh
from jscft.app.case.building import build_space
from jscft.app.case.inputs import Inputs
from jscft.geometry.refine import depth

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
# A few domains across, and on one mesh, so that the two share a compilation.
TOY = {"surface.scale": 2.5, "mesh.size": 0.55, "solver.tolerance": 1e-4}
FIXED_ERROR = 2e-3  # the examples' meshes are made for the pattern, and hold H to about 1e-3
TOLERANCE, RESIDUAL, MOST_MESHES = 3e-5, 1e-3, 5  # of adaptation; the paper's stop leaves such a residual


def _fixed(study):
    changes = study.sized(dict.fromkeys(PAPER), dict.fromkeys(["saddle-spots", "saddle-stripes"], TOY))
    return {name: study.run(name, values) for name, values in changes.items()}


def ten_runs(study):
    results, rows = _fixed(study), []
    for name, result in results.items():
        run, polymer = result.summary, result.case.polymer
        counts = run["dofs"], run["evaluations"], run["pattern"], run["domains"]
        rows.append([name, f"{polymer.chi_n:g}", f"{polymer.f:g}", f"{run['area']:.0f}", *counts, f"{run['H']:.5f}"])
    header = ["Example", "χN", "f", "Area", "Unknowns", "Evaluations", "Pattern", "Domains", "H"]
    table("Five surfaces (ours: fixed P4 meshes, rational sweep)", header, rows)
    for name, result in results.items():
        run, wanted = result.summary, name.split("-")[1]
        holds = run["converged"] and run["pattern"] in KINDS[wanted] and run["error_estimate"] < FIXED_ERROR
        study.check(holds, f"{name} converges to {wanted}, with an estimated error under {FIXED_ERROR:g}")
    _gallery(results, study.folder / f"{'quick-' * study.quick}gallery.png")


def adapted(study):
    """Each run's mesh is adapted to its pattern. As in the paper, the fields are then relaxed only roughly."""

    def refined(name):
        fixed = results[name]
        problem = fixed.solution.problem.with_space(build_space(fixed.case, Inputs.read(fixed.case)))
        solution, errors = fixed.solution, []
        for _ in range(MOST_MESHES):
            solution = js.solve(problem, js.carry_over(solution, problem), tolerance=RESIDUAL)
            estimate, mesh = js.EnergyEstimator().estimate(solution, None), solution.space.mesh
            errors.append(estimate.error)
            if estimate.error < TOLERANCE:
                break
            finer, _ = next_mesh(mesh, solution.space.degree, estimate, js.LogMarking(), TOLERANCE / 2, 10**6)
            problem = problem.with_space(js.Space(finer, solution.space.degree))
        uniform = fixed.summary["dofs"] * 4 ** int(depth(mesh).max())
        sizes = float(mesh.edge_lengths.min() / fixed.summary["scale"]), solution.space.dofs, uniform
        return {"sizes": sizes, "errors": errors, "converged": bool(solution.converged)}

    results, rows = _fixed(study), []
    runs = {name: study.stored(refined, name) for name in list(results)[study.sized(0, 1) :]}
    for name, run in runs.items():
        cells = [cell for h, dofs, whole in (PAPER[name], run["sizes"]) for cell in (h, dofs, f"{dofs / whole:.0%}")]
        rows.append([name, *cells, run["errors"][0], run["errors"][-1]])
    columns = [f"{side} {column}" for side in ("Paper's", "Our") for column in ("h_min", "unknowns", "share")]
    title = "Adapted meshes (ours: P4, our estimator); a share is of a uniform mesh as fine as the finest cell"
    table(title, ["Example", *columns, "Estimate, fixed", "Estimate, adapted"], rows)
    for name, run in runs.items():
        holds = run["converged"] and run["errors"][-1] < TOLERANCE
        study.check(holds, f"{name} reaches an estimated error of {TOLERANCE:g} from its mesh")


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
