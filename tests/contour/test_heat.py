"""The heat equation of Jiang et al.

on the unit sphere, whose solution is sin πx sin πy sin πz e⁻ᵗ.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jscft as js


def shape(point):
    return jnp.prod(jnp.sin(jnp.pi * point / jnp.linalg.norm(point)))


@jax.jit
@jax.vmap
def shape_and_source(point):
    # The shape is constant along normals, so its Laplacian in space is the surface's.
    return shape(point), -shape(point) - jnp.trace(jax.hessian(shape)(point))


def final_value(space, sweep):
    initial, source = shape_and_source(space.nodes)
    run = jax.jit(
        lambda space: js.diffuse(space, sweep, initial, source=lambda t: jnp.exp(-t) * source)[1][
            -1
        ]
    )
    return np.asarray(run(space))


def norm(space, values):
    return np.sqrt(space.on_host().mean_product(values, values))


@pytest.mark.parametrize(("degree", "divisions"), [(1, (12, 20)), (2, (8, 13)), (3, (5, 8))])
def test_order_in_space(degree, divisions):
    errors = []
    for count in divisions:
        space = js.Space(js.Sphere(1.0).mesh(1.2046 / count), degree)
        host = space.on_host()
        points = np.stack([host.at_points(axis) for axis in host.nodes.T], axis=-1)
        exact = (
            np.sin(np.pi * points / np.linalg.norm(points, axis=-1, keepdims=True)).prod(axis=-1)
            / np.e
        )
        errors.append(
            np.sqrt(
                np.sum(
                    host.weights
                    * (host.at_points(final_value(space, js.SDC(60, 1, 2))) - exact) ** 2
                )
            )
        )
    assert -np.polyfit(np.log(divisions), np.log(errors), 1)[0] == pytest.approx(
        degree + 1, abs=0.15
    )


@pytest.mark.parametrize(
    ("sweep", "steps", "order"),
    [
        (js.CrankNicolson, (64, 128, 256), 2),
        (js.SDC, (256, 512, 1024), 4),
        (lambda steps: js.SDC(steps, panel=None), (64, 128, 256), 4),
    ],
)
def test_order_along_the_contour(sweep, steps, order):
    space = js.Space(js.Sphere(1.0).mesh(1.2), 2)
    coarse, middle, fine = (final_value(space, sweep(count)) for count in steps)
    assert np.log2(norm(space, coarse - middle) / norm(space, middle - fine)) == pytest.approx(
        order, abs=0.15
    )


def test_a_source_needs_steps(patch):
    with pytest.raises(js.InputError, match="CrankNicolson or an SDC"):
        js.diffuse(patch, js.Rational(), np.ones(patch.dofs))
