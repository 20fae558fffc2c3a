"""The devices. Each is a function of its pressure, or of its rarefaction, so it compiles once."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import bifijax as bj
from bifijax.cases.case import ARGON
from bifijax.gas.kernel import viscosity_law
from experiments.reference import device_tables as tables

Mesher = Callable[..., bj.Rectangle]  # with the arguments of `Rectangle.around`
GAS, MIRROR = bj.Maxwellian(1.0, 0.0, 1.0), bj.Wall(1.0, accommodation=0.0)
SLOW = 1e-4
_K = 1.380649e-23


def argon(pressure: float, temperature: float, gap: float) -> bj.RealGas:
    """Bird's hard spheres."""
    return bj.RealGas(**ARGON, number_density=pressure / (_K * temperature), gap=gap)


def by_hand(elements: int) -> Mesher:
    """Meshes with so many elements of a `GradedMesh` between each two lines."""

    def mesher(solids: Any, x: Any, y: Any, edges_x: Any = (), edges_y: Any = ()) -> bj.Rectangle:
        axes = []
        for name, places in ("x", [*x, *edges_x]), ("y", [*y, *edges_y]):
            lines = sorted({*places, *(side for b in solids for side in getattr(b, name))})
            parts = [bj.GradedMesh(elements, a, b) for a, b in itertools.pairwise(lines)]
            axes.append(functools.reduce(bj.GradedMesh.__add__, parts))
        return bj.Rectangle(axes[0], axes[1], solids)

    return mesher


def _knudsen(rarefaction: float) -> Any:
    """At which p / (mu sqrt(T)) is `rarefaction`, for the default kernel."""
    return 1 / (rarefaction * viscosity_law(bj.VHS(), 3)(jnp.ones(())))


def squeezed_plate(rarefaction: Any, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """Half of the plate of `tables.DAMPING`."""
    plate = bj.Block((0, 10), (1.5, 3.5), bj.Wall(1.0, translation=(0.0, -SLOW)))
    room = bj.Reservoir(1.0, 1.0)
    mesh = mesher([plate], (0, 40), (0, 40))
    return bj.SteadyProblem(mesh, GAS, _knudsen(rarefaction), (MIRROR, room, bj.Wall(1.0), room))


def heated_beam(pressure: float, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """Half of a beam of 50 micrometres at 331 K, 4 above a floor at 296 K, in argon."""
    mesh = mesher([bj.Block((0, 1.25), (0.2, 2.7), bj.Wall(331.0))], (0, 15), (0, 15))
    sides = MIRROR, MIRROR, bj.Wall(296.0), bj.Reservoir(pressure, 296.0)
    return argon(pressure, 296.0, 20e-6).steady(mesh, sides)


def two_beams(pressure: int, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """Those of `tables.BEAMS`, in micrometres."""
    density, cold, hot = tables.BEAMS[pressure][:3]
    molecules = density / tables.BEAM_GAS["mass"]
    with warnings.catch_warnings(action="ignore"):  # that nitrogen is not monatomic
        gas = bj.RealGas(**tables.BEAM_GAS, number_density=molecules, gap=1e-6)
    beams = [bj.Block((x, x + 50), (4, 54), bj.Wall(t)) for x, t in ((240, cold), (310, hot))]
    top = bj.Inflow(bj.Maxwellian(molecules, 0.0, 296.0))
    return gas.steady(mesher(beams, (0, 600), (0, 300)), (MIRROR, MIRROR, bj.Wall(296.0), top))


def comb_finger(pressure: float, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """A finger moves sideways through a sealed cavity of air, near one wall."""
    wall = bj.Wall(293.0, accommodation=0.8)
    finger = bj.Block((2, 5), (2, 8), bj.Wall(293.0, accommodation=0.8, translation=(0.1, 0.0)))
    air = bj.RealGas.named("air", pressure=pressure, temperature=293.0, gap=1e-6)
    return air.steady(mesher([finger], (0, 12), (0, 11)), wall)


def stepped_channel(pressure: float, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """Argon flows over a warm step, from half as much pressure again."""
    mesh = mesher([bj.Block((2, 3), (0, 0.4), bj.Wall(350.0))], (0, 5), (0, 1))
    ends = bj.Reservoir(1.5 * pressure, 300.0), bj.Reservoir(pressure, 300.0)
    return argon(pressure, 300.0, 1e-6).steady(mesh, (*ends, bj.Wall(300.0), bj.Wall(300.0)))


def lid_cavity(pressure: float, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """A square of argon under a warm lid that slides."""
    sides = *[bj.Wall(300.0)] * 3, bj.Wall(330.0, 30.0)
    return argon(pressure, 300.0, 1e-6).steady(mesher([], (0, 1), (0, 1)), sides)


def vent(pressure: float, mesher: Mesher = bj.Rectangle.around) -> bj.SteadyProblem:
    """Argon enters a duct through a part of its floor."""

    def floor(x: float, y: float) -> Any:
        return bj.Reservoir(1.1 * pressure, 300.0) if x < 1 else bj.Wall(300.0)

    sides = MIRROR, bj.Reservoir(pressure, 300.0), floor, bj.Wall(320.0)
    return argon(pressure, 300.0, 1e-6).steady(mesher([], (0, 6), (0, 1), edges_x=[1]), sides)


def plates(pressure: float, elements: int = 8) -> bj.SteadyProblem:
    """Argon between a cold plate and a hot one that slides, a millimetre apart."""
    walls = bj.Wall(293.0, accommodation=0.8), bj.Wall(500.0, 50.0)
    return argon(pressure, 293.0, 1e-3).steady(bj.GradedMesh(elements), walls)


def evaporation(pressure: float, elements: int = 8) -> bj.SteadyProblem:
    """Argon passes from a warm surface to a cold one, a millimetre apart."""
    ends = bj.Reservoir(1.5 * pressure, 330.0), bj.Reservoir(pressure, 293.0)
    return argon(pressure, 293.0, 1e-3).steady(bj.GradedMesh(elements), ends)
