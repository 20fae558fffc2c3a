"""Published figures for steady flow in two dimensions, a few from each source, and exact ones.

Every wall is fully diffuse. As in `steady_tables`, delta = p L / (viscosity sqrt(2 k T / m)).
"""

from typing import Any

import numpy as np
from scipy.special import erf

# delta -> the drag on a slow lid over p U / sqrt(2 k T / m), and the integral of |u_x| / U up the
# middle of the cavity. BGK, from a separate program by this project: Gauss points of degree 2 on
# 6 x 6 elements, the smallest of which is 1/26 of the side. That is too coarse from delta = 10.
COARSE_CAVITY = {
    0.1: (0.6789, 0.0963),
    1.0: (0.6344, 0.1046),
    10.0: (0.4171, 0.1480),
    100.0: (0.1189, 0.1951),
}
# The same program on 10 x 10 elements.
FINER_CAVITY = {10.0: (0.4190, 0.1456), 100.0: (0.1246, 0.1910)}

# A lid at 100 m/s over Maxwell molecules at 300 K and Kn = 0.2, by DSMC. From Roohi (2026),
# "Anti-Fourier heat flux does not certify the fourth-order closure state of a rarefied cavity",
# CC BY 4.0. The rows are s, u_x / U at (0.5, s), and u_y / U at (s, 0.5), with a noise of 0.0015.
LID_GAS: dict[str, Any] = {
    "mass": 6.6335e-26,
    "diameter": 4.63267e-10,
    "viscosity_index": 1.0,
    "reference_temperature": 273.0,
    "number_density": 8.6346e24,
    "gap": 1e-6,
}
LID_DSMC = [
    (0.003125, -0.04014, 0.08277),
    (0.053125, -0.06378, 0.1214),
    (0.153125, -0.08481, 0.13651),
    (0.278125, -0.10126, 0.10748),
    (0.428125, -0.10994, 0.04214),
    (0.578125, -0.08874, -0.03303),
    (0.728125, -0.00285, -0.10258),
    (0.853125, 0.1774, -0.13498),
    (0.953125, 0.41994, -0.122),
    (0.996875, 0.60208, -0.08386),
]

# sqrt(pi) / (2 delta) -> the mean heat flux from the bottom of a square, over p sqrt(2 k T / m).
# The top is at a tenth of its temperature and the sides are linear; the viscosity goes as sqrt(T).
# Shakhov's model, from Vargas, Tatsios, Valougeorgis and Stefanov, Phys. Fluids 26, 057101 (2014),
# as quoted by E. Roohi.
THERMAL_CAVITY = {0.1: 0.0720, 1.0: 0.148, 10.0: 0.178}

# Nitrogen creeps through a channel from a reservoir at 300 K to one at 600 K. The rows are x in
# micrometres, u_x in m/s and T in K on the centre line. A Boltzmann solution from the thesis data
# of S. Jaiswal (Jaiswal, Alexeenko and Hu; CC0), good to 0.5 K and 5%.
CREEP_GAS: dict[str, Any] = {
    "mass": 4.65e-26,
    "diameter": 4.17e-10,
    "viscosity_index": 0.74,
    "reference_temperature": 273.0,
    "number_density": 6.62008e24,
    "gap": 1e-6,
}
CREEP_CHANNEL = [
    (2.0578, -10.373, 575.70),
    (2.6005, -10.414, 553.31),
    (3.5050, -9.5086, 504.85),
    (4.4095, -8.5807, 452.76),
    (5.4950, -7.3910, 390.02),
    (6.3995, -6.4509, 341.76),
    (6.9422, -5.7585, 320.28),
]
# The same by DSMC, from the same source. Here the molecules rotate, and there they do not.
CREEP_DSMC = [
    (2.0578, -9.132, 575.91),
    (2.6005, -9.8304, 553.62),
    (3.5050, -9.0657, 505.13),
    (4.4095, -8.2183, 452.93),
    (5.4950, -6.9993, 390.03),
    (6.3995, -6.2789, 341.47),
    (6.9422, -6.1884, 319.82),
]


def free_block(stream: tuple[float, float], hot: float, size: tuple[float, float]) -> np.ndarray:
    """The force along x and y on a block in a gas without collisions, and the heat into it.

    The gas has unit density and temperature. No molecule meets a convex body twice, so each face
    has the loads of a plate: those of the half of the stream that strikes it, and of what it emits.
    """
    u, loads = np.array(stream), np.zeros(3)
    for inward, length in zip([(1, 0), (-1, 0), (0, 1), (0, -1)], np.repeat(size[::-1], 2)):
        normal = np.array(inward)
        s = u @ normal / np.sqrt(2)
        bell, share = np.exp(-(s**2)), 1 + erf(s)
        flux = (bell + np.sqrt(np.pi) * s * share) / np.sqrt(2 * np.pi)
        pressure = (
            s * bell / np.sqrt(np.pi) + (0.5 + s**2) * share + flux * np.sqrt(np.pi * hot / 2)
        )
        force = pressure * normal + flux * (u - (u @ normal) * normal)
        heat = flux * (u @ u / 2 + 2.5 - 2 * hot) - bell / (2 * np.sqrt(2 * np.pi))
        loads += length * np.append(force, heat)
    return loads


def free_cavity_temperature(x: np.ndarray, y: np.ndarray, hot: float) -> np.ndarray:
    """In a unit square without collisions, whose top is at `hot` and whose other walls are at one.

    Every wall emits the same flux of mass, so a point holds gas from each in proportion to the
    angle that it subtends, over the square root of its temperature.
    """
    top = (np.arctan2(x, 1 - y) + np.arctan2(1 - x, 1 - y)) / (2 * np.pi)
    return (1 - top + top * np.sqrt(hot)) / (1 - top + top / np.sqrt(hot))
