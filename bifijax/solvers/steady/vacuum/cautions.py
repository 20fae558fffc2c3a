"""Warnings for a flow through a rectangle whose error the loads' own estimates do not show.

A shock that was spread over its elements is one. The other is a long channel with few collisions.
Much of its flow is carried by molecules that graze the walls, at angles down to

    1 / flight = H / L + H / mean free path,

for a height H and a length L. The velocity grid has no nodes below some angle, and then misjudges
the flow. Where the height varies, L / H is the integral of dx / H. A wall with less
accommodation counts as further away, as it takes more bounces to stop a molecule.

Away from the grid's axes its directions are uneven, so a sloping wall misjudges the flow sooner.
With a for a node's angle to the wall, the error is about a third of that in the mean of
exp(-flight |sin a|), which on the nodes is a sum and for all directions an integral.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.cautions import Flags
from bifijax.gas.moments import Primitives
from bifijax.solvers.steady.elements import NONE
from bifijax.solvers.steady.equations import Equations
from bifijax.velocity.spaces import integrate

# The flow is within 2% up to a flight of one over the grid's slowest speed. Beyond this one, the
# mesh misses those molecules too, which the loads' estimates do not show.
_LONGEST_FLIGHT = 1100.0
_MOST_UNEVEN, _ANGLES = 0.07, 4096  # the flow is then 2% off

_SPREAD_SHOCK = (
    "A wake or a shock is thinner than the elements, and was spread over them. The fields near it "
    "are smeared, and a force or a heat flow may be up to about 10% off. Use more elements there, "
    "or resolve(..., mesh=True)."
)
_GRAZING = (
    "A channel is so long and so rarefied that the velocity grid misses the molecules that graze "
    "its walls, and the flow along it may be over 2% off. Give the solver more nodes: "
    "HalfRangeGrid(24) serves up to 1000 heights. Beyond that, refine the mesh too, and compare."
)
_SLOPING = (
    "A long, rarefied channel has walls that slope in several directions, and the velocity grid is "
    "too coarse for the molecules that graze them. The flow along it may be over 2% off. Give the "
    "solver more nodes, such as HalfRangeGrid(32), and compare."
)


def open_flow_flags(
    equations: Equations, gas: Primitives, has_spread_shock: Bool[Array, ""] | None
) -> Flags:
    """For the `gas` that was found. There are none on a line or in a closed box."""
    if has_spread_shock is None:
        return {}
    flight = jnp.maximum(*(_flight(equations, gas, axis) for axis in (0, 1)))
    is_grazing = flight > min(1 / np.abs(equations.space.speeds).min(), _LONGEST_FLIGHT)
    flags = {_SPREAD_SHOCK: has_spread_shock, _GRAZING: is_grazing}
    if equations.elements.nodes.directions is not None:
        flags[_SLOPING] = jnp.abs(_unevenness(equations, flight)) > _MOST_UNEVEN
    return flags


def _unevenness(equations: Equations, flight: Float[Array, ""]) -> Float[Array, ""]:
    """The relative error of that mean, averaged over the walls."""
    space, law = equations.space, equations.law
    x, y = np.broadcast_arrays(*equations.transport.velocity)
    speeds, around = (
        np.hypot(x, y),
        0 if space.disc is None else np.resize(space.disc.around, len(x))[:, None, None],
    )
    shares = space.integral(0)[..., None] * speeds * np.exp(-(speeds**2 + around**2) / 2)
    on_nodes = integrate(
        shares[..., 0] / shares.sum(), jnp.exp(-flight * jnp.abs(law.outward) / speeds)
    )
    sines = np.sin(np.pi / 2 * (np.arange(_ANGLES) + 0.5) / _ANGLES)
    walls = equations.elements.nodes.areas * ~law.table.is_open * law.exchange.momentum
    return matmul(on_nodes / jnp.exp(-flight * sines).mean() - 1, walls) / (walls.sum() + 1e-30)


def _flight(equations: Equations, gas: Primitives, axis: int) -> Float[Array, ""]:
    """The longest along `axis`, in heights, among the rows of elements."""
    elements, nodes, across = equations.elements, equations.elements.nodes, 1 - axis
    # A section is a run of elements across the channel, from one boundary to the next.
    order = np.lexsort((elements.places[across], elements.places[axis]))
    section = np.cumsum(elements.neighbours[2 * across, order] == NONE)[np.argsort(order)]
    is_end = (section[:, None] == section[elements.edge_element]) & (nodes.side // 2 == across)
    is_walled = ~np.any(is_end & equations.law.table.is_open, axis=1)
    height = matmul(1.0 * (section[:, None] == section), elements.widths[across])
    held = matmul(is_end / is_end.sum(axis=1, keepdims=True), equations.law.exchange.momentum)
    rate = elements.split(equations.frequency(gas)).mean(axis=-1)
    each = (is_walled * elements.widths[axis] * jnp.stack([held / height, rate])).T
    heights, collisions = elements.on_grid(each).sum(axis=axis).T
    return jnp.max(heights / (1 + collisions))
