"""A surrogate of a solver that is not JAX: a damped pendulum, integrated by SciPy."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
times = np.linspace(0, 10, 120)  # s
inputs = bj.Inputs({"angle": stats.uniform(0.8, 0.5), "damping": stats.uniform(0.1, 0.2)})


def pendulum(z):  # it could as well write an input deck and start a DSMC code
    def slope(t, y):
        return y[1], -z[1] * y[1] - np.sin(y[0])

    return {"angle": integrate.solve_ivp(slope, (0, 10), [z[0], 0], t_eval=times, rtol=1e-9).y[0]}


def formula(z):  # for small swings, with a correction to the frequency
    phase = times - z[0] ** 2 * (1 - jnp.exp(-z[1] * times)) / (16 * z[1])
    return {"angle": z[0] * jnp.exp(-z[1] * times / 2) * jnp.cos(phase)}


candidates, fresh = (inputs.sample(n, key=jax.random.key(n)) for n in (500, 30))
surrogate = bj.fit(formula, pendulum, candidates, rank=8, method="corrected", jit=False)
check = bj.validate(surrogate, pendulum, fresh, jit=False)
print(check)

bj.plot.error_by_rank(check, unit="rad")
plt.savefig("outside_solver.png", dpi=110)
