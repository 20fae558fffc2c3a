"""Answers for micro-devices that do not come from this package."""

from typing import Any

# A diffuse plate 20 wide and 2 thick moves towards a floor 1.5 below it, in a monatomic gas that is
# open 40 away. By the rarefaction p L / (mu sqrt(k T / m)) with L = 1, the force over
# p L u / sqrt(k T / m). From a separate, linearised solver of Shakhov's model.
DAMPING = {0.2: 550.4, 2.0: 409.5, 20.0: 126.0}

# Two heated beams above a floor, the MIKRA Knudsen gauge. The figures are from the Boltzmann fields
# of S. Jaiswal's thesis at Purdue (github.com/jaisw7/PhDResearchData, CC0), for nitrogen taken as
# monatomic. The forces are integrals of those fields, and are good to 10 or 20%.
BEAM_GAS: dict[str, Any] = {
    "mass": 28.016e-3 / 6.02214076e23,
    "diameter": 4.17e-10,
    "viscosity_index": 0.74,
    "reference_temperature": 273.0,
}
# By the pressure in Pa: the density at the top in kg/m^3, the cold and the hot beam in K, the
# sideways force on the cold one in uN/m, and the temperatures at the `BEAM_HEIGHTS`.
BEAM_HEIGHTS = (12.1, 36.2, 60.3, 96.5, 156.8, 289.4)  # micrometres, midway between the beams
BEAMS = {
    155: (0.00176135, 306.0, 363.0, -185.6, (321.28, 326.91, 318.93, 311.76, 305.59, 298.75)),
    387: (0.00439657, 306.0, 356.0, -182.4, (319.95, 325.81, 320.42, 313.40, 306.49, 298.05)),
    966: (0.010974, 304.0, 331.0, -65.2, (311.47, 315.73, 313.49, 308.77, 303.52, 296.98)),
}
