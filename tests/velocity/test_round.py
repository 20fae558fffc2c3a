"""The velocities about an axis."""

import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.moments import Primitives
from bifijax.velocity.grad import heat_flux_function
from bifijax.velocity.round.disc import Disc
from bifijax.velocity.round.space import RoundSpace


def test_turning_keeps_the_molecules_of_each_speed_and_nears_its_formula():
    disc = Disc(4, 32, 1.0)
    noise = np.random.default_rng(0).normal(size=(len(disc.weights), 3))
    change = (disc.weights[:, None] * disc.turned(noise)).reshape(*disc.shape, 3)
    np.testing.assert_allclose(change.sum(axis=0), 0, atol=1e-10)
    # -c d(sin(a) f)/da, for f = 1 and for f = c cos(a)
    found = disc.turned(np.stack([np.ones_like(disc.radial), disc.radial], axis=1))
    np.testing.assert_allclose(found[:, 0], -disc.radial, atol=1e-13)
    squares = np.tile(disc.speeds, disc.shape[0]) ** 2
    np.testing.assert_allclose(found[:, 1] / squares, 1 - 2 * disc.radial**2 / squares, atol=0.02)


@pytest.mark.parametrize(("radial", "is_full"), [(0, False), (0, True), (1, False)])
def test_grad_s_series_has_the_moments_that_it_is_given(radial, is_full):
    space = RoundSpace(bj.HalfRangeGrid(16), radial, is_full)
    n, u, v, temperature, q = np.random.default_rng(1).uniform(0.2, 1, (5, 6))
    gas = Primitives(*map(jnp.asarray, (n, np.stack([u, -v]), temperature)))
    moments = {orders: c * q for orders, c in heat_flux_function(1, 3).items()}
    f = space.expansion(space.equilibrium(gas), moments | {(0, 0, 0): n, (1, 1, 0): 2 * q})
    found = space.system.fields(space.system.moments(f))
    np.testing.assert_allclose(np.vstack(found.gas), np.vstack(gas), atol=1e-9)
    np.testing.assert_allclose(found.heat_flux, [0 * q, q], atol=1e-9)
    np.testing.assert_allclose(found.stress, [[0 * q, 2 * q], [2 * q, 0 * q]], atol=1e-9)
