"""Which of the gauge's six inputs matter, and where in the gap."""

import jax
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.gauge(), jax.random.key(0)
candidates = case.inputs.sample(500, key=key)
surrogate = bj.fit(case.low, case.high, candidates, rank=10, method="informed")
quick = bj.polynomial(surrogate, case.inputs, 256, key=key)  # for the many runs that follow
indices = bj.sobol_indices(quick, case.inputs, 8192, key=key)
print(indices)

_, (left, right) = plt.subplots(1, 2, figsize=(9.4, 3.2), layout="constrained")
bj.plot.sobol_indices(indices, field="heat_flux", ax=left)
x_label = "distance from the cold wall (mm)"
bj.plot.sobol_profiles(indices, case.mesh.centers, field="temperature", x_label=x_label, ax=right)
left.legend(loc="lower right", fontsize="small")
right.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
plt.savefig("sobol_indices.png", dpi=110)
