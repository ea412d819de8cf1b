"""One evaluation against NGSolve, at P4 on the sphere and equal accuracy along the contour.

    python benchmarks/peer_ngsolve.py [--quick] [--unknowns 10000 160000]

Step and term counts are found at the first size. NGSolve gets the fastest of several
extrapolations and shifts.
"""

import itertools
import math
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from netgen import csg
from netgen.meshing import MeshingStep
from timing import (
    CHI_N,
    CORES,
    EXACT_H,
    RADIUS,
    REFERENCE,
    F,
    Tuned,
    arguments,
    at_least,
    duration,
    fewest,
    fewest_terms,
    introduce,
    once,
    reference_h,
    sphere_problem,
    table,
    twelve_spots,
    warm,
)

import jscft as js
from jscft.fem.locate import interpolate

DEGREE, TOLERANCE = 4, 1e-7
TARGETS = {10_000: 10, 160_000: 6}
MULTIPLES = (1, 2), (1, 2, 3), (1, 2, 3, 4)  # of the steps, for orders 4, 6 and 8


class Scheme(NamedTuple):
    steps: int  # along the chain, on the coarsest grid
    multiples: tuple[int, ...]
    shifted: bool  # whether each block's least potential is taken out of its steps

    def __str__(self):
        grids = " + ".join(str(self.steps * multiple) for multiple in self.multiples)
        return f"{grids} steps{', shifted' if self.shifted else ''}"


def netgen_sphere(unknowns):
    geometry = csg.CSGeometry()
    geometry.Add(csg.Sphere(csg.Pnt(0, 0, 0), RADIUS))
    cells = 2 * unknowns / DEGREE**2
    size, meshes = RADIUS * math.sqrt(16 * math.pi / math.sqrt(3) / cells), []
    for _ in range(3):  # Netgen follows the size only roughly
        mesh = geometry.GenerateMesh(
            maxh=size, curvaturesafety=0.5, perfstepsend=MeshingStep.MESHSURFACE
        )
        excess = len(mesh.Elements2D()) / cells
        meshes.append((abs(excess - 1), mesh))
        size *= math.sqrt(excess)
    mesh = ng.Mesh(min(meshes, key=lambda pair: pair[0])[1])
    mesh.Curve(DEGREE)
    return mesh


class Quadrature:
    """NGSolve's basis at the quadrature points.

    It is hierarchical, so products cannot be taken at nodes.
    """

    def __init__(self, space):
        rule, tables, dofs, basis = ng.IntegrationRule(ng.TRIG, 2 * DEGREE + 2), {}, [], []
        for cell in space.Elements(ng.BND):
            order = tuple(
                np.argsort([vertex.nr for vertex in cell.vertices])
            )  # all that the basis depends on
            if order not in tables:
                element = space.GetFE(ng.ElementId(ng.BND, cell.nr))
                tables[order] = np.array([list(element.CalcShape(*point)) for point in rule.points])
            dofs.append(cell.dofs)
            basis.append(tables[order])
        self.dofs, self.basis = np.array(dofs), np.array(basis)
        mapped = space.mesh.MapToAllElements(rule, ng.BND)
        self.points = ng.CF((ng.x, ng.y, ng.z))(mapped)
        frames = ng.specialcf.JacobianMatrix(3, 2)(mapped).reshape(len(dofs), -1, 3, 2)
        self.weights = np.linalg.norm(np.cross(frames[..., 0], frames[..., 1]), axis=-1) * list(
            rule.weights
        )

    def values(self, coefficients):
        return np.matvec(self.basis, coefficients[self.dofs])

    def load(self, values):
        return np.bincount(self.dofs.ravel(), np.vecmat(self.weights * values, self.basis).ravel())

    def cell_products(self, first, second):
        """Σₙ firstₙ ⊗ secondₙ on each cell.

        That is far cheaper than taking every step to the quadrature points.
        """
        first, second = (
            np.ascontiguousarray(path.T).take(self.dofs, axis=0) for path in (first, second)
        )
        return first @ second.mT

    def products_at_points(self, products):
        return np.vecdot(self.basis @ products, self.basis)


