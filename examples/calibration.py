"""A gauge's pressure and two accommodations, from its heat flux and four noisy temperatures."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import bifijax as bj

jax.config.update("jax_enable_x64", True)
mesh, probes = bj.GradedMesh(), np.array([0.1, 0.4, 0.6, 0.9])  # in units of gap
prior = bj.Inputs(
    {
        "pressure": stats.lognorm(0.2, scale=20),  # Pa
        "cold accommodation": stats.uniform(0.7, 0.3),
        "hot accommodation": stats.uniform(0.7, 0.3),
    }
)


def problem(z):
    nitrogen = bj.RealGas.named("nitrogen", pressure=z[0], temperature=293.0, gap=1e-3)
    walls = bj.Wall(293.0, accommodation=z[1]), bj.Wall(353.0, accommodation=z[2])
    return nitrogen.steady(mesh, walls)


def output(solution):
    si = solution.to_si()
    temperature = mesh.interpolate(si.moments.temperature, probes)
    return {"temperature": temperature, "heat_flux": si.walls[0].heat_flux}


low, high = (bj.Model(problem, solver, output) for solver in (bj.Shakhov(), bj.Boltzmann()))
candidates = prior.sample(200, key=jax.random.key(0))
surrogate = bj.fit(low, high, candidates, rank=5, method="informed")

# The measurement is made up: Boltzmann's answer at known inputs, with noise in K and W/m^2.
truth, noise = np.array([23.0, 0.92, 0.78]), {"temperature": 0.1, "heat_flux": 1.0}
exact, rng = high(truth), np.random.default_rng(0)
observed = {name: rng.normal(exact[name], noise[name]) for name in noise}

fitted = bj.calibrate(surrogate, observed, prior, noise)
print(fitted)

bj.plot.calibration(fitted, truth)
plt.savefig("calibration.png", dpi=110)
