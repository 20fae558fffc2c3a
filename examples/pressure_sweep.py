"""A gauge's heat flux over five decades of pressure, and its slope, by vmap and grad."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
ARGON = dict(mass=6.63e-26, diameter=4.17e-10, viscosity_index=0.81, reference_temperature=273.0)


def problem(z):
    pressure, accommodation = z  # the pressure is that of the filling, at 293 K
    argon = bj.RealGas(**ARGON, number_density=pressure / (1.380649e-23 * 293), gap=1e-3)
    return argon.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(353.0, 0.0, accommodation)))


heat_flux = bj.Model(problem, bj.Shakhov(), lambda solution: solution.to_si().walls[0].heat_flux)
with_slopes = jax.vmap(jax.value_and_grad(heat_flux))
pressures = jnp.geomspace(0.1, 1e4, 26)

_, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.3), layout="constrained")
for accommodation in 1.0, 0.6, 0.3:
    flux, slopes = with_slopes(jnp.stack([pressures, jnp.full(26, accommodation)], axis=1))
    left.loglog(pressures, flux, label=f"accommodation {accommodation}")
    right.semilogx(pressures, slopes[:, 0] * pressures / flux)
left.set(xlabel="pressure (Pa)", ylabel="heat flux (W/m²)")
right.set(xlabel="pressure (Pa)", ylabel="d ln(heat flux) / d ln(pressure)")
left.legend()
plt.savefig("pressure_sweep.png", dpi=110)
