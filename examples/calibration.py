"""The gauge's inputs, from its heat flux and four noisy temperatures."""

import jax
import matplotlib.pyplot as plt
import numpy as np

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.gauge(), jax.random.key(0)
candidates = case.inputs.sample(500, key=key)
surrogate = bj.fit(case.low, case.high, candidates, rank=10, method="corrected")

# The measurement is made up: Boltzmann's answer at known inputs, with noise.
truth = np.array([4.6e21, 355.0, 0.75, 0.92, 4.17e-10, 0.81])
exact, rng = case.high(truth), np.random.default_rng(0)
temperature = np.full(case.mesh.cells, np.nan)  # NaN where there is no probe
probes = [7, 10, 13, 16]
temperature[probes] = rng.normal(np.asarray(exact["temperature"])[probes], 0.1)
observed = {"temperature": temperature, "heat_flux": rng.normal(exact["heat_flux"], 1.0)}

fitted = bj.calibrate(surrogate, observed, case.inputs, {"temperature": 0.1, "heat_flux": 1.0})
print(fitted)

bj.plot.calibration(fitted, truth)
plt.savefig("calibration.png", dpi=110)
