"""The devices on their default meshes, against answers from elsewhere."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import bifijax as bj
from experiments.devices import setups
from experiments.reference import device_tables as tables

Rows = Iterator[list[Any]]
SHAKHOV = bj.Shakhov()


def damping_error(rarefaction: float) -> float:
    """Relative to `tables.DAMPING`. The model warns if it doubts the force."""
    model = bj.Model(lambda z: setups.squeezed_plate(z[0]), SHAKHOV, _lift)
    return float(model(np.array([rarefaction])) / setups.SLOW / tables.DAMPING[rarefaction] - 1)


def _lift(solution: Any) -> Any:
    return 2 * solution.solids[0].force[1]


def beam_errors(pressure: int, solver: Any = SHAKHOV) -> tuple[float, float]:
    """The largest of a temperature in K, and the relative one of the cold beam's sideways force."""
    si: Any = bj.solve(setups.two_beams(pressure), solver).to_si()
    *_, force, temperatures = tables.BEAMS[pressure]
    found = si.mesh.interpolate(si.moments.temperature, 300.0, np.array(tables.BEAM_HEIGHTS))
    worst = np.abs(found - np.array(temperatures)).max()
    return float(worst), float(1e6 * si.solids[0].force[0] / force - 1)


def lift(pressure: float, mesher: setups.Mesher = bj.Rectangle.around) -> tuple[float, float]:
    """On the whole heated beam, and its estimated error, in uN/m."""
    beam: Any = bj.solve(setups.heated_beam(pressure, mesher), SHAKHOV).to_si().solids
    return float(2e6 * beam[0].force[1]), float(2e6 * beam[0].force_error[1])


def moved_against_drawn(gap: float, half_width: float) -> float:
    """The largest relative difference in the squeezed plate's damping, rarefied or dense."""

    def drawn(solids: Any, x: Any, y: Any) -> bj.Rectangle:
        plate = bj.Block((0, half_width), (gap, gap + 2), solids[0].wall)
        return bj.Rectangle.around([plate], x, y)

    def moved(*arguments: Any) -> bj.Rectangle:
        return bj.Rectangle.around(*arguments).moved({10: half_width}, {1.5: gap, 3.5: gap + 2})

    def force(rarefaction: float, mesher: setups.Mesher) -> Any:
        return _lift(bj.solve(setups.squeezed_plate(rarefaction, mesher), SHAKHOV))

    return float(max(abs(force(r, moved) / force(r, drawn) - 1) for r in (0.2, 20.0)))


def answers() -> Rows:
    """What, and its value."""
    for rarefaction in tables.DAMPING:
        yield [f"damping at {rarefaction:g}, relative error", damping_error(rarefaction)]
    for pressure in tables.BEAMS:
        kelvins, force = beam_errors(pressure)
        yield [f"two beams at {pressure} Pa, error in K", kelvins]
        yield [f"two beams at {pressure} Pa, relative error of the force", force]
    for name, mesher in ("around", bj.Rectangle.around), ("by hand", setups.by_hand(3)):
        for pascals in 1e3, 1e5:
            value, error = lift(pascals, mesher)
            yield [f"lift at {pascals:g} Pa, {name}, in uN/m", value]
            yield ["its estimated error", error]
    for gap, half_width in (1.0, 40 / 3), (2.0, 20 / 3):
        yield [f"moved to {gap:g} by {half_width:.3g}", moved_against_drawn(gap, half_width)]