class Block:
    """Crank–Nicolson along one block.

    The ordering and the symbolic factorisation are made once a mesh.
    """

    def __init__(self, space, mass, length):
        u, v = space.TnT()
        self.mass, self.length, self.w = mass, length, ng.GridFunction(space)
        self.potential = ng.BilinearForm(self.w * u * v * ng.ds(bonus_intorder=2)).Assemble()
        self.matrix = mass.CreateMatrix()
        self.matrix.AsVector().data = mass.AsVector()
        self.inverse = self.matrix.Inverse(inverse="sparsecholesky")
        self.q, self.load, self.solved = (mass.CreateColVector() for _ in range(3))

    def set_field(self, w):
        self.w.vec.FV().NumPy()[:] = w
        self.potential.Assemble()

    def factorize(self, stiffness, steps, shift):
        """Half of M + (δt/2)L, so that a step is one product, one solve and one subtraction."""
        self.steps = round(steps * self.length)
        quarter = self.length / self.steps / 4
        self.matrix.AsVector().data = (
            (0.5 - quarter * shift) * self.mass.AsVector()
            + quarter * stiffness.AsVector()
            + quarter * self.potential.mat.AsVector()
        )
        self.inverse.Update()

    def sweep(self, start):
        path, q, solved = (
            np.empty((self.steps + 1, len(start))),
            self.q.FV().NumPy(),
            self.solved.FV().NumPy(),
        )
        path[0] = q[:] = start
        for row in path[1:]:
            self.mass.Mult(self.q, self.load)
            self.inverse.Mult(self.load, self.solved)
            row[:] = np.subtract(solved, q, out=q)
        return path

    def trapezoid(self, path):
        """Weighted by the trapezoidal rule.

        Its error is even in the step too, and extrapolates with the rest.
        """
        weights = np.full(self.steps + 1, self.length / self.steps)
        weights[[0, -1]] /= 2
        return weights[:, None] * path


class Peer:
    """The set-up for a mesh and the transfer of the fields, neither of which is timed."""

    def __init__(self, unknowns, source, fields):
        self.space = ng.H1(netgen_sphere(unknowns), order=DEGREE)
        u, v = self.space.TnT()
        ds = ng.ds(bonus_intorder=2)
        self.mass = ng.BilinearForm(u * v * ds).Assemble().mat
        self.stiffness = (
            ng.BilinearForm(ng.grad(u).Trace() * ng.grad(v).Trace() * ds).Assemble().mat
        )
        self.mass_inverse = self.mass.Inverse(inverse="sparsecholesky")
        self.rule = Quadrature(self.space)
        self.blocks = [Block(self.space, self.mass, length) for length in (F, 1 - F)]
        self.one = self.project(np.ones_like(self.rule.weights))
        self.shares = self.rule.load(1 / self.rule.weights.sum())
        values = interpolate(source, fields.on_host().stacked(), self.rule.points)
        self.plus, self.minus = (
            self.project(row.reshape(self.rule.weights.shape)) for row in values
        )

    def project(self, values):
        load, solved = self.mass.CreateColVector(), self.mass.CreateColVector()
        load.FV().NumPy()[:] = self.rule.load(values)
        self.mass_inverse.Mult(load, solved)
        return solved.FV().NumPy().copy()

    def mean_square(self, coefficients):
        return np.average(self.rule.values(coefficients) ** 2, weights=self.rule.weights)

    def on_grid(self, steps, shifts):
        """log Q, and each block's density as products on the cells."""
        a, b = self.blocks
        for block, shift in zip(self.blocks, shifts, strict=True):
            block.factorize(self.stiffness, steps, shift)
        forward_a, backward_b = a.sweep(self.one), b.sweep(self.one)
        forward_b, backward_a = b.sweep(forward_a[-1]), a.sweep(backward_b[-1])
        Q = self.shares @ forward_b[-1]
        paths = (
            (a.trapezoid(forward_a), backward_a[::-1]),
            (b.trapezoid(forward_b), backward_b[::-1]),
        )
        log_q = (math.log(Q) if Q > 0 else math.nan) - F * shifts[0] - (1 - F) * shifts[1]
        return log_q, np.stack([self.rule.cell_products(*pair) for pair in paths]) / Q

    def evaluate(self, scheme):
        """H, and the coefficients of the densities of A and B."""
        potentials = self.plus - self.minus, self.plus + self.minus
        for block, w in zip(self.blocks, potentials, strict=True):
            block.set_field(w)
        shifts = [float(self.rule.values(w).min()) if scheme.shifted else 0.0 for w in potentials]
        richardson = np.linalg.inv(np.vander(np.array(scheme.multiples) ** -2.0, increasing=True))[
            0
        ]
        grids = [self.on_grid(scheme.steps * multiple, shifts) for multiple in scheme.multiples]
        log_q, products = (
            np.tensordot(richardson, values, 1) for values in zip(*grids, strict=True)
        )
        H = self.mean_square(self.minus) / CHI_N - self.shares @ self.plus - log_q
        return H, [self.project(self.rule.products_at_points(block)) for block in products]


