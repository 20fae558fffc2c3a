"""Air flows through a channel one micrometre high, over a heated block."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
GAP = 1e-6  # m
air = bj.RealGas.named("air", pressure=25e3, temperature=300.0, gap=GAP)

# Lengths are in units of `gap`. The mesh's pieces meet at the block's sides.
along = bj.GradedMesh(4, 0, 2) + bj.GradedMesh(3, 2, 3) + bj.GradedMesh(4, 3, 5)
across = bj.GradedMesh(3, 0, 0.4) + bj.GradedMesh(3, 0.4, 1)
block = bj.Block(x=(2, 3), y=(0, 0.4), wall=bj.Wall(400.0, accommodation=0.9))
mesh = bj.Rectangle(along, across, [block])


def floor(x, y):
    return bj.Wall(300 + 50 * jnp.exp(-((x - 2.5) ** 2)))


inlet = bj.Inflow(bj.Maxwellian(1.5 * air.number_density, 0.0, 300.0))
outlet = bj.Inflow(bj.Maxwellian(air.number_density, 0.0, 300.0))
si = bj.solve(air.steady(mesh, (inlet, outlet, floor, bj.Wall(300.0))), bj.Shakhov()).to_si()
print("on the block:", si.solids[0].force, "N/m and", si.solids[0].heat, "W/m")

bj.plot.field(si, mesh, "temperature", gap=GAP)
plt.savefig("channel.png", dpi=110)
