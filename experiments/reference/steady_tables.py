"""Published figures for steady flow between fully diffuse plates, a few from each source.

With v0 = sqrt(2 k T / m), the mean pressure p and the gap L, the rarefaction is
delta = p L / (viscosity v0), and the Knudsen number of hard spheres is 1 / (sqrt(2) pi d^2 n L).
"""

from typing import Any

# 1 / delta -> shear over rho v0 dU. BGK, from Jiang and Luo, J. Comput. Phys. 316, 416 (2016).
COUETTE_BGK = {
    0.03: 0.014137986,
    0.1: 0.041556078,
    0.3: 0.093449835,
    1.0: 0.169462575,
    3.0: 0.226643750,
    10.0: 0.261162460,
}

# sqrt(pi) Kn / 2 -> shear over p dU / v0. Hard spheres, from Sone, Takata and Ohwada (1990), as
# tabulated by O. Rogozin.
COUETTE_HARD_SPHERES = {
    0.1: 0.1015,
    0.2: 0.1692,
    0.6: 0.3066,
    1.0: 0.3687,
    2.0: 0.43875,
    6.0: 0.50985,
    20.0: 0.54515,
}

# Kn -> heat flux over p v0 dT / T. Hard spheres, from Sone, Molecular Gas Dynamics (2007), as
# tabulated by O. Rogozin.
HEAT_HARD_SPHERES = {
    0.1128: 0.1623,
    0.2834: 0.2746,
    0.5642: 0.3585,
    1.128: 0.42885,
    2.834: 0.49355,
    11.28: 0.5415,
    112.8: 0.5615,
}

# The same book's viscosity, conductivity, slip and jump coefficients for hard spheres.
GAMMA_1, GAMMA_2, SLIP, JUMP = 1.270042, 1.922284, 1.2540, 2.4001

# delta -> mass flow over (p L / v0) L dln(p)/dy. BGK, from the repository
# cfdgasman/rarefied-mems-paradoxes, which matches Loyalka's values to 1e-4.
POISEUILLE_BGK = {0.01: 3.0496, 0.1: 2.0327, 0.5: 1.6019, 1.0: 1.5387, 4.0: 1.8459, 10.0: 2.7686}

# The same for Shakhov's model, from Sharipov (1999) as tabulated by O. Rogozin; good to 0.4%.
POISEUILLE_SHAKHOV = {0.001: 4.273, 0.01: 3.05, 0.1: 2.038, 1.0: 1.549, 4.0: 1.855, 40.0: 7.695}

ARGON: dict[str, Any] = {
    "mass": 6.63e-26,
    "diameter": 4.17e-10,
    "viscosity_index": 0.81,
    "reference_temperature": 273.0,
    "gap": 1e-3,
}

# Number density -> {cell of 50: its mean temperature in K}, for that argon between walls at 273 K
# that slide at 250 m/s each way. DSMC, from Jaiswal, Alexeenko and Hu (CC0). The noise is 0.05 K
# at the first density, and 1 K at the second.
COUETTE_DSMC = {
    3.53685e22: {0: 285.553, 2: 292.699, 6: 302.486, 12: 312.541, 18: 318.441, 24: 320.568},
    3.53706e24: {0: 274.845, 6: 291.39, 12: 302.769, 24: 311.994, 33: 307.596, 42: 293.806},
}

# ((temperature, speed) of each wall) -> figures in Pa and W/m^2, for that argon at 6.472e21 per
# m^3. From runs of the DSMC code SPARTA; the energy flux is in the laboratory's frame.
SPARTA_DENSITY = 6.472e21
SPARTA = {
    ((243.0, -100.0), (303.0, 100.0)): {"shear": 2.690, "pressure": 24.89, "energy flux": 473.0},
    ((273.0, -300.0), (273.0, 300.0)): {"shear": 8.94},
    ((223.0, 0.0), (323.0, 0.0)): {"energy flux": 773.6},
}
