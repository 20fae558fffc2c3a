"""The flows. Each compiles once for all its numbers. Lengths are in micrometres."""

import math
from typing import Any

import jax.numpy as jnp

import bifijax as bj
from bifijax.gas.scales import BOLTZMANN_CONSTANT

ROOM = 293.0
MIRROR = bj.Wall(ROOM, accommodation=0.0)


def gas_at(name: str, knudsen: Any) -> bj.RealGas:
    """At this mean free path of hard spheres with its viscosity, in micrometres."""
    probe = bj.RealGas.named(name, pressure=1.0, temperature=ROOM, gap=1e-6)
    path = probe.viscosity * jnp.sqrt(math.pi / 2 * BOLTZMANN_CONSTANT * ROOM / probe.mass)
    return bj.RealGas.named(name, pressure=path / 1e-6 / knudsen, temperature=ROOM, gap=1e-6)


def pressure_of(gas: bj.RealGas) -> Any:
    """In Pa."""
    return gas.number_density * BOLTZMANN_CONSTANT * ROOM


def effusion(gas: bj.RealGas) -> Any:
    """The mass flux that it sends one way, in kg/(m^2 s)."""
    return pressure_of(gas) * jnp.sqrt(gas.mass / (2 * math.pi * BOLTZMANN_CONSTANT * ROOM))


def slit(
    gas: bj.RealGas, ratio: Any = 0.0, length: Any = None, wall: Any = None, drawn: float = 1.0
) -> bj.SteadyProblem:
    """The upper half of a slit of unit height, between two vessels with this ratio of pressures."""
    plate = bj.Block((0, drawn), (0.5, 6), wall or bj.Wall(ROOM))
    mesh = bj.Rectangle.around([plate], x=(-6, drawn + 6), y=(0, 6))
    if length is not None:
        mesh = mesh.moved(x={drawn: length, drawn + 6: length + 6})
    full, empty = (bj.Reservoir(share * pressure_of(gas), ROOM) for share in (1.0, ratio))
    return gas.steady(mesh, (full, empty, MIRROR, lambda x, y: full if x < drawn / 2 else empty))


def channel(
    gas: bj.RealGas, ratio: Any = 0.0, length: Any = None, wall: Any = None, drawn: float = 100.0
) -> bj.SteadyProblem:
    """One of unit height, whose two ends are the openings."""
    mesh, wall = bj.Rectangle.around(x=(0, drawn), y=(0, 1)), wall or bj.Wall(ROOM)
    mesh = mesh if length is None else mesh.moved(x={drawn: length})
    full, empty = (bj.Reservoir(share * pressure_of(gas), ROOM) for share in (1.0, ratio))
    return gas.steady(mesh, (full, empty, wall, wall))


def stream(gas: bj.RealGas, mach: Any, wall: Any = None, fineness: float = 1) -> bj.SteadyProblem:
    """The upper half of a monatomic gas's flow round a square of unit side."""
    square = bj.Block((0, 1), (0, 0.5), wall or bj.Wall(ROOM))
    mesh = bj.Rectangle.around([square], x=(-4, 6), y=(0, 5), fineness=fineness)
    speed = mach * jnp.sqrt(5 / 3 * BOLTZMANN_CONSTANT * ROOM / gas.mass)
    wind = bj.Inflow(bj.Maxwellian(gas.number_density, speed, ROOM))
    return gas.steady(mesh, (wind, wind, MIRROR, wind))


def evaporation(gas: bj.RealGas, ratio: Any = 0.0, far: Any = ROOM) -> bj.SteadyProblem:
    """From one surface to another a unit away, whose temperature is `far`."""
    ends = bj.Reservoir(pressure_of(gas), ROOM), bj.Reservoir(ratio * pressure_of(gas), far)
    return gas.steady(bj.GradedMesh(32), ends)
