"""A collision term for points whose moments are those of no gas.

Elements undershoot beside a jump of f. In an expansion or ahead of a shock, a point may then hold
a negative density or temperature, and has no Maxwellian. So it borrows an amount b of a gas R,
which is at rest with the grid's unit density and temperature, and collides as

    Q(f + b R) / sqrt(knudsen^2 + spread^2).

Only Q sees the borrowed gas. Q conserves, so mass, momentum and energy still balance exactly.

The amount. On N nodes, the states of which the grid can make a Maxwellian are about

    T >= (3 + 8 u^2) / N^2,    3 T + u^2 <= 3 sqrt(N),

with like bounds on any internal energy. Each bound is a convex cone of conserved moments that holds
R. A point's `spare` is how much of R it could lose and stay inside, and is negative outside. With
m for a share of the root mean square of that over its element,

    b = sum over the bounds of m ramp(1 - spare / m),    ramp(t) = t^3 / (t^2 + 1/4) for t > 0.

That leaves at least 3 m / 4 to spare. It has two continuous derivatives, and is exactly zero unless
the gas changes several times over within one element, so other flows solve the plain equations.

The spread. A shock that is thinner than its element has no steady discrete form. So an element
that borrows gets a mean free path of up to a quarter of its width. That is an artificial
viscosity, with b as its sensor. It vanishes once the mesh resolves the shock.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.boundary_table import BoundaryTable
from bifijax.gas.moments import Conserved, Primitives, squared
from bifijax.solvers.steady.elements import Elements
from bifijax.velocity.grad import MomentSystem, Rows
from bifijax.velocity.spaces import KineticSpace

Amounts = Float[Array, " cells"]

_COLDEST, _FASTEST, _HOTTEST = 3.0, 8.0, 3.0  # the factors in the two bounds
# The share m. At a pressure ratio of 50, no point of a slit has so little to spare. A supersonic
# inflow gets the second, with which a shock is sensed before it has undershot far.
_MARGIN, _SUPERSONIC_MARGIN = 0.2, 0.5
_EMPTY = 1e-10  # the least spare, so that a perfect vacuum has a temperature too
# The longest such free path, in widths, and the borrowed share of an element's gas that gives half
# of it. With a sensor that does not saturate, the iteration swings between two shocks.
_LONGEST_PATH, _HALF_SPREAD = 0.25, 0.05


class Borrowing:
    """For a gas in `space`, in the grid's units.

    Attributes:
        gas, conserved: R, and its `elastic_conserved` moments.
        supersonic: zero if no inflow is faster than sound, and nearly one from Mach 1.3.
    """

    def __init__(self, space: KineticSpace, elements: Elements, table: BoundaryTable) -> None:
        self.space, self.elements, one = space, elements, jnp.ones(1)
        self.state = Primitives(one, jnp.zeros((1 + space.moving, 1)), one)
        self.gas = materialise(space.maxwellian(self.state))
        self.conserved = space.elastic_conserved(self.gas)
        inflows = elements.nodes.shares * table.is_open
        excess = matmul(inflows, _ramp(squared_mach(table.primitives()) - 1)) / inflows.sum()
        self.supersonic = excess / (excess + 0.1)
        self.margin = _MARGIN + (_SUPERSONIC_MARGIN - _MARGIN) * self.supersonic

    def amount(self, conserved: Conserved, margin: float | None = None) -> Amounts:
        """b, for these `elastic_conserved` moments, with the share `margin` if one is given."""
        spare = self.elements.split(self._spare(conserved))
        size = jnp.sqrt(jnp.mean(spare**2, axis=-1, keepdims=True) + _EMPTY**2)
        kept = size * (self.margin if margin is None else margin)
        return materialise(jnp.sum(kept * _ramp(1 - spare / kept), axis=0).ravel())

    def with_borrowed(
        self, system: MomentSystem, moments: Rows, margin: float | None = None
    ) -> tuple[Rows, Amounts]:
        """The moments of f + b R from those of f, and b."""
        amount = self.amount(moments[: system.is_in_state.sum()], margin)
        return moments + amount * system.moments(self.gas), amount

    def share(self, amount: Amounts, density: Amounts) -> Float[Array, " elements"]:
        """The part of each element's gas that is borrowed, if `density` includes it."""
        return self.elements.split(amount).sum(axis=-1) / self.elements.split(density).sum(axis=-1)

    def least_path(self, share: Float[Array, " elements"], density: Amounts) -> Amounts:
        """The mean free path that spreads a shock, times the density."""
        elements = self.elements
        path = _LONGEST_PATH * elements.widths.max(axis=0) * share / (share + _HALF_SPREAD)
        return elements.at_points(path * elements.split(density).mean(axis=-1))

    def _spare(self, conserved: Conserved) -> Float[Array, "bounds cells"]:
        nodes, count = len(self.space.speeds), 3 + self.space.moving
        cold, fast, hot = _COLDEST / nodes**2, _FASTEST / nodes**2, _HOTTEST * nodes**0.5
        n, momentum, energy, spares = (
            conserved[0],
            conserved[1 : count - 1],
            conserved[count - 1],
            [],
        )
        if len(conserved) > count:
            energy, inside = energy - conserved[count], conserved[count] / self.conserved[count]
            spares += [(inside - cold * n) / (1 - cold), (hot / 3 * n - inside) / (hot / 3 - 1)]
        # The first bound is n heat >= flow. Taking out s of R takes s from both n and heat, so
        # what can be spared is the lesser root of (n - s) (heat - s) = flow.
        heat = (2 / 3 * energy - cold * n) / (1 - cold)
        flow = squared(momentum) * ((1 / 3 + fast) / (1 - cold))
        root = jnp.sqrt((n - heat) ** 2 + 4 * flow + (1e-3 * n) ** 2 + _EMPTY**2)
        return jnp.stack([*spares, (n + heat - root) / 2, (hot * n - 2 * energy) / (hot - 3)])


def squared_mach(gas: Primitives) -> Float[Array, " points"]:
    """Beside the speed of sound of a monatomic gas, which is the highest."""
    return squared(gas.velocity) / (5 / 3 * gas.temperature)


def _ramp(t: Array) -> Array:
    t = jnp.maximum(t, 0)
    return t * t * (t / (t * t + 0.25))
