"""Seeded flows round a block: balances, symmetries, units, derivatives and batches."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from experiments.plane import joined
from experiments.reference.steady_tables import ARGON

LINE = joined(1, 0.0, 0.3, 0.7, 1.0)
SOLVER = bj.Shakhov(bj.HalfRangeGrid(12), tolerance=1e-10)
NORMALS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])


def random_flow(seed, view=np.eye(2)):  # noqa: B008
    """Walls with an opening in the middle of each side, as seen after the reflection `view`."""
    rng = np.random.default_rng(seed)
    slopes, knudsen = rng.uniform(-0.3, 0.3, (6, 3)), 10 ** rng.uniform(-1, 1)

    def fields(x, y):
        *scalars, u, v, _ = slopes @ np.append(view.T @ [x - 0.5, y - 0.5], 1.0)
        return 1 + np.array(scalars), view @ [u, v]

    def side(x, y):
        (density, temperature, share), velocity = fields(x, y)
        if abs(x - 0.5) < 0.2 or abs(y - 0.5) < 0.2:
            return bj.Inflow(bj.Maxwellian(density, velocity[0], temperature, velocity[1]))
        return bj.Wall(temperature, velocity[int(x in (0, 1))], share / 1.7)

    block = bj.Block((0.3, 0.7), (0.3, 0.7), bj.Wall(1.4, accommodation=rng.uniform(0.3, 1)))
    mesh = bj.Rectangle(LINE, LINE, [block])
    problem = bj.SteadyProblem(mesh, bj.Maxwellian(1.0, 0.0, 1.0), knudsen, side)
    return bj.solve(problem, SOLVER), mesh, side


@pytest.mark.parametrize("seed", range(3))
def test_mass_momentum_and_energy_balance(seed):
    found, mesh, side = random_flow(seed)
    (block,) = found.solids
    mass, momentum, energy = block.mass_flow, block.force, block.heat
    for normal, wall in zip(NORMALS, found.walls):
        points = np.where(normal, normal > 0, np.asarray(LINE.centers)[:, None])
        sliding = np.array([getattr(side(*point), "velocity", 0.0) for point in points])
        pull = np.outer(wall.pressure, normal) + np.outer(wall.shear, abs(normal[::-1]))
        mass += LINE.weights @ wall.mass_flux
        momentum += LINE.weights @ pull
        energy += LINE.weights @ (wall.heat_flux + sliding * wall.shear)
    assert abs(LINE.weights @ found.walls[0].mass_flux) > 1e-4
    np.testing.assert_allclose([mass, *momentum, energy], 0, atol=1e-9)
    for field in jax.tree.leaves(
        (found.moments, found.stress, found.heat_flux, found.distribution)
    ):
        assert not np.any(field[~mesh.is_gas]) and np.any(field[mesh.is_gas])


@pytest.mark.parametrize("view", [[[-1, 0], [0, 1]], [[0, -1], [1, 0]]], ids=["mirror", "turn"])
def test_a_mirrored_or_turned_problem_has_the_answer_mirrored_or_turned(view):
    view = np.array(view)
    (plain, *_), (seen, *_) = random_flow(3), random_flow(3, view)
    moved = np.rot90 if view[0, 1] else np.flipud
    np.testing.assert_allclose(
        seen.moments.temperature, moved(plain.moments.temperature), atol=1e-8
    )
    velocity = moved(plain.moments.velocity[..., :2]) @ view.T
    np.testing.assert_allclose(seen.moments.velocity[..., :2], velocity, atol=1e-8)
    np.testing.assert_allclose(seen.solids[0].force, view @ plain.solids[0].force, atol=1e-8)
    np.testing.assert_allclose(seen.solids[0].heat, plain.solids[0].heat, atol=1e-8)


# The diameter, the index, the density, the gap, a block's temperature and accommodation, a lid's
# speed, its temperature's slope and its accommodation, an inflow's density, and gravity.
Z = np.array([4.17e-10, 0.81, 4e21, 1e-3, 380.0, 0.6, 80.0, 30.0, 0.7, 5e21, -2e6])
SHORT = joined(1, 0.0, 0.5, 1.0)


def step(z):
    gas = bj.RealGas(
        **ARGON | {"diameter": z[0], "viscosity_index": z[1], "gap": z[3]}, number_density=z[2]
    )
    block = bj.Block((0.5, 1), (0, 0.5), lambda x, y: bj.Wall(z[4], accommodation=z[5]))
    sides = (
        bj.Inflow(bj.Maxwellian(z[9], 0.0, 300.0)),
        bj.Inflow(bj.Maxwellian(z[2], 0.0, 300.0)),
        bj.Wall(300.0, accommodation=0.0),
        lambda x, y: bj.Wall(300 + z[7] * x, z[6], z[8]),
    )
    return gas.steady(bj.Rectangle(SHORT, SHORT, [block]), sides, z[10])


STEP = bj.Model(step, SOLVER, lambda solution: solution.to_si())


def test_energy_and_momentum_balance_in_si_units():
    si, lengths = STEP(Z), Z[3] * SHORT.weights
    mass = ARGON["mass"] * Z[3] ** 2 * step(Z).mesh.weights * si.moments.density
    left, right, bottom, top = (jax.tree.map(lambda f: lengths @ f, wall) for wall in si.walls)
    heat = left.heat_flux + right.heat_flux + top.heat_flux + Z[6] * top.shear + si.solids[0].heat
    work = Z[10] * jnp.sum(mass * si.moments.velocity[..., 1])
    assert abs(heat - work) < 1e-4 * abs(si.solids[0].heat)
    lift = top.pressure - bottom.pressure + left.shear + right.shear + si.solids[0].force[1]
    np.testing.assert_allclose(lift, Z[10] * mass.sum(), rtol=1e-6)
    assert abs(left.mass_flux + right.mass_flux) < -1e-8 * left.mass_flux
    assert not np.any(si.walls[2].pressure[3:])  # under the block


def test_the_gradient_in_every_input_matches_differences():
    def score(si):
        return si.solids[0].heat + 300 * si.solids[0].force[0] + 1e-3 * si.moments.temperature[1, 4]

    gradient = jax.jit(jax.grad(lambda z: score(STEP(z))))(Z) * Z
    shifts = 1e-4 * np.diag(Z)
    differences = [(score(STEP(Z + h)) - score(STEP(Z - h))) / 2e-4 for h in shifts]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4)


def test_a_bad_sample_fails_alone_under_vmap():
    zs = np.tile(Z, (3, 1))
    zs[1, 5], zs[2, 4] = 1.5, 330.0
    found = jax.vmap(STEP)(zs)
    assert found.status.tolist() == [0, bj.Status.BAD_WALL, 0]
    assert np.isnan(found.solids[0].heat[1])
    np.testing.assert_allclose(found.solids[0].force[2], STEP(zs[2]).solids[0].force, rtol=1e-8)


def test_a_finer_mesh_calls_the_functions_again():
    problem, line = step(Z), joined(2, 0.0, 0.5, 1.0)
    finer = dataclasses.replace(problem, mesh=bj.Rectangle(line, line, problem.mesh.solids))
    lid = finer.boundary[3].gas.temperature * ARGON["reference_temperature"]
    np.testing.assert_allclose(lid[::4], 300 + Z[7] * line.edges[:-1])
