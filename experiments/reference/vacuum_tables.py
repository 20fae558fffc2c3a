"""Answers for flows into a vacuum and for fast streams that do not come from this package."""

import math

# The share of molecules that pass a diffuse slit without collisions, by its length over its height.
# From C. Foley's solution of Clausing's integral equation (github.com/foley-photon/cdfoley.com),
# which agrees with Table 29 of Sharipov and Seleznev (J. Phys. Chem. Ref. Data 27, 657, 1998).
TRANSMISSION = {0.1: 0.9524525, 1: 0.6843808, 5: 0.3564092, 10: 0.2405572, 30: 0.1161188}
TRANSMISSION |= {50: 0.08003004, 100: 0.04709153}

# Evaporation into a vacuum from a dense gas ends at Mach 1. Sone (Molecular Gas Dynamics, 2007,
# chapter 6) has p / p_w = 0.2075 and T / T_w = 0.6434 there for the BGK model, which gives this
# share of the emitted flux.
SONIC_EVAPORATION = 0.2075 * math.sqrt(2 * math.pi * 5 / 3 / 0.6434)

# In kg/(m s), of helium at 1 bar and 293 K through a channel 1 micrometre high and 1000 long into a
# vacuum: the flow rates of plane Poiseuille flow, integrated over the pressure. Boltzmann's
# equation has rates about 3% below those of Shakhov's model, which give this.
HELIUM_LEAK = 1.56e-7


def square_drag(mach: float) -> float:
    """On a diffuse square at the gas's temperature without collisions, over its side times p.

    It is the pressures on the front and the back and the shear on two sides, from Bird (Molecular
    Gas Dynamics and the Direct Simulation of Gas Flows, 1994, equations 7.58 and 7.61).
    """
    root, ratio = math.sqrt(math.pi), mach * math.sqrt(5 / 6)

    def pressure(s: float) -> float:
        return (s / root + 0.5) * math.exp(-s * s) + (0.5 + s * s + root * s / 2) * math.erfc(-s)

    return pressure(ratio) - pressure(-ratio) + 2 * ratio / root
