"""The steady Boltzmann solver against DSMC, between plates and in a cavity, and its gradient."""

import jax
import numpy as np
import pytest

import bifijax as bj
from experiments import plane, steady
from experiments.reference import steady_tables as tables

SMALL = bj.Boltzmann(bj.HalfRangeGrid(12), modes=12, compress=True)


@pytest.mark.full_size
def test_the_wall_fluxes_are_within_half_a_percent_of_dsmc():
    for walls, figures in tables.SPARTA.items():
        for name in figures:
            error, iterations = steady.sparta(steady.BOLTZMANN, name, walls)
            assert abs(error) < 0.005, (walls, name)
            assert iterations <= 30


@pytest.mark.full_size
def test_a_coarse_cavity_follows_dsmc():
    error, iterations = plane.lid_dsmc(SMALL, plane.square(3))
    assert error < 0.02
    assert iterations <= 30


def test_the_gradient_matches_differences():
    def problem(z):
        argon = bj.RealGas(**tables.ARGON | {"viscosity_index": z[0]}, number_density=z[1])
        return argon.steady(bj.GradedMesh(2), (bj.Wall(293.0), bj.Wall(z[2], accommodation=z[3])))

    model = bj.Model(problem, SMALL, lambda solution: solution.to_si().walls[0].heat_flux)
    z, slope = np.array([0.81, 4e21, 353.0, 0.8]), jax.grad(model)
    differences = [(model(z + h) - model(z - h)) / 2e-4 for h in 1e-4 * np.diag(z)]
    np.testing.assert_allclose(slope(z) * z, differences, rtol=1e-5)
