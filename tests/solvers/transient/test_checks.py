"""A run that is badly under-resolved says so, and a sound one does not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

# Maxwell molecules whose viscosity is knudsen * temperature, by velocity dimension.
MAXWELL = {2: bj.VHS(1 / np.pi), 3: bj.VHS(1 / (2 * np.pi))}
MESH, SHAKHOV = bj.Mesh(20), bj.Shakhov(bj.VelocityGrid(16, 7.5))
X = np.asarray(MESH.centers)


def dense_couette(knudsen):
    """From the continuum solution, where T is a parabola in u, and T du/dx is constant."""
    u = np.linspace(-1, 1, 201)
    heated = u + 2 / 15 * (u - u**3 / 3)
    u = np.interp(X, (1 + heated / heated[-1]) / 2, u)
    temperature = 1 + 2 / 15 * (1 - u**2)
    gas = bj.Maxwellian(1 / temperature, 0.0, temperature, transverse=u)
    walls = bj.Wall(1.0, velocity=-1.0), bj.Wall(1.0, velocity=1.0)
    return bj.Problem(MESH, gas, knudsen, 150.0, MAXWELL[3], walls, velocity_dim=3)


@pytest.mark.full_size
def test_dense_couette_flow_points_to_the_steady_solver():
    with pytest.warns(UserWarning, match="mesh is too coarse.*SteadyProblem"):
        bj.solve(dense_couette(1e-4), SHAKHOV)
    assert bj.solve(dense_couette(0.1), SHAKHOV).status == bj.Status.OK  # with no warning


def test_a_gas_that_has_settled_at_its_walls_is_quiet():
    problem = bj.Problem(
        bj.Mesh(8), bj.Maxwellian(1.0, 0.0, 1.0), 0.3, 80.0, MAXWELL[2], bj.Wall(1.2)
    )
    np.testing.assert_allclose(bj.solve(problem, bj.NavierStokes()).moments.temperature, 1.2)


def test_navier_stokes_says_when_it_bends_the_profile_of_slow_couette_flow():
    gas, walls = (
        bj.Maxwellian(1.0, 0.0, 1.0, 0.1 * X - 0.05),
        (bj.Wall(1.0, -0.05), bj.Wall(1.0, 0.05)),
    )
    with pytest.warns(UserWarning, match="mesh is too coarse"):
        bj.solve(bj.Problem(MESH, gas, 1e-3, 200.0, MAXWELL[3], walls, 3), bj.NavierStokes())


@pytest.fixture(scope="module")
def shear_wave():
    """z holds the Knudsen number, and the output is the amplitude, which starts at one."""

    def problem(z):
        gas = bj.Maxwellian(1.0, 0.0, 1.0, 0.1 * np.sin(2 * np.pi * X))
        return bj.Problem(MESH, gas, z[0], 2.0, MAXWELL[3], velocity_dim=3)

    return bj.Model(problem, SHAKHOV, lambda solution: 10 * solution.moments.velocity[:, 1].max())


def test_a_wave_that_the_mesh_damps_is_named_wherever_its_flag_can_be_seen(shear_wave):
    zs = np.array([[0.05], [1e-4]])
    assert shear_wave(zs[0]) == pytest.approx(np.exp(-8 * np.pi**2 * 0.05), abs=0.01)
    for run in shear_wave, jax.grad(shear_wave), lambda z: jax.vmap(shear_wave)(zs):
        with pytest.warns(UserWarning, match="^The mesh is too coarse"):
            run(zs[1])
    for jit in False, True:
        with pytest.warns(UserWarning, match="^Row 1: The mesh is too coarse"):
            bj.sweep(lambda z: 2 * shear_wave(z), zs, jit=jit)


def test_a_cheap_model_may_be_rough(shear_wave):
    zs = np.array([[1e-4], [1e-3]])
    assert bj.fit(shear_wave, jnp.sin, zs, 1)(zs[0]) > 0


def test_a_wave_that_comes_back_on_few_nodes_is_named(shear_wave):
    with pytest.warns(UserWarning, match="comes back"):
        assert abs(shear_wave(np.array([1e3]))) > 0.2  # the true one has died out


def test_a_cold_wall_asks_for_more_nodes():
    def model(nodes):
        def problem(z):
            gas, walls = bj.Maxwellian(1.0, 0.0, 1.0), (bj.Wall(1.0), bj.Wall(z[0]))
            return bj.Problem(bj.Mesh(4), gas, 1e3, 60.0, MAXWELL[3], walls, velocity_dim=3)

        return bj.Model(
            problem, bj.Shakhov(bj.VelocityGrid(nodes, 7.5)), lambda s: s.heat_flux[0, 0]
        )

    with pytest.warns(UserWarning, match="nodes are too coarse"):
        model(16)(np.array([0.1]))
    exact = 2 * 0.9 * np.sqrt(0.2 / np.pi) / (1 + np.sqrt(0.1))
    assert model(48)(np.array([0.1])) == pytest.approx(exact, rel=0.1)


def test_boltzmann_has_the_right_viscosity_or_blames_its_box_or_its_nodes():
    def problem(z):
        speed = 0.3 * jnp.sqrt(z[0])
        beams = sum(bj.Maxwellian(0.5, sign * speed, 0.955 * z[0]) for sign in (-1, 1))
        return bj.Problem(bj.Mesh(1), beams, 1.0, 0.5, MAXWELL[2])

    def viscosity(solution):  # stress decays at the rate pressure / viscosity
        return 0.5 / jnp.log(solution.stress[0, 0, 0, 0] / solution.stress[1, 0, 0, 0])

    model = bj.Model(problem, bj.Boltzmann(bj.VelocityGrid(16, 7.0), dt=0.01), viscosity, [0, 0.5])
    assert model(np.ones(1)) == pytest.approx(1.0, rel=0.05)
    for widths, cause in (4.4, "box is too narrow"), (20, "nodes are too coarse"):
        with pytest.warns(UserWarning, match=cause):
            model(np.array([(7 / widths) ** 2]))


@pytest.mark.parametrize("name", ["double_peak", "mixed_regime", "sod", "couette"])
def test_the_built_in_cases_are_quiet_at_the_corners_of_their_inputs(name):
    case = getattr(bj.cases, name)()
    zs = np.array([[1.0], [-1.0]]) * np.ones(case.inputs.dim)
    assert np.all(bj.sweep(case.matched(bj.Shakhov), zs).density > 0)


def test_shakhov_gives_the_heat_flux_along_the_walls():
    # Linearised BGK at k = 0.9973 (Rogozin, 2016): 0.021208 - 0.057998 / 2.
    knudsen, exact, speed = 0.9973 / np.sqrt(2), -0.007791, 0.02
    walls = bj.Wall(1.0, velocity=-speed / 2), bj.Wall(1.0, velocity=speed / 2)
    problem = bj.Problem(MESH, bj.Maxwellian(1.0, 0.0, 1.0), knudsen, 15.0, MAXWELL[3], walls, 3)
    flux = bj.solve(problem, bj.Shakhov(bj.VelocityGrid(64, 7.5), prandtl=1)).heat_flux[:, 1]
    assert flux[10:].mean() / 2 / speed == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (3, 2)])
def test_every_stress_and_heat_flux_of_shakhov_decays_at_its_exact_rate(dim, order):
    drift = np.array([0.3, 0.8, -0.6])[:dim]

    def f(x, v):
        return jnp.exp(-jnp.sum((v - drift) ** 2) / 1.6) + 3 * jnp.exp(-jnp.sum(v**2) / 2)

    problem = bj.Problem(bj.Mesh(1), bj.Distribution(f), 40.0, 0.5, MAXWELL[dim], velocity_dim=dim)
    solver = bj.Shakhov(bj.VelocityGrid(20, 7.0), dt=2e-3, order=order)
    found = bj.solve(problem, solver, save_at=[0, 0.5])
    # The moments of two Gaussians, in closed form.
    masses = np.array([(1.6 * np.pi) ** (dim / 2), 3 * (2 * np.pi) ** (dim / 2)])
    offsets = np.array([drift, 0 * drift]) - masses[0] * drift / masses.sum()
    stress = np.einsum("k,ki,kj->ij", masses, offsets, offsets)
    stress -= np.trace(stress) / dim * np.eye(dim)
    flux = (masses * (np.sum(offsets**2, 1) + (dim + 2) * np.array([0.8, 1])) / 2) @ offsets
    decay = np.exp(-masses.sum() / 40 * np.array([0, 0.5]))
    np.testing.assert_allclose(found.stress[:, 0], decay[:, None, None] * stress, rtol=2e-3)
    np.testing.assert_allclose(
        found.heat_flux[:, 0], np.outer(decay ** (1 - 1 / dim), flux), rtol=2e-3
    )


@pytest.mark.parametrize("solver", [bj.Euler(), bj.NavierStokes()])
def test_the_default_step_is_stable_for_an_expansion_into_near_vacuum(solver):
    def problem(z):
        gas = bj.Maxwellian(jnp.where(np.arange(100) < 50, 1.0, z[0]), 0.0, z[1])
        return bj.Problem(bj.Mesh(100), gas, 1e-4, 0.08, boundary=bj.Outflow(), velocity_dim=3)

    model = bj.Model(problem, solver, lambda solution: solution.moments.density[50:].sum() / 100)
    for density, temperature in (1e-12, 1.0), (1e-6, 0.6), (1e-12, 4.0):
        # Where the jump was, the gas is sonic, with 3/4 of its first speed of sound.
        escaped = 0.75**4 * np.sqrt(5 / 3 * temperature) * 0.08
        assert model(np.array([density, temperature])) == pytest.approx(escaped, rel=0.02)
