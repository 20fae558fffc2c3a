"""Nitrogen flows over a randomly rough floor: how much does the roughness throttle a channel?"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
LENGTH, WAVES = 6.0, jnp.arange(1, 7)  # the channel is one micrometre high
# The floor is a sum of sines whose amplitudes are random, and fall with their wavelengths.
inputs = bj.Inputs({f"wave {k}": stats.norm(0, 0.08 / k**0.5) for k in WAVES.tolist()})
nitrogen = bj.RealGas.named("nitrogen", pressure=3e4, temperature=293.0, gap=1e-6)
even = [bj.GradedMesh(1, x / 2, (x + 1) / 2) for x in range(12)]
drawn = bj.Rectangle(sum(even[1:], even[0]), bj.GradedMesh(3))


def problem(z):
    def warp(x, y):
        floor = jnp.sum(z * jnp.sin(jnp.pi * WAVES * x / LENGTH))
        return x, floor + y * (1 - floor)

    ends, wall = (bj.Reservoir(3.1e4, 293.0), bj.Reservoir(3e4, 293.0)), bj.Wall(293.0)
    return nitrogen.steady(drawn.warped(warp), (*ends, wall, wall))


flow = bj.Model(problem, bj.Shakhov(), lambda s: s.to_si().sides[1].mass_flow)
key, smooth = jax.random.key(0), flow(jnp.zeros(len(WAVES)))
quick = bj.polynomial(flow, inputs, 64, key=key)
shares = bj.sweep(quick, inputs.sample(4096, key=key)) / smooth
print(f"The flow is {shares.mean():.3f} of a smooth channel's, give or take {shares.std():.3f}.")

_, (top, bottom) = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
solution = bj.solve(problem(inputs.sample(4, key=key)[1]), bj.Shakhov()).to_si()
bj.plot.field(solution, field="velocity", gap=1e-6, ax=top)
bottom.hist(shares, bins=50, density=True)
bottom.set(xlabel="flow over that of a smooth channel", ylabel="probability density")
plt.savefig("rough_channel.png", dpi=110)
