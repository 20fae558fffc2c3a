"""A gauge's heat flux in air over five decades of pressure, and its slope, by vmap and grad."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)


def problem(z):
    pressure, accommodation = z
    air = bj.RealGas.named("air", pressure=pressure, temperature=293.0, gap=1e-3)
    return air.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(353.0, 0.0, accommodation)))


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
