"""What the flows give on their default meshes, in the terms of the tables."""

import math
from collections.abc import Iterator
from typing import Any

import bifijax as bj
from experiments.reference import shape_tables as tables
from experiments.shapes import setups
from experiments.shapes.setups import SLOW

SHAKHOV = bj.Shakhov()


def flow_rate(delta: float, solver: Any = SHAKHOV, accommodation: float = 1.0) -> float:
    """Of an endless tube."""
    force = SLOW / (1 + delta)
    found = bj.solve(setups.endless_tube(delta, force, accommodation), solver)
    return float(found.mesh.weights @ found.moments.velocity[:, 1] * math.sqrt(2) / math.pi / force)


def wire_heat(delta: float, solver: Any = SHAKHOV) -> float:
    """Over that without collisions."""
    found: Any = bj.solve(setups.wire(delta, 1 + SLOW), solver)
    return float(-found.sides[0].heat / (2 * math.pi / 400) / (2 * tables.EFFUSION * SLOW))


def passed(problem: bj.SteadyProblem, solver: Any = SHAKHOV) -> float:
    """The flow into the vacuum, over that of a thin orifice without collisions."""
    found: Any = bj.solve(problem, solver)
    along, radius = found.mesh.x, found.mesh.y.right
    top = along.weights @ (found.walls[3].mass_flux * (along.centers > 0)) * 2 * math.pi * radius
    return float((found.sides[1].mass_flow + top) / math.pi / tables.EFFUSION)


def drag(problem: bj.SteadyProblem, solver: Any = SHAKHOV) -> float:
    """On the whole of a `round_body`, over its speed."""
    found: Any = bj.solve(problem, solver)
    return float(found.solids[0].force[0] / SLOW) * (1 if found.mesh.axisymmetric else 2)


def rows(quick: bool) -> Iterator[list[Any]]:
    """Each as a name, the value and its relative error."""

    def row(name: str, value: float, exact: float) -> list[Any]:
        return [name, value, value / exact - 1]

    for delta, exact in tables.POISEUILLE.items():
        yield row(f"endless tube, delta {delta}", flow_rate(delta), exact)
    for delta, exact in tables.WIRE.items():
        yield row(f"wire, delta {delta}", wire_heat(delta), exact)
    if quick:
        return
    for delta in 0.01, 0.1, 1, 10, 1000:
        found = flow_rate(delta, bj.Boltzmann())
        yield row(f"endless tube, delta {delta}, Boltzmann", found, flow_rate(delta))
    for delta in 10, 100, 1000, 1e5:
        yield row(
            f"wire, delta {delta}, Boltzmann", wire_heat(delta, bj.Boltzmann()), wire_heat(delta)
        )
    for length, exact in tables.TRANSMISSION.items():
        yield row(f"transmission at {length} radii", passed(setups.tube(length)), exact)
    for share in 1.0, 0.5:
        found = drag(setups.round_body(False, share))
        yield row(f"cylinder, accommodation {share}", found, tables.cylinder_drag(share))
        found = drag(setups.round_body(True, share))
        yield row(f"sphere, accommodation {share}", found, tables.sphere_drag(share))
    for delta in 1, 30:
        sphere = setups.round_body(True, 1.0, delta, fineness=0.5)
        yield row(f"sphere, delta {delta}, Boltzmann", drag(sphere, bj.Boltzmann()), drag(sphere))
    for delta, exact in tables.SHORT_TUBE.items():
        yield row(f"short tube, delta {delta}", passed(setups.hole(10, delta)), exact)
    for delta, exact in tables.ORIFICE.items():
        yield row(f"orifice, delta {delta}", passed(setups.hole(0.01, delta, 0.5)), exact)
