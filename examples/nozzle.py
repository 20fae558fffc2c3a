"""The wall of a micronozzle, shaped by gradients for the most thrust from each kilogram of gas."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax

import bifijax as bj

jax.config.update("jax_enable_x64", True)
PRESSURE, LENGTH = 2e4, 6.0  # Pa, and throat radii of 5 micrometres
argon = bj.RealGas.named("argon", pressure=PRESSURE, temperature=293.0, gap=5e-6)
along = bj.GradedMesh(2, -2, 0) + bj.GradedMesh(4, 0, LENGTH)
drawn = bj.Rectangle(along, bj.GradedMesh(3), axisymmetric=True)


def problem(shape):
    """The throat is at x = 0. `shape` holds the logarithms of the radius midway and at the exit."""

    def radius(x):
        t = x / LENGTH
        widening = 4 * t * (1 - t) * shape[0] + t * (2 * t - 1) * shape[1]
        return jnp.where(x < 0, 1 + x**2 / 4, jnp.exp(widening))

    ends = bj.Reservoir(PRESSURE, 293.0), bj.Reservoir(0.0, 293.0)
    return argon.steady(
        drawn.warped(lambda x, y: (x, y * radius(x))), (*ends, None, bj.Wall(293.0))
    )


def impulse(solution):
    """The specific impulse in seconds: the thrust over the weight of gas that flows."""
    outlet = solution.to_si().sides[1]
    return outlet.force[0] / (9.80665 * outlet.mass_flow)


model = bj.Model(problem, bj.Shakhov(), impulse)
shape, optimiser, history = jnp.array([0.2, 0.4]), optax.adam(0.15, b1=0.5), []
state = optimiser.init(shape)
for _ in range(10):
    seconds, slope = jax.value_and_grad(model)(shape)
    step, state = optimiser.update(-slope, state)
    best, shape, history = shape, optax.apply_updates(shape, step), [*history, seconds]
print(f"The specific impulse rises from {history[0]:.1f} s to {history[-1]:.1f} s.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(history, "o-")
left.set(xlabel="step", ylabel="specific impulse (s)")
solution = bj.solve(problem(best), bj.Shakhov()).to_si()
bj.plot.field(solution, field="velocity", gap=argon.gap, ax=right)
plt.savefig("nozzle.png", dpi=110)
