"""The flows on their default meshes, against answers from elsewhere."""

from collections.abc import Iterator
from typing import Any

import bifijax as bj
from experiments.reference import vacuum_tables as tables
from experiments.vacuum import setups

SHAKHOV = bj.Shakhov()


def transmission(length: float, solver: Any = SHAKHOV, make: Any = setups.slit) -> float:
    """Of a slit or a channel without collisions, on a mesh that is drawn for this length."""
    gas = setups.gas_at("argon", 1e8)
    si: Any = bj.solve(make(gas, drawn=length), solver).to_si()
    plate = si.sides[0].mass_flow, si.sides[1].mass_flow
    if make is setups.channel:
        return float(plate[1] / setups.effusion(gas) / 1e-6)
    top = si.walls[3].mass_flux * (si.mesh.x.centers > length / 2)
    return float((plate[1] / 1e-6 + si.mesh.x.weights @ top) / setups.effusion(gas) / 0.5)


def helium_leak(solver: Any = SHAKHOV) -> tuple[float, int]:
    """That of `tables.HELIUM_LEAK`, and its iterations."""
    gas = bj.RealGas.named("helium", pressure=1e5, temperature=setups.ROOM, gap=1e-6)
    si: Any = bj.solve(setups.channel(gas, drawn=1000), solver).to_si()
    return float(si.sides[1].mass_flow), int(si.iterations)


def drag(knudsen: float, mach: float, solver: Any = SHAKHOV, fineness: float = 1) -> float:
    """On the square, over its side times the stream's pressure."""
    gas = setups.gas_at("argon", knudsen)
    si: Any = bj.solve(setups.stream(gas, mach, fineness=fineness), solver).to_si()
    return float(2 * si.solids[0].force[0] / 1e-6 / setups.pressure_of(gas))


def evaporated(knudsen: float, solver: Any = SHAKHOV, name: str = "argon") -> float:
    """Into a vacuum, as a share of what the surface emits."""
    gas = setups.gas_at(name, knudsen)
    si: Any = bj.solve(setups.evaporation(gas), solver).to_si()
    return float(si.sides[1].mass_flow / setups.effusion(gas))


def answers() -> Iterator[list[Any]]:
    """Each as a name, the value and its relative error."""

    def row(name: str, value: float, exact: float) -> list[Any]:
        return [name, value, value / exact - 1]

    for length, exact in tables.TRANSMISSION.items():
        yield row(f"transmission at {length} heights", transmission(length), exact)
    for solver in SHAKHOV, bj.Boltzmann():
        name = type(solver).__name__
        flow, iterations = helium_leak(solver)
        yield row(f"helium, {name}, in {iterations} iterations", flow, tables.HELIUM_LEAK)
        yield row(f"evaporation, {name}", evaporated(1e-3, solver), tables.SONIC_EVAPORATION)
    for mach, nodes in (1.5, None), (3.0, 32):
        found = drag(1e6, mach, bj.Shakhov(bj.HalfRangeGrid(nodes)))
        yield row(f"drag at Mach {mach}", found, tables.square_drag(mach))
