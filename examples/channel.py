"""Air flows through a channel one micrometre high, over a heated block."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
GAP = 1e-6  # m
air = bj.RealGas.named("air", pressure=25e3, temperature=300.0, gap=GAP)

# Lengths are in units of `gap`.
block = bj.Block(x=(2, 3), y=(0, 0.4), wall=bj.Wall(400.0, accommodation=0.9))
mesh = bj.Rectangle.around([block], x=(0, 5), y=(0, 1))


def floor(x, y):
    return bj.Wall(300 + 50 * jnp.exp(-((x - 2.5) ** 2)))


inlet, outlet = bj.Reservoir(37.5e3, 300.0), bj.Reservoir(25e3, 300.0)
si = bj.solve(air.steady(mesh, (inlet, outlet, floor, bj.Wall(300.0))), bj.Shakhov()).to_si()
print("on the block:", si.solids[0].force, "N/m and", si.solids[0].heat, "W/m")

bj.plot.field(si, mesh, "temperature", gap=GAP)
plt.savefig("channel.png", dpi=110)
