"""The chance that the gauge's heat flux passes a limit, with Boltzmann for the close calls."""

import jax
import matplotlib.pyplot as plt

import bifijax as bj

jax.config.update("jax_enable_x64", True)
case, key = bj.cases.gauge(), jax.random.key(0)
quick = bj.polynomial(case.low, case.inputs, 256, key=key)
risk = bj.exceedance(quick, case.inputs, 430.0, 10_000, key=key, high=case.high, field="heat_flux")
print(risk)

bj.plot.histogram(risk, unit="W/m²")
plt.savefig("risk.png", dpi=110)
