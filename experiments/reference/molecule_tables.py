"""Figures for gases with internal energy and for Cercignani and Lampis's wall, in SI units."""

from typing import NamedTuple

import numpy as np

BOLTZMANN_CONSTANT = 1.380649e-23

# Dilute gases at 300 K: the viscosity and the conductivity of the reference correlations, as
# CoolProp 8.1 evaluates them. They are good to 1%. It has no conductivity for krypton, and no
# viscosity for neon.
TRANSPORT = {
    "helium": (1.9926e-5, 0.1559),
    "argon": (2.2724e-5, 0.017805),
    "krypton": (2.545e-5, None),
    "xenon": (2.3163e-5, 0.0054997),
    "hydrogen": (8.9379e-6, 0.18656),
    "nitrogen": (1.7835e-5, 0.025931),
    "oxygen": (2.0631e-5, 0.026441),
    "air": (1.8523e-5, 0.026353),
    "carbon dioxide": (1.4994e-5, 0.01672),
    "methane": (1.1123e-5, 0.034323),
}


class Run(NamedTuple):
    """Between like walls 1 mm apart, which slide at `speed` each way."""

    gas: str
    density: float
    temperatures: tuple[float, float]
    speed: float
    accommodations: tuple[float, float, float]  # normal, tangential and internal
    load: float  # the shear if the walls slide, and else the heat flux
    middle: tuple[float, ...]  # the translational temperature there, and any internal one


# From runs of the DSMC code SPARTA, good to 0.2% and 0.5 K. Its nitrogen is soft spheres with the
# index 0.74 and a viscosity of 1.7784e-5 at 300 K, whose rotation takes part in one collision of
# five. Its argon is that of `steady_tables`.
SPARTA = (
    Run("nitrogen", 2.6e22, (200, 400), 0, (1, 1, 1), 4206, (304.1, 304.2)),
    Run("nitrogen", 4.3e21, (250, 350), 0, (1, 1, 1), 1082.0, (297.7, 297.8)),
    Run("nitrogen", 6.5e21, (300, 300), 300, (1, 1, 1), 7.225, (355.3, 329.8)),
    Run("argon", 4.3e21, (250, 350), 0, (0.6, 0.5, 1), 417.2, (299.1,)),
    Run("argon", 4.3e21, (300, 300), 400, (0.9, 0.5, 1), 5.597, (371.3,)),
)
# How SPARTA's gases differ from the named ones.
SPARTA_GASES = {
    "nitrogen": {"viscosity": 1.7784e-5, "viscosity_index": 0.74},
    "argon": {"viscosity": 2.2833e-5, "viscosity_index": 0.81},
}


def free_fluxes(
    pressure: float, temperature: float, mass: float, freedom: float, shares: tuple[float, ...]
) -> tuple[float, float]:
    """Between like walls without collisions: the heat flux for each K, and shear for each m/s.

    Each part of a molecule's energy, and its momentum along the walls, crosses with the effective
    accommodation a / (2 - a). That of the tangential energy has a = tangential (2 - tangential).
    """
    normal, tangential, internal = shares
    arrivals = pressure / np.sqrt(2 * np.pi * mass * BOLTZMANN_CONSTANT * temperature)
    a = np.array([normal, tangential * (2 - tangential), internal, tangential])
    across = a / (2 - a)
    heat = BOLTZMANN_CONSTANT * (across[0] + across[1] + freedom / 2 * across[2])
    return arrivals * heat, arrivals * mass * across[3]
