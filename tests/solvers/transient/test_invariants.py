import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments.common import worst

MESH, GRID = bj.Mesh(12), bj.VelocityGrid(12, 7.0)
SOLVERS = [bj.Boltzmann(GRID), bj.Shakhov(GRID), bj.Euler(), bj.NavierStokes()]


def random_gas(rng, size=0.2):
    density, velocity, temperature, transverse = size * rng.uniform(-1, 1, (4, MESH.cells))
    return bj.Maxwellian(1 + density, velocity, 1 + temperature, transverse)


def totals(gas):
    square = (gas.velocity**2).sum(-1) + gas.velocity.shape[-1] * gas.temperature
    parts = gas.density, *(gas.density * u for u in jnp.moveaxis(gas.velocity, -1, 0))
    return np.array([*parts, gas.density * square / 2]).mean(axis=-1)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: type(s).__name__)
@pytest.mark.parametrize(("dim", "order", "exponent"), [(2, 2, 0.5), (3, 1, 1.0)])
@pytest.mark.filterwarnings("ignore:.*too coarse")  # rough data
def test_conservation_and_equilibrium_at_any_knudsen_number(solver, dim, order, exponent):
    solver, rng = dataclasses.replace(solver, order=order), np.random.default_rng(dim)

    def run(gas, knudsen):
        problem = bj.Problem(MESH, gas, knudsen, 0.1, bj.VHS(1.0, exponent), velocity_dim=dim)
        return bj.solve(problem, solver, save_at=[0, 0.1]).moments

    for knudsen in [1e-8, 1e-2, 1.0] + [1e6] * (not isinstance(solver, bj.NavierStokes)):
        before, after = totals(run(random_gas(rng), knudsen)).T
        np.testing.assert_allclose(after, before, rtol=0, atol=1e-13)
        still = run(bj.Maxwellian(*np.outer([1.3, 0.4, 0.9, -0.3], np.ones(12))), knudsen)
        np.testing.assert_allclose(still.temperature, 0.9, rtol=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_mirror_symmetry_changes_nothing(dim):
    wave, grid = 1 + 0.3 * np.sin(2 * np.pi * MESH.centers), bj.VelocityGrid(8, 6.0)

    def run(transverse):
        gas = bj.Maxwellian(wave, 0.3, 1.0, transverse)
        return bj.solve(bj.Problem(MESH, gas, 0.1, 0.1, velocity_dim=dim), bj.Boltzmann(grid))

    half, full = run(None), run(0.0)
    np.testing.assert_allclose(half.distribution, full.distribution, atol=1e-13)
    np.testing.assert_allclose(half.heat_flux, full.heat_flux, atol=1e-13)


@pytest.mark.parametrize("kind", [bj.Boltzmann, bj.Shakhov])
def test_a_distribution_matches_the_maxwellian_that_it_spells_out(kind):
    def f(x, v):
        square = (v[0] - 0.2) ** 2 + (v[1] - 0.3) ** 2
        return (1 + 0.3 * jnp.sin(2 * jnp.pi * x)) * jnp.exp(-square / 2) / (2 * jnp.pi)

    gas = bj.Maxwellian(1 + 0.3 * jnp.sin(2 * jnp.pi * MESH.centers), 0.2, 1.0, 0.3)
    solver = kind(bj.VelocityGrid(24, 8.0))
    a, b = (bj.solve(bj.Problem(MESH, g, 0.1, 0.1), solver) for g in (bj.Distribution(f), gas))
    assert worst(a.moments, b.moments) < 1e-9
    np.testing.assert_allclose(a.stress, b.stress, atol=1e-9)
