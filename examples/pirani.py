"""A Pirani gauge's accommodation, from five noisy readings of its heat loss at five pressures."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
PRESSURES = jnp.array([10.0, 100.0, 1e3, 1e4, 1e5])  # Pa
prior = bj.Inputs({"accommodation": stats.uniform(0.5, 0.5), "thickness": stats.norm(10, 0.3)})


def problem(z):
    accommodation, thickness, pressure = z
    nitrogen = bj.RealGas.named("nitrogen", pressure=pressure, temperature=293.0, gap=1e-6)
    mesh = bj.Radial(5, 2000).moved({5: thickness / 2})  # radii, in micrometres
    return nitrogen.steady(mesh, (bj.Wall(400.0, accommodation=accommodation), bj.Wall(293.0)))


def curve(solver):
    """The logarithm of the wire's heat loss at the five pressures."""
    heat = bj.Model(problem, solver, lambda s: -s.to_si().sides[0].heat)
    return lambda z: jnp.log(jnp.stack([heat(jnp.append(z, p)) for p in PRESSURES]))


low, high = curve(bj.Shakhov()), curve(bj.Boltzmann())
key = jax.random.key(0)
surrogate = bj.fit(low, high, prior.sample(32, key=key), rank=4, method="informed")
quick = bj.polynomial(surrogate, prior, 32, key=key)

# The readings are made up: Boltzmann's answer at known inputs, with 0.5% of noise.
truth, noise = jnp.array([0.78, 10.2]), 0.005
readings = np.random.default_rng(0).normal(high(truth), noise)
fitted = bj.calibrate(quick, readings, prior, noise)
print(fitted)

bj.plot.calibration(fitted, truth)
plt.savefig("pirani.png", dpi=110)
