"""The damping of a beam above its substrate, from rarefied air to one bar, for three gaps."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
SPEED = 0.01  # m/s


def problem(z):
    pressure, gap = z
    air = bj.RealGas.named("air", pressure=pressure, temperature=293.0, gap=1e-6)
    half_beam = bj.Block(x=(0, 10), y=(1.5, 3.5), wall=bj.Wall(293.0, translation=(0.0, -SPEED)))
    drawn = bj.Rectangle.around([half_beam], x=(0, 40), y=(0, 40))
    mirror, room = bj.Wall(293.0, accommodation=0.0), bj.Reservoir(pressure, 293.0)
    return air.steady(drawn.moved(y={1.5: gap, 3.5: gap + 2}), (mirror, room, bj.Wall(293.0), room))


damping = bj.Model(problem, bj.Shakhov(), lambda s: 2 * s.to_si().solids[0].force[1] / SPEED)
pressures = jnp.geomspace(1e2, 1e5, 7)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for gap in 1.0, 1.5, 2.0:
    zs = jnp.stack([pressures, jnp.full_like(pressures, gap)], axis=1)
    left.loglog(pressures, bj.sweep(damping, zs), "o-", label=f"a gap of {gap:g} µm")
left.set(xlabel="pressure (Pa)", ylabel="damping (N s/m²)")
left.legend()

si = bj.solve(problem([1e4, 2.0]), bj.Shakhov()).to_si()
print(si.solids[0])
bj.plot.field(si, field="speed", gap=1e-6, ax=right).set(xlim=(0, 20), ylim=(0, 15))
plt.savefig("squeeze_film.png", dpi=110)
