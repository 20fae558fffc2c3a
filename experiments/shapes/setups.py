"""The flows, in the solver's units. The gas is Maxwell molecules, at n = T = 1."""

import math
from typing import Any

import jax.numpy as jnp

import bifijax as bj
from bifijax.gas.kernel import viscosity_law

GAS, WALL = bj.Maxwellian(1.0, 0.0, 1.0), bj.Wall(1.0)
FULL, EMPTY = bj.Reservoir(1.0, 1.0), bj.Reservoir(0.0, 1.0)
SLOW = 1e-4  # a drive at which a flow is linear


def knudsen(delta: Any) -> Any:
    """At this rarefaction parameter, for unit length."""
    return 1 / (math.sqrt(2) * viscosity_law(bj.VHS(), 3)(jnp.ones(())) * jnp.asarray(delta, float))


def endless_tube(delta: Any, force: Any, accommodation: Any = 1.0) -> bj.SteadyProblem:
    """Of unit radius."""
    ends = None, bj.Wall(1.0, accommodation=accommodation)
    return bj.SteadyProblem(bj.Radial(0, 1), GAS, knudsen(delta), ends, force=jnp.asarray(force))


def wire(
    delta: Any, hot: Any, ratio: Any = 1 / 400, accommodation: Any = 1.0, speed: Any = 0.0
) -> bj.SteadyProblem:
    """In a tube of unit radius."""
    mesh = bj.Radial(1 / 400, 1).moved({1 / 400: ratio})
    walls = bj.Wall(hot, jnp.asarray(speed), accommodation), WALL
    return bj.SteadyProblem(mesh, GAS, knudsen(delta), walls)


def tube(length: float, delta: Any = 0.0) -> bj.SteadyProblem:
    """Of unit radius, from a vessel into a vacuum."""
    mesh = bj.Rectangle.around(x=(0, length), axisymmetric=True)
    return bj.SteadyProblem(mesh, GAS, knudsen(delta), (FULL, EMPTY, None, WALL))


def hole(length: float, delta: Any, fineness: float = 1) -> bj.SteadyProblem:
    """Of unit radius, through a plate between a vessel and a vacuum."""
    plate = bj.Block((0, length), (1, 10), WALL)
    mesh = bj.Rectangle.around([plate], (-10, length + 10), (0, 10), (), (), fineness, True)
    sides = FULL, EMPTY, None, lambda x, y: FULL if x < length / 2 else EMPTY
    return bj.SteadyProblem(mesh, GAS, knudsen(delta), sides)


def turned(degrees: Any) -> Any:
    """The warp that turns a mesh about the origin."""
    cos, sin = jnp.cos(jnp.radians(degrees)), jnp.sin(jnp.radians(degrees))
    return lambda x, y: (cos * x - sin * y, sin * x + cos * y)


def round_body(
    axisymmetric: bool, accommodation: Any, delta: Any = 0.0, fineness: float = 1
) -> bj.SteadyProblem:
    """Half of a cylinder, or a sphere, of unit radius. It moves along -x through a gas at rest."""
    wall = bj.Wall(1.0, accommodation=accommodation, translation=(-SLOW, 0.0))
    body = bj.Ellipse((-1, 1), (-1, 1), wall)
    mesh = bj.Rectangle.around([body], (-3, 3), (0, 3), (), (), fineness, axisymmetric)
    bottom = None if axisymmetric else bj.Wall(1.0, accommodation=0.0)
    return bj.SteadyProblem(mesh, GAS, knudsen(delta), (FULL, FULL, bottom, FULL))
