"""The flow under a sliding lid and its spread, from ten Boltzmann runs. It takes some minutes."""

import jax
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.cavity(), jax.random.key(0)
candidates = case.inputs.sample(100, key=key)
surrogate = bj.fit(case.low, case.high, candidates, rank=10, method="informed")
result = bj.statistics(surrogate, case.inputs, 128, key=key, design="sobol")
print(surrogate, result, sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
labels = {"unit": "m/s", "gap": 1e-6}
bj.plot.field(result, case.mesh, "velocity", ax=left, **labels)
bj.plot.field(result, case.mesh, "velocity", show="std", streamlines=False, ax=right, **labels)
plt.savefig("cavity.png", dpi=110)
