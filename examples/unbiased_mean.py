"""Boltzmann's mean for the gauge, without any surrogate's bias, for the cost of 100 runs."""

import jax
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.gauge(), jax.random.key(0)
models = [case.high, case.low]
result = bj.estimate_mean(models, case.inputs, budget=100, costs=[1, 0.015], key=key)
print(result)

_, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.3), layout="constrained")
bj.plot.estimate_mean(result, field="heat_flux", unit="W/m²", ax=left)
labels = {"unit": "1/m³", "x_label": "distance from the cold wall (mm)"}
bj.plot.estimate_mean(result, case.mesh.centers, field="density", ax=right, **labels)
plt.savefig("unbiased_mean.png", dpi=110)
