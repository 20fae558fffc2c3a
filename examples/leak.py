"""Helium leaks through a crack into a vacuum: the flow against the pressure, with a 90% band."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
HEIGHT = stats.lognorm(0.1, scale=1.0)  # micrometres; the crack is 50 long


def problem(z):
    pressure, height = z
    helium = bj.RealGas.named("helium", pressure=pressure, temperature=293.0, gap=1e-6)
    mesh = bj.Rectangle.around(x=(0, 50), y=(0, 1)).moved(y={1: height})
    ends, wall = (bj.Reservoir(pressure, 293.0), bj.Reservoir(0.0, 293.0)), bj.Wall(293.0)
    return helium.steady(mesh, (*ends, wall, wall))


flow = bj.Model(problem, bj.Shakhov(), lambda s: s.to_si().sides[1].mass_flow)
pressures = jnp.geomspace(1e2, 1e6, 9)
# The flow rises with the height, so its quantiles are the flows at those of the height.
low, median, high = (
    bj.sweep(flow, jnp.stack([pressures, jnp.full_like(pressures, height)], axis=1))
    for height in HEIGHT.ppf([0.05, 0.5, 0.95])
)
print(f"at 1 bar: {median[6]:.2e} kg/(m s), from {low[6]:.2e} to {high[6]:.2e}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, unit in (left, 1.0), (right, pressures):
    ax.loglog(pressures, median / unit, "o-", label="median")
    ax.fill_between(pressures, low / unit, high / unit, alpha=0.3, label="90% band")
left.set(xlabel="pressure (Pa)", ylabel="mass flow (kg/(m s))")
right.set(xlabel="pressure (Pa)", ylabel="mass flow over pressure (s)")
left.legend()
plt.savefig("leak.png", dpi=110)
