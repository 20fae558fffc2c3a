"""Fitting a problem to the velocity grid.

The grid's nodes are fixed, so the problem is moved instead: into units in which its hottest part
has a temperature near one, and in a channel into the frame that slides with the gas. With the
frame's density n, temperature T and speed c = sqrt(T), and gamma for the kernel's exponent,

    v -> (v - drift along y) / c,    knudsen -> knudsen c^(1 - gamma) / n,    force -> force / T.

A VHS kernel allows that exactly. All of it is smooth in z, and is differentiated with the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.boundary_table import (
    ACCOMMODATION,
    INTERNAL,
    NORMAL,
    TANGENTIAL,
    VELOCITY_Y,
    BoundaryTable,
    whole_table,
)
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.moments import Primitives, conserved_from, primitives, squared
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import mesh_axes
from bifijax.gas.scales import Units
from bifijax.solvers.steady.curved.alignment import turned_table
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.wall_law import FAINTEST, exchange

# The power of the mean that stands in for the largest temperature, whose kink in z would cost a
# surrogate accuracy. With a lower power, the hottest wall would fall off the grid.
_SHARPNESS = 6
# The rise in temperature, over speed^2, at which a sliding wall takes no energy. It keeps on the
# grid a gas that friction has heated.
_HEATING = 0.25
_LARGEST_KNUDSEN = 1e12  # a gas without collisions gets a few, which keeps its derivatives finite
# The least and the most density, velocity and temperature of a first guess. The grid shows no more.
_GUESS_RANGE = (1e-2, -2.0, 0.02), (1e2, 2.0, 2.0)


class Frame(NamedTuple):
    """The grid's units and its velocity along y, in the units of the problem."""

    units: Units  # lengths are not changed
    drift: Float[Array, ""]
    typical: Float[Array, ""]  # the temperature for a first guess
    stream: Float[Array, "2"]  # its velocity


class FramedProblem:
    """A problem as the velocity grid sees it, at the points of `elements`.

    Attributes:
        given, given_table, given_mean: the problem, its boundary and its initial gas after mixing,
            in the user's units. The last two are turned with the grid.
        table, mean, knudsen, force: in the frame.
        drift: the frame's own velocity along y, in its units.
    """

    def __init__(self, problem: SteadyProblem, elements: Elements) -> None:
        self.given, self.elements, nodes = problem, elements, elements.nodes
        self.given_table = whole_table(problem.conditions(), nodes)
        self.given_mean = _mixed(problem)
        if (rotation := elements.rotation) is not None:
            self.given_table = turned_table(self.given_table, rotation)
            velocity = matmul(rotation, self.given_mean.velocity)
            self.given_mean = self.given_mean._replace(velocity=velocity)
        self.frame = frame = _choose_frame(problem, nodes, self.given_table, self.given_mean)
        units = frame.units

        self.mean, self.drift = self._in_frame(self.given_mean), frame.drift / units.speed
        table = self.given_table.in_frame(units._asdict(), frame.drift)
        self.table = _held_at_mirrors(table, self.mean, problem.freedom, nodes.is_channel)
        self.force: Any = problem.force / units.temperature if problem.has_force else 0.0
        knudsen = jnp.minimum(problem.knudsen, _LARGEST_KNUDSEN)
        knudsen = jnp.exp(elements.from_mesh(jnp.log(knudsen))) if knudsen.ndim else knudsen
        self.knudsen = knudsen * (units.speed ** (1 - problem.kernel.exponent) / units.density)

    def first_guess(self) -> Primitives:
        """The initial gas's profiles. Where it is uniform, the boundary's mean state is nearer."""
        given, frame, elements = self.given.initial, self.frame, self.elements

        def profile(values: Array | None, typical: Array) -> Array:
            if values is None or not values.ndim:
                return jnp.full(len(elements.volumes), typical, precision())
            return elements.from_mesh(values)

        velocity = jnp.stack([*map(profile, (given.velocity, given.transverse), frame.stream)])
        if elements.rotation is not None and given.velocity.ndim:
            velocity = matmul(elements.rotation, velocity)
        density = profile(given.density, frame.units.density)
        temperature = profile(given.temperature, frame.typical)
        gas = self._in_frame(Primitives(density, velocity, temperature))
        return jax.lax.stop_gradient(Primitives(*map(jnp.clip, gas, *_GUESS_RANGE)))

    def _in_frame(self, gas: Primitives) -> Primitives:
        units, rows = self.frame.units, 1 + self.given.moving_axes()
        velocity = (gas.velocity - _along_y(self.frame.drift))[:rows] / units.speed
        density, temperature = gas.density / units.density, gas.temperature / units.temperature
        return Primitives(density, velocity, temperature)


def _along_y(speed: Float[Array, ""]) -> Float[Array, "2 1"]:
    return np.array([[0], [1]]) * speed


