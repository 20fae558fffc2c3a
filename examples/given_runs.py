"""Sobol indices from 40 runs that already exist, through a polynomial."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
inputs = bj.Inputs(
    {
        "pressure": stats.loguniform(5, 50),  # Pa
        "hot": stats.uniform(333, 40),  # K
        "accommodation": stats.uniform(0.5, 0.5),
    }
)

# These two tables stand for your own. Sherman's formula joins free flight to conduction.
zs = np.asarray(inputs.sample(40, key=jax.random.key(0), design="lhs"))
pressure, hot, accommodation = zs.T
conductance = 1 / (1 / (0.67 * accommodation * pressure) + 1 / 19.0)  # W/(m^2 K)
outputs = {"heat_flux": conductance * (hot - 293)}

fitted = bj.Polynomial.from_data(inputs, zs, outputs)
indices = bj.sobol_indices(fitted, inputs, 8192, key=jax.random.key(1), second_order=True)
print(fitted, indices, sep="\n")

bj.plot.sobol_indices(indices)
plt.savefig("given_runs.png", dpi=110)
