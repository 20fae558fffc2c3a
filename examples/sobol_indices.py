"""Which of the gauge's six inputs matter, and where in the gap."""

import jax
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.gauge(), jax.random.key(0)
candidates = case.inputs.sample(500, key=key)
surrogate = bj.fit(case.low, case.high, candidates, rank=10, method="corrected")
quick = bj.polynomial(surrogate, case.inputs, 256, key=key)  # for the many runs that follow
indices = bj.sobol_indices(quick, case.inputs, 8192, key=key)
print(indices)

_, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.4), layout="constrained")
bj.plot.sobol_indices(indices, field="heat_flux", ax=left)
x_label = "distance from the cold wall (mm)"
bj.plot.sobol_profiles(indices, case.mesh.centers, field="temperature", x_label=x_label, ax=right)
plt.savefig("sobol_indices.png", dpi=110)