def _held_at_mirrors(
    table: BoundaryTable, mean: Primitives, freedom: Any, is_channel: bool
) -> BoundaryTable:
    """The same table, with no derivative in the accommodations where the solution jumps in them.

    Among mirrors the gas keeps its own temperature, and along a channel its speed. The least
    accommodation gives it the walls' instead. No slope exists there, and a linear solve would
    return one that means nothing. Zero is the slope of each flux in any one wall's accommodation.
    """
    if table.is_open.any():
        return table
    exchanged = exchange(table, freedom)
    jumps = jnp.all(exchanged.energy == 0)
    if is_channel and len(mean.velocity) > 1:
        jumps |= jnp.all(exchanged.momentum == 0) & jnp.any(table[VELOCITY_Y] != mean.velocity[1])
    columns = dict(table.columns)
    for share in sorted({ACCOMMODATION, NORMAL, TANGENTIAL, INTERNAL} & {*columns}):
        columns[share] = jax.lax.select(
            jumps, jax.lax.stop_gradient(columns[share]), columns[share]
        )
    return BoundaryTable(columns, table.is_open)


def _mixed(problem: SteadyProblem) -> Primitives:
    """The initial gas after mixing, as one cell."""
    gas = problem.initial.primitives(problem.initial.shape, 1)
    if problem.initial.shape == (1,):
        return gas
    dim = 3 + problem.freedom
    conserved, weights = conserved_from(gas, dim), problem.mesh.weights.ravel()
    mean = matmul(conserved.reshape(len(conserved), -1), weights / weights.sum())
    return primitives(mean[:, None], dim)


def _choose_frame(
    problem: SteadyProblem, nodes: BoundaryNodes, table: BoundaryTable, mean: Primitives
) -> Frame:
    """The frame, from the boundary that the gas feels, or among mirrors from the gas itself.

    1. Each point of the boundary gets a weight, which is zero for a mirror.
    2. The density is the inflows' mean, or in a closed box that of the gas.
    3. In a channel, the drift is the mean velocity along y.
    4. A point that moves in the frame heats the gas: heated = T + `_HEATING` * velocity^2.
    5. The temperature is a smooth maximum of that, (sum of weight * heated^6)^(1/6).
    6. A force along a channel adds half its top speed to the drift, and heat to the temperature.
    """
    emitted, is_open = table.primitives(), table.is_open
    exchanged = exchange(table, problem.freedom)
    felt = nodes.shares * exchanged.energy**2 / (exchanged.energy**2 + FAINTEST**2)
    weights = jnp.append(felt, jnp.all(exchanged.energy == 0))
    weights /= weights.sum()
    gases = Primitives(*(jnp.concatenate(pair, axis=-1) for pair in zip(emitted, mean)))

    density, inflows = mean.density[0], nodes.shares * is_open
    if inflows.any():
        density = matmul(inflows / inflows.sum(), emitted.density)
    drift = matmul(weights, gases.velocity[1]) * nodes.is_channel
    velocity = gases.velocity - _along_y(drift)
    heated = gases.temperature + _HEATING * squared(velocity)
    typical = matmul(weights, heated)
    ratios = jnp.where(weights > 0, heated / typical, 0.0)
    temperature = typical * matmul(weights, ratios**_SHARPNESS) ** (1 / _SHARPNESS)
    # Between plates, one wall stops the stream.
    is_stream = np.append(is_open & (is_open.all() or not nodes.is_channel), False)
    stream = matmul(velocity, weights * is_stream)
    typical -= _HEATING * jnp.sum(stream**2)
    if problem.has_force and nodes.is_channel:
        top = _channel_speed(problem, nodes, exchanged.momentum, density, temperature)
        heating = _HEATING * top**2
        drift, typical, temperature = drift + top / 2, typical + heating / 2, temperature + heating
    units = Units(density, temperature, jnp.sqrt(temperature), density * temperature, jnp.ones(()))
    return Frame(units, drift, typical, stream + _along_y(drift)[:, 0])


def _channel_speed(
    problem: SteadyProblem, nodes: BoundaryNodes, shares: Array, density: Array, temperature: Array
) -> Float[Array, ""]:
    """Roughly the top speed that the force gives the gas: force * length / thermal * flow.

    With `free_paths` for the rarefaction parameter, flow has a term for each regime: free_paths / 4
    for viscous flow, 4 / total - 1 for the slip at walls whose `shares` of momentum sum to `total`,
    and ln(1 + 1 / free_paths) / 2 for free flight. The first is up to four times as large beside a
    mirror, and the speed is then divided by (1 + speed^2 / (10 T))^(1/4) for the gas's own heating.
    In a tube it is twice as large. It only sizes the grid, so it need not be exact.
    """
    weights, thermal = problem.mesh.weights, jnp.sqrt(2 * temperature)
    if nodes.metric is not None:
        weights = weights / (2 * np.pi * mesh_axes(problem.mesh)[0].centers)
        shares = jnp.full(2, matmul(nodes.areas, shares) / nodes.areas.sum())
    viscosity = viscosity_law(problem.kernel, 3)(temperature)
    free_paths = jnp.sum(weights / problem.knudsen) * density * temperature / viscosity / thermal
    total = shares.sum() + 1e-30
    lopsided = 1 + 3 * ((shares[0] - shares[1]) / total) ** 4  # beside a mirror, half a channel
    viscous = (
        (lopsided if nodes.metric is None else nodes.metric.is_on_axis[0] + 1) * free_paths / 4
    )
    with_slip = viscous + 4 / total - 1
    flow = with_slip + jnp.log1p(1 / (free_paths + 1e-9)) / 2
    speed = problem.force * weights.sum() / thermal * flow
    # A fast gas heats itself, and so grows more viscous.
    return speed / (1 + 0.1 * speed**2 / temperature) ** (1 / 4)
