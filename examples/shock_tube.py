"""A shock tube of argon, a few microseconds after an uncertain diaphragm bursts."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
mesh, key = bj.Mesh(100), jax.random.key(0)
inputs = bj.Inputs({"density ratio": stats.uniform(3, 2), "driver": stats.norm(300, 15)})


def problem(z):
    argon = bj.RealGas.named("argon", pressure=20.0, temperature=273.0, gap=0.01)
    is_driver = mesh.centers < 0.5
    density = argon.number_density * jnp.where(is_driver, z[0], 1.0)
    gas = bj.Maxwellian(density, 0.0, jnp.where(is_driver, z[1], 273.0))
    return argon.problem(mesh.cells, gas, duration=6e-6, boundary=bj.Outflow())


solver = bj.Shakhov(bj.VelocityGrid(32, 8.0), reconstruction=bj.WENO(), order=2)
model = bj.Model(problem, solver, lambda solution: solution.to_si().moments)
result = bj.statistics(model, inputs, 256, key=key, design="sobol")
print(result)

units = {"density": "1/m³", "velocity": "m/s", "temperature": "K"}
bj.plot.statistics(result, 10 * mesh.centers, unit=units, x_label="x (mm)")
plt.savefig("shock_tube.png", dpi=110)