def tune(peer, quick):
    """For each extrapolation and shift, the fewest steps that meet the tolerance; fastest first."""
    exact, found = peer.evaluate(Scheme(80, MULTIPLES[-1], False))[0], []
    for multiples, shifted in itertools.product(MULTIPLES, (False, True)):

        def measure(steps, multiples=multiples, shifted=shifted):
            timing = once(lambda: peer.evaluate(Scheme(steps, multiples, shifted)))
            return Tuned(steps, abs(timing.result[0] - exact), timing)

        best = fewest(
            measure, TOLERANCE, 30, unit=5, least=5, order=2 * len(multiples), quick=quick
        )
        found.append((best.timing.seconds, Scheme(best.count, multiples, shifted), best.error))
    return sorted(found)


def compare(problem, fields, peer, scheme, allowed, target):
    """Two rows of the table.

    JAX is timed outside NGSolve's task manager, whose idle threads spin.
    """
    ours = warm(lambda: js.evaluate(problem, fields), budget=2)
    exact, space = reference_h(problem, fields), problem.space.on_host()
    with ng.TaskManager():
        theirs = warm(lambda: peer.evaluate(scheme), budget=2)
    (H, densities), density = theirs.result, np.asarray(ours.result.densities)[0]
    squares = peer.mean_square(densities[0]), space.mean_product(density, density)
    ratio = theirs.seconds / ours.seconds
    yield [
        f"NGSolve, {scheme}",
        f"{peer.space.ndof:,}",
        f"{H - exact:+.1e}",
        f"{squares[0]:.6f}",
        duration(theirs.seconds),
        *[""] * 3,
    ]
    yield [
        f"jscft, {problem.sweep.terms} terms",
        f"{space.dofs:,}",
        f"{float(ours.result.H) - exact:+.1e}",
        f"{squares[1]:.6f}",
        duration(ours.seconds),
        duration(ours.compilation),
        f"{ratio:.1f}×",
        at_least(ratio, target) if target else "",
    ]
    if not (
        abs(H - exact) <= allowed
        and abs(squares[0] - squares[1]) <= math.sqrt(allowed) * squares[1]
    ):
        raise SystemExit(
            f"The two sides differ by more than the mesh explains, which is {allowed:.1e} in H."
        )


def main():
    parser = arguments(__doc__)
    parser.add_argument("--unknowns", type=int, nargs="+", default=list(TARGETS))
    options = parser.parse_args()
    introduce(options.quick)
    ng.SetNumThreads(CORES)
    sizes = [1_400] if options.quick else options.unknowns

    first = sphere_problem(sizes[0], DEGREE, REFERENCE)
    fields = twelve_spots(first, options.quick)
    exact = reference_h(first, fields)
    terms = fewest_terms(first, fields, exact, TOLERANCE, options.quick)
    with ng.TaskManager():  # the set-up too, where a matrix divides its rows among the threads
        first_peer = Peer(first.space.dofs, first.space, fields)
        schemes = tune(first_peer, options.quick)
    table(
        f"Just enough for a contour error of {TOLERANCE:g} in H, "
        f"each on its own mesh of about {sizes[0]:,} unknowns",
        ["Method", "Contour error", "Time", "Compilation"],
        [
            *(
                [f"NGSolve, {scheme}", f"{error:.1e}", duration(seconds), ""]
                for seconds, scheme, error in schemes
            ),
            [f"jscft, {terms.count} terms", f"{terms.error:.1e}", *map(duration, terms.timing[1:])],
        ],
    )

    def rows():
        allowed, sweep = 10 * abs(exact - EXACT_H) + 2 * TOLERANCE, js.Rational(terms.count)
        yield from compare(
            first.with_sweep(sweep),
            fields,
            first_peer,
            schemes[0][1],
            allowed,
            TARGETS.get(sizes[0]),
        )
        for size in sizes[1:]:
            problem = sphere_problem(size, DEGREE, sweep)
            moved = js.Fields(*js.transfer(first.space, fields.on_host().stacked(), problem.space))
            with ng.TaskManager():
                peer = Peer(problem.space.dofs, first.space, fields)
            yield from compare(problem, moved, peer, schemes[0][1], allowed, TARGETS.get(size))

    table(
        f"One warm evaluation with densities, against NGSolve {ng.__version__}",
        [
            "Method",
            "Unknowns",
            "H − reference",
            "⟨φA²⟩",
            "Time",
            "Compilation",
            "Speed-up",
            "Target",
        ],
        rows(),
        f"The reference is jscft with {REFERENCE.terms} terms, "
        "so NGSolve's difference includes that of the meshes. "
        "The first size was compiled in the search above. The goal is 25×.",
    )


if __name__ == "__main__":
    main()
