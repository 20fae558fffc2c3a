"""The heat flux through air between two plates, with its uncertainty."""

import jax
import matplotlib.pyplot as plt
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
mesh, key = bj.GradedMesh(), jax.random.key(0)
inputs = bj.Inputs(
    {
        "pressure": stats.lognorm(0.2, scale=20),  # Pa
        "hot": stats.norm(353, 3),  # K
        "accommodation": stats.uniform(0.7, 0.3),
    }
)


@inputs.by_name
def problem(pressure, hot, accommodation):
    air = bj.RealGas.named("air", pressure=pressure, temperature=293.0, gap=1e-3)
    return air.steady(mesh, (bj.Wall(293.0), bj.Wall(hot, accommodation=accommodation)))


def output(solution):
    si = solution.to_si()
    return {"temperature": si.moments.temperature, "heat_flux": si.walls[0].heat_flux}


low, high = (bj.Model(problem, solver, output) for solver in (bj.Shakhov(), bj.Boltzmann()))
surrogate = bj.fit(low, high, inputs.sample(500, key=key), rank=10, method="informed")
result = bj.statistics(surrogate, inputs, 2000, key=key, quantiles=(0.05, 0.95))
print(surrogate, result, sep="\n")

units = {"temperature": "K", "heat_flux": "W/m²"}
bj.plot.statistics(result, mesh.centers, unit=units, x_label="distance from the cold wall (mm)")
plt.savefig("gauge.png", dpi=110)
