"""Answers for round and curved shapes that do not come from this package.

The rarefaction parameter is delta = p R / (mu sqrt(2 k T / m)), where R is a radius.
"""

import math

from scipy import integrate

EFFUSION = 1 / math.sqrt(2 * math.pi)  # of a gas of unit density, temperature and mass

# The share of molecules that pass a diffuse tube without collisions, by its length over its radius.
# From C. Foley's solution of Clausing's integral equation (github.com/foley-photon/cdfoley.com).
TRANSMISSION = {1: 0.6719839, 5: 0.3105253, 10: 0.1909424, 20: 0.1093207, 100: 0.0252764}

# The flow rate G of an endless tube, by delta: the mass flow is pi R^3 G |dp/dy| / sqrt(2 k T / m).
# Shakhov's model, from Sharipov and Seleznev (J. Phys. Chem. Ref. Data 27, 657, 1998), as quoted in
# the same repository.
POISEUILLE = {0.01: 1.48, 0.1: 1.4101, 0.3: 1.3876, 1: 1.4758, 3: 1.9014, 10: 3.5749, 50: 13.495}

# The flow into a vacuum over that of a thin orifice without collisions, by delta. Both are DSMC.
# The orifice is Sharipov's (J. Fluid Mech. 518, 35, 2004), as P.-Y. Taunay read it from a plot
# (github.com/pytaunay/physics-of-cathodes, CC BY 4.0). The tube is 10 radii long, and is that of
# Varoutis and others, as quoted in github.com/pcdshub/AT1K0-GATT-TRANS-CALC.
ORIFICE = {0.0993: 1.01742, 0.993: 1.13, 5.07: 1.37496, 19.1: 1.50961}
SHORT_TUBE = {0.1: 0.190, 1: 0.198, 5: 0.258, 20: 0.463}

# The heat of a slightly hot wire in a tube 400 times as wide, over that without collisions, by the
# tube's delta. From an independent NumPy solver of the linearised Shakhov model, on 24 elements
# and 12 x 64 velocities across the axis.
WIRE = {10: 0.97017, 100: 0.73201, 1000: 0.19117}


def wire_without_collisions(
    ratio: float, hot: float, accommodation: float, freedom: float
) -> float:
    """The heat flux from a wire of `ratio` times a diffuse tube's radius and `hot` times its T.

    The tube's T and the mean density are one. Every molecule that meets the wire comes from the
    tube, and at a radius r those that it has sent back fill the angle 2 asin(ratio / r).
    """

    def density(r: float) -> float:
        return 1 + accommodation * math.asin(ratio / r) / math.pi * (hot**-0.5 - 1)

    mean = integrate.quad(lambda r: 2 * r * density(r), ratio, 1)[0] / (1 - ratio**2)
    return accommodation * EFFUSION / mean * (2 + freedom / 2) * (hot - 1)


def sphere_drag(accommodation: float) -> float:
    """Over the speed of a slow sphere of unit radius, without collisions (Epstein's formula)."""
    return 16 * math.pi / 3 * EFFUSION * (1 + accommodation * math.pi / 8)


def cylinder_drag(accommodation: float) -> float:
    """The same for unit length of a cylinder, from the pressure and the shear on each strip."""
    return math.pi * EFFUSION * (4 - accommodation + accommodation * math.pi / 2)
