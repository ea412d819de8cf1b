"""A surface of one's own, through exported names alone."""

import numpy as np
import pytest

import jscft as js


class Catenoid(js.Surface):
    """ρ = cosh z, between two rims at z = ±height."""

    height: float

    def triangulate(self, size):
        row, column = np.divmod(np.arange(9 * 24), 24)
        azimuth = 2 * np.pi * column / 24
        tube = np.stack([np.cos(azimuth), np.sin(azimuth), self.height * (row / 4 - 1)], axis=1)
        here = np.arange(8 * 24)
        beside = here - here % 24 + (here + 1) % 24
        cells = np.c_[here, beside, beside + 24, here, beside + 24, here + 24].reshape(-1, 3)
        return js.remesh(js.Mesh(self.project(tube), cells, self), size)

    def project(self, points):
        x, y, z = points.T
        stretch = np.cosh(z) / np.hypot(x, y)
        return np.c_[stretch * x, stretch * y, z]

    def project_to_curves(self, points):
        return self.project(np.c_[points[:, :2], np.copysign(self.height, points[:, 2])])


def test_a_catenoid_has_its_exact_area():
    mesh = Catenoid(height=1.0).scaled(3).mesh(size=0.8)
    assert (mesh.euler_characteristic, mesh.boundary_loops) == (0, 2)
    area = float(js.Space(mesh, degree=4).area)
    assert area == pytest.approx(3**2 * np.pi * (2 + np.sinh(2)), rel=1e-6)
