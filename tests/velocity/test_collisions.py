import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import bifijax as bj
from bifijax.gas import kernel
from bifijax.velocity.collisions import spectral_operator
from bifijax.velocity.spectral import carleman, transforms
from experiments.reference import baseline, exact
from experiments.verification import bkw_error


def velocities(grid, dim):
    return np.array(np.meshgrid(*[grid.centers] * dim, indexing="ij"))


def gaussian(v, temperatures, mean=0.0):
    shifted = [v[0] - mean, *v[1:]]
    factors = [
        np.exp(-c * c / (2 * t)) / np.sqrt(2 * np.pi * t) for c, t in zip(shifted, temperatures)
    ]
    return np.prod(factors, axis=0)


@pytest.mark.parametrize(("nodes", "dim", "limit"), [(64, 2, 1e-8), (32, 3, 1e-5)])
def test_bkw(nodes, dim, limit):
    assert bkw_error(nodes, dim) < limit


@pytest.mark.parametrize(("nodes", "dim", "limit"), [(48, 2, 1e-3), (32, 3, 1e-2)])
def test_stress_and_heat_flux_decay_at_the_exact_rates(nodes, dim, limit):
    grid = bj.VelocityGrid(nodes, 9.0)
    v = velocities(grid, dim)
    f = 0.25 * gaussian(v, [0.8] * dim, 0.9) + 0.75 * gaussian(v, [0.7] * dim, -0.3)
    rate = np.asarray(bj.collision_operator(grid, bj.VHS(), dim)(f))
    frequency = 2 * np.pi * (dim - 1)
    for weight, share in (
        (v[0] ** 2 - v[1] ** 2, 1 / 2),
        (v[0] * (v * v).sum(0), (dim - 1) / (2 * dim)),
    ):
        assert -np.sum(weight * rate) / np.sum(weight * f) == pytest.approx(
            share * frequency, rel=limit
        )


@pytest.mark.parametrize(("exponent", "tilt"), [(1.0, 0.0), (0.5, 0.7), (-1.0, 0.0)])
def test_vhs_stress_decay_matches_the_weak_form(exponent, tilt):
    grid, hot, cold = bj.VelocityGrid(48, 9.0), 1.0, 0.6
    v = velocities(grid, 2)
    collide = bj.collision_operator(grid, bj.VHS(1.0, exponent, lambda c: 1 + tilt * c * c))
    found = np.sum((v[0] ** 2 - v[1] ** 2) * collide(gaussian(v, [hot, cold]))) * grid.spacing**2
    # The relative velocity is Gaussian, and a collision turns it by theta.
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    turning = 2 * np.pi * np.mean((1 + tilt * np.cos(angle) ** 2) * (np.cos(2 * angle) - 1))
    rate = np.cos(angle) ** 2 / (4 * hot) + np.sin(angle) ** 2 / (4 * cold)
    radial = math.gamma(2 + exponent / 2) / (2 * rate ** (2 + exponent / 2))
    mean = np.mean(np.cos(2 * angle) * radial) / (2 * np.sqrt(hot * cold))
    assert found == pytest.approx(turning * mean / 4, rel=5e-3)


def test_loss_frequency_of_hard_spheres():
    grid, dim = bj.VelocityGrid(32, 12.0), 3
    v, transform = velocities(grid, dim), transforms.FourierTransform(32, (False, False), 32)
    spheres = bj.VHS(1.0, 1.0)
    loss = carleman.multipliers(grid, spheres, dim, carleman.Quadrature(15, 1)).loss
    found = transform.convolve(transform.forward(gaussian(v, [1.0] * 3)[..., None]), loss)[0]
    square = (v * v).sum(0)
    exact = 4 * np.pi * np.sqrt(2) / math.gamma(1.5) * special.hyp1f1(-0.5, 1.5, -square / 2)
    np.testing.assert_allclose(found[square < 6], exact[square < 6], rtol=5e-3)
    beta = kernel.frequency_bound(spheres, dim, carleman.cutoff(grid))(1.0, 1.0)
    assert beta > exact[square < 25].max()


def test_hard_sphere_viscosity():
    exact = 1.016 * 5 / (64 * np.sqrt(np.pi))
    assert kernel.viscosity_law(bj.VHS(1.0, 1.0), 3)(1.0) == pytest.approx(exact, rel=2e-3)
    grid = bj.VelocityGrid(32, 9.0)
    v = velocities(grid, 3)
    f, weight = gaussian(v, [1.02, 0.98, 1.0]), v[0] ** 2 - v[1] ** 2
    rate = -np.sum(weight * bj.collision_operator(grid, bj.VHS(1.0, 1.0), 3)(f)) / np.sum(
        weight * f
    )
    assert 1.016 / rate == pytest.approx(exact, rel=2e-2)


def test_agrees_with_the_numpy_baseline():
    v = velocities(bj.VelocityGrid(48, 8.4), 2)
    f = gaussian(v, [0.9, 0.6], 0.7) + gaussian(v, [0.6, 1.0], -0.4)
    found = bj.collision_operator(bj.VelocityGrid(48, 8.4), bj.VHS())(f)
    np.testing.assert_allclose(found, baseline.collision_operator(48)(f), atol=1e-8)


