"""Each cause of error alone, against the independent solver."""

import dataclasses
import math
from dataclasses import replace

import jax
import numpy as np
import pytest

import jscft as js

LENGTH = 1.8568471  # of the `strip`


def wave(x, y, z):
    return 6 * np.cos(np.pi * x / LENGTH)


@pytest.fixture(scope="module")
def true_free_energy(spectral):
    return lambda melt, start=wave, count=80: spectral.solve(
        spectral.strip(LENGTH, count), melt, start
    )["free_energy"]


def solved(problem, start=wave, **options):
    return js.solve(problem, js.starts.from_fields(problem, start), **options)


def assert_honest(solution, truth, cause, most=3):
    estimate, error = js.estimate_error(solution), abs(float(solution.free_energy) - truth)
    assert estimate.largest == cause and estimate.total == sum(estimate.parts.values())
    assert 0.7 * error <= estimate.total <= most * error, (error, estimate)
    return estimate


def test_a_coarse_mesh(strip, spectral, true_free_energy):
    solution = solved(js.Problem(strip, js.Diblock(50, 0.4)))
    estimate = assert_honest(solution, true_free_energy(spectral.diblock(50, 0.4)), "mesh")
    assert (
        estimate.parts["surface"] == estimate.parts["external"] == 0
        and "[mesh] size" in estimate.advice
    )


@pytest.mark.parametrize("tolerance", [1, 1e-2])
def test_an_unfinished_iteration(strip, spectral, true_free_energy, tolerance):
    solution = solved(js.Problem(strip, js.Diblock(15, 0.4)), tolerance=tolerance)
    assert_honest(solution, true_free_energy(spectral.diblock(15, 0.4)), "iteration")


def test_a_soft_mode_hides_far_more_than_the_residuals_square(strip, spectral, true_free_energy):
    solution = solved(
        js.Problem(strip, js.Diblock(10.9, 0.5)), lambda *point: wave(*point) / 15, tolerance=3e-3
    )
    estimate = assert_honest(solution, true_free_energy(spectral.diblock(10.9, 0.5)), "iteration")
    assert estimate.total > 10 * solution.residual**2


def test_too_few_steps(strip, spectral, true_free_energy):
    solution = solved(js.Problem(strip, js.Diblock(25, 0.5), js.SDC(8)))
    assert (
        "[contour] steps"
        in assert_honest(solution, true_free_energy(spectral.diblock(25, 0.5)), "contour").advice
    )


@pytest.mark.parametrize(
    ("depth", "width", "count"), [(10, 0.12, 60), (8, 0.015, 130)], ids=["smooth", "narrow"]
)
def test_a_well_in_the_external_field(strip, spectral, true_free_energy, depth, width, count):
    def well(x, y, z):
        return depth * np.exp(-(((x - 0.63) / width) ** 2))

    solution = solved(js.Problem(strip, js.Diblock(5, 0.5), external=well), 0.0)
    assert_honest(
        solution,
        true_free_energy(spectral.diblock(5, 0.5, well), np.zeros((2, 1)), count),
        "external",
    )


def test_a_well_that_no_node_touches_is_found_and_the_melt_not_called_uniform(strip):
    """To first order, H changes by the well's integral times φB − φA."""

    def well(x, y, z):
        return 1e3 * np.exp(-((x - 0.63) ** 2 + (y - 0.1) ** 2) / 3e-4**2)

    solution = solved(js.Problem(strip, js.Diblock(5, 0.2), external=well), -1.5)
    assert (
        not np.asarray(solution.problem.external).any() and js.analyse(solution).kind == "modulated"
    )
    expected = 0.6 * 1e3 * np.pi * 3e-4**2 / float(strip.area)
    assert expected <= js.estimate_error(solution).parts["external"] <= 1.2 * expected


def test_solvents_and_an_open_species_whose_fraction_is_not_stationary(
    strip, spectral, true_free_energy
):
    blocks = ("A", 0.5), ("B", 0.5)
    mixture = js.Mixture([js.Chain(blocks, 0.7)], {"A-B": 40}, [js.Solvent("A", 0.1, mu=-1.5)])
    melt = spectral.Melt(
        40, (spectral.Species(blocks, 0.7), spectral.Species((("A", 0.1),), None, -1.5, True))
    )
    problem, truth = js.Problem(strip, mixture, js.Rational(32)), true_free_energy(melt)
    assert_honest(solved(problem, tolerance=1e-8), truth, "mesh", most=5)
    assert_honest(solved(problem, tolerance=1e-3), truth, "iteration", most=5)

    # As loaded from a mesh file's result, whose stored parts hold the open species' factor already.
    found = solved(problem, tolerance=1e-8)
    faceted = problem.with_space(
        js.Space(dataclasses.replace(strip.mesh, surface=None), strip.degree)
    )
    assert (
        js.estimate_error(replace(found, problem=faceted, error_parts={"surface": 1e-5})).parts[
            "surface"
        ]
        == 1e-5
    )


def test_cells_that_misfit_a_sphere(spectral):
    """A weak field makes a pattern so smooth that the lost area is the main error."""

    def pull(x, y, z):
        return 3 * z

    problem = js.Problem(js.Space(js.Sphere(1.0).mesh(1.5), 2), js.Diblock(5, 0.5), external=pull)
    solution = solved(problem, 0.0)
    truth = spectral.solve(
        spectral.zonal(1.0, 20), spectral.diblock(5, 0.5, pull), np.zeros((2, 1))
    )["H"]
    estimate, error = js.estimate_error(solution), abs(float(solution.H) - truth)
    assert error / 2 <= estimate.total <= 10 * error and estimate.parts["surface"] > error / 3
    without_surface = js.solve(
        problem.with_space(problem.space.moved(problem.space.nodes)), solution.fields
    )
    assert js.estimate_error(without_surface).parts["surface"] >= estimate.parts["surface"]


def test_rounding_on_a_tiny_surface_is_estimated_or_ends_the_solve(strip):
    problem = js.Problem(strip, js.Diblock(20, 0.5))
    small, tiny = (solved(problem.scaled(scale), 0.0) for scale in (1e-3, 1e-6))
    assert small.converged and abs(small.H) <= js.estimate_error(small).total < 1e-5
    assert tiny.status == js.Status.PRECISION_LOST and "scale" in tiny.message
    assert js.estimate_error(tiny).total == math.inf


def test_what_is_not_one_solution_is_refused(strip):
    solution = solved(js.Problem(strip, js.Diblock(15, 0.5)), max_evaluations=1)
    with pytest.raises(js.InputError, match="needs a Solution"):
        js.estimate_error(solution.fields)
    with pytest.raises(js.InputError, match="outside jit"):
        jax.eval_shape(
            lambda state: js.estimate_error(replace(solution, state=state)), solution.state
        )
