"""Fitting a problem to the velocity grid.

The grid's nodes are fixed, so the problem is moved instead: into units in which its hottest part
has a temperature near one, and between plates into the frame that slides with the gas. A VHS kernel
allows that exactly. All of it is smooth in z, and is differentiated with the rest.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax.gas.boundaries import Inflow, Varying, Wall
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.moments import Primitives, primitives, squared
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Rectangle, with_walls
from bifijax.gas.scales import Units
from bifijax.solvers.steady.sources import mean_state, sources

_SHARPNESS = 6  # of the power mean that stands in for the larger of two temperatures
_HEATING = 0.25  # the rise in temperature, over speed^2, at which a sliding wall takes no energy


class Frame(NamedTuple):
    """The grid's units and its velocity along y, in the units of the problem."""

    density: Float[Array, ""]
    temperature: Float[Array, ""]
    drift: Float[Array, ""]
    typical: Float[Array, ""]  # the temperature for a first guess
    stream: Float[Array, "2"]  # its velocity in the frame

    @property
    def units(self) -> Units:
        """The same, for converting a solution. Lengths are not changed."""
        speed, pressure = jnp.sqrt(self.temperature), self.density * self.temperature
        return Units(self.density, self.temperature, speed, pressure, jnp.ones(()))


def choose_frame(problem: SteadyProblem) -> Frame:
    """The frame, from the boundary that the gas feels, or among mirrors from the gas itself.

    1. Each point of the boundary gets a weight, which is zero for a mirror.
    2. The density is the inflows' mean, or in a closed box that of the gas.
    3. Between plates, the drift is the mean velocity along y.
    4. A point that moves in the frame heats the gas: heated = T + `_HEATING` * velocity^2.
    5. The temperature is a smooth maximum of that, (sum of weight * heated^6)^(1/6).
    6. A force along a channel adds half its top speed to the drift, and heat to the temperature.
    """
    mean, ends = primitives(mean_state(problem), 3), sources(problem)
    felt = ends.shares * ends.accommodation**2 / (ends.accommodation**2 + 1e-6)
    weights = jnp.append(felt, jnp.all(ends.accommodation == 0))
    weights /= weights.sum()
    gases = Primitives(*(jnp.concatenate(pair, axis=-1) for pair in zip(ends.gas, mean)))

    density, inflows = mean.density[0], ends.shares * ends.is_open
    if inflows.any():
        density = matmul(inflows / inflows.sum(), ends.gas.density)
    is_line = isinstance(problem.mesh, GradedMesh)
    drift = matmul(weights, gases.velocity[1]) * is_line
    velocity = gases.velocity.at[1].add(-drift)
    heated = gases.temperature + _HEATING * squared(velocity)
    typical = matmul(weights, heated)
    ratios = jnp.where(weights > 0, heated / typical, 0.0)
    temperature = typical * matmul(weights, ratios**_SHARPNESS) ** (1 / _SHARPNESS)
    # Between plates, one wall stops the stream.
    is_stream = np.append(ends.is_open & (ends.is_open.all() or not is_line), False)
    stream = matmul(velocity, weights * is_stream)
    speed = _channel_speed(problem, density, temperature) if problem.has_force and is_line else 0.0
    heating = _HEATING * speed**2
    typical += heating / 2 - _HEATING * jnp.sum(stream**2)
    return Frame(density, temperature + heating, drift + speed / 2, typical, stream)


def in_frame(problem: SteadyProblem, frame: Frame) -> SteadyProblem:
    """The same problem, as seen in `frame`."""
    speed, is_moving = frame.units.speed, problem.moving_axes()

    def gas(given: Maxwellian) -> Maxwellian:
        along_y = ((0.0 if given.transverse is None else given.transverse) - frame.drift) / speed
        return Maxwellian(
            given.density / frame.density,
            given.velocity / speed,
            given.temperature / frame.temperature,
            along_y if is_moving else None,
        )

    def end(given: Any) -> Any:
        source: Any = gas(given.source())
        if isinstance(given, Varying):
            return Varying(source, given.accommodation, given.is_open)
        if not isinstance(given, Wall):
            return Inflow(source)
        return Wall(
            source.temperature, source.transverse if is_moving else 0.0, given.accommodation
        )

    # Streaming scales as the speed, and collisions as density * speed^exponent.
    # A gas without collisions gets a few, which keeps its derivatives finite.
    knudsen = jnp.minimum(problem.knudsen, 1e12) * (
        speed ** (1 - problem.kernel.exponent) / frame.density
    )
    force = problem.force / frame.temperature if problem.has_force else 0.0
    mesh, ends = problem.mesh, tuple(map(end, problem.boundary))
    if isinstance(mesh, Rectangle):
        mesh = with_walls(mesh, [end(block.wall) for block in mesh.solids])
    return SteadyProblem(mesh, gas(problem.initial), knudsen, ends, problem.kernel, force)


def _channel_speed(problem: SteadyProblem, density: Array, temperature: Array) -> Float[Array, ""]:
    """Roughly the top speed that the force gives the gas: force * length / thermal * flow.

    With `free_paths` for the rarefaction parameter, flow has a term for each regime: free_paths / 4
    for viscous flow, 4 / total - 1 for the slip at walls whose accommodations sum to `total`, and
    ln(1 + 1 / free_paths) / 2 for free flight. The first is up to four times as large beside a
    mirror, and the speed is then divided by (1 + speed^2 / (10 T))^(1/4) for the gas's own heating.
    It only sizes the grid, so it need not be exact.
    """
    mesh, shares = problem.mesh, sources(problem).accommodation
    assert isinstance(mesh, GradedMesh)
    length, thermal = mesh.right - mesh.left, jnp.sqrt(2 * temperature)
    viscosity = viscosity_law(problem.kernel, 3)(temperature)
    free_paths = (
        jnp.sum(mesh.weights / problem.knudsen) * density * temperature / viscosity / thermal
    )
    total = shares.sum() + 1e-30
    lopsided = 1 + 3 * ((shares[0] - shares[1]) / total) ** 4  # beside a mirror, half a channel
    viscous = lopsided * free_paths / 4
    with_slip = viscous + 4 / total - 1
    flow = with_slip + jnp.log1p(1 / (free_paths + 1e-9)) / 2
    speed = problem.force * length / thermal * flow
    # A fast gas heats itself, and so grows more viscous.
    return speed / (1 + 0.1 * speed**2 / temperature) ** (1 / 4)