@pytest.mark.parametrize("modes", [8, 6])
@pytest.mark.parametrize("mirrored", [(True,), (False,), (True, False), (True, True)])
def test_every_transform_gives_the_same_operator(mirrored, modes):
    grid, law = bj.VelocityGrid(8, 6.0), bj.VHS(1.0, len(mirrored) - 1)
    random, shape = np.random.default_rng(0), [4 if m else 8 for m in mirrored] + [8]
    f, factors = random.random([*shape, 3]), [random.random((n, 3)) for n in shape]
    if mirrored == (True, True):
        f, factors[0] = f + f.swapaxes(0, 1), factors[1]
    product = functools.reduce(lambda a, b: a[..., None, :] * b, factors)

    def operator(kind, mirrored):
        return jax.jit(spectral_operator(grid, law, kind(8, mirrored, modes)))

    unfolded = transforms.unfold(jnp.concatenate([f, product], -1), mirrored)
    exact = operator(transforms.FourierTransform, (False,) * len(mirrored))(unfolded)
    exact = exact[tuple(slice(4 if m else 0, None) for m in mirrored)]
    for kind, given, cells in [
        (transforms.SplitTransform, f, slice(3)),
        (transforms.FourierTransform, f, slice(3)),
        (transforms.CellTransform, f[..., :1], slice(1)),
        (transforms.ProductTransform, factors, slice(3, 6)),
    ]:
        found = operator(kind, mirrored)(given)
        np.testing.assert_allclose(found, exact[..., cells], atol=1e-12 * np.abs(exact).max())


def test_derivatives_in_every_part_of_the_kernel():
    grid = bj.VelocityGrid(12, 7.0)
    f = gaussian(velocities(grid, 2), [1.2, 0.8])

    @jax.jit
    def rate(z):
        return bj.collision_operator(grid, bj.VHS(z[0], z[1], lambda c: 1 + z[2] * c * c))(f)[6, 7]

    z = np.array([1.0, 0.3, 0.5])
    differences = [(rate(z + h) - rate(z - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(rate)(z), differences, rtol=1e-6)


def test_fewer_modes_keep_the_operator_of_a_smooth_gas():
    grid = bj.VelocityGrid(64, 8.4)
    f, rate = exact.bkw(grid.centers, 2, 4.0)
    errors = [
        np.abs(bj.collision_operator(grid, bj.VHS(1 / (2 * np.pi)), modes=modes)(f) - rate).max()
        for modes in (16, 24, 32)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[2] < 1e-6


@pytest.mark.parametrize(("dim", "exponent"), [(2, 0.0), (2, 1.0), (3, 0.0), (3, 0.38)])
def test_a_compressed_kernel_keeps_its_viscosity(dim, exponent):
    """At a small stress the rate of its decay is Chapman and Cowling's first approximation."""
    grid = bj.VelocityGrid(24, 8.5)
    v = velocities(grid, dim)
    collide = bj.collision_operator(grid, bj.VHS(1.0, exponent), dim, compress=True)
    weight, f = v[0] ** 2 - v[1] ** 2, gaussian(v, [1.01, 0.99, 1.0][:dim])
    speeds = 2**exponent * math.gamma((dim + 4 + exponent) / 2) / math.gamma((dim + 4) / 2)
    rate = -np.sum(weight * collide(f)) / np.sum(weight * f)
    assert rate == pytest.approx(np.pi * (dim - 1) * speeds, rel=2e-2)


@pytest.mark.parametrize("exponent", [0.0, 0.38])
def test_a_compressed_kernel_has_a_derivative_in_its_exponent(exponent):
    grid = bj.VelocityGrid(16, 7.0)
    f = gaussian(velocities(grid, 2), [1.2, 0.8])

    def rate(exponent):
        return bj.collision_operator(grid, bj.VHS(1.0, exponent), compress=True)(f)[8, 9]

    both = jax.jit(jax.value_and_grad(rate))
    difference = (both(exponent + 1e-6)[0] - both(exponent - 1e-6)[0]) / 2e-6
    assert both(exponent)[1] == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.parametrize(
    ("grid", "arguments", "message"),
    [
        (bj.VelocityGrid(16, 8.0), {"modes": 18}, "at most 16 modes"),
        (bj.VelocityGrid(16, 8.0), {"modes": 11}, "even"),
        (None, {"modes": 8}, "steady flow, modes"),
        (None, {"compress": "yes"}, "True or False"),
    ],
)
def test_bad_modes(grid, arguments, message):
    with pytest.raises(ValueError, match=message):
        bj.Boltzmann(grid, **arguments)


def test_compression_spares_peaked_kernels_and_warns_of_soft_ones():
    grid, peaked = bj.VelocityGrid(12, 7.0), bj.VHS(1.0, 0.5, lambda c: c**8)
    f = gaussian(velocities(grid, 2), [1.2, 0.8])
    whole, short = (bj.collision_operator(grid, peaked, compress=c)(f) for c in (False, True))
    np.testing.assert_array_equal(short, whole)
    with pytest.warns(UserWarning, match="too soft"):
        bj.collision_operator(grid, bj.VHS(1.0, -1.0), compress=True)
    problem = bj.Problem(bj.Mesh(1), bj.Maxwellian(1.0, 0.0, 1.0), 1.0, 0.01, bj.VHS(1.0, -1.0))
    with pytest.warns(UserWarning, match="too soft"):
        bj.solve(problem, bj.Boltzmann(grid, compress=True))
