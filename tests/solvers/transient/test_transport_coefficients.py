import numpy as np
import pytest
from scipy.linalg import expm

import bifijax as bj

MESH, GRID, K = bj.Mesh(64), bj.VelocityGrid(24, 7.0), 2 * np.pi
WAVE = np.cos(K * np.asarray(MESH.centers))


@pytest.mark.parametrize(
    ("solver", "dim", "prandtl"),
    [
        (bj.Shakhov(GRID, None, bj.Unlimited(), 2), 2, 1 / 2),
        (bj.Shakhov(GRID, None, bj.Unlimited(), 2), 3, 2 / 3),
        (bj.Shakhov(GRID, None, bj.Unlimited(), 2, prandtl=1.0), 2, 1.0),
        (bj.NavierStokes(None, bj.Unlimited(), 2), 2, 1 / 2),
        (bj.NavierStokes(None, bj.Unlimited(), 2), 3, 2 / 3),
    ],
)
def test_small_sound_and_shear_waves_decay_at_the_exact_rates(solver, dim, prandtl):
    mu, size, t = 4e-3, 1e-4, 4 / np.sqrt(1 + 2 / dim)
    gas = bj.Maxwellian(1.0, size * WAVE, 1.0, size * WAVE)
    knudsen = mu * np.pi * (dim - 1)  # mu = 2 eps p / (collision frequency)
    found = bj.solve(bj.Problem(MESH, gas, knudsen, t, velocity_dim=dim), solver).moments
    sound, shear = 2 * WAVE @ found.velocity[:, :2] / (MESH.cells * size)
    # The linearised Navier-Stokes equations for density, velocity and temperature.
    flux = [[0, 1, 0], [1, 0, 1], [0, 2 / dim, 0]]
    diffusion = mu * np.diag([0, 2 - 2 / dim, (dim + 2) / (dim * prandtl)])
    exact = expm(-t * (1j * K * np.array(flux) + K**2 * diffusion))[1, 1].real
    assert np.log(sound) == pytest.approx(np.log(exact), rel=0.02)
    assert np.log(shear) == pytest.approx(-mu * K**2 * t, rel=0.02)
