"""The transport in a rectangle: stream(f) = v_x df/dx + v_y df/dy.

A sweep solves (nu + v . grad) step = residual, with one nu for each element. It takes in the
specular reflection at the ends of its columns. Where the other walls mirror too, further sweeps
follow, each fed with what the walls return of the last one.

Discrete ordinates carry a jump at a corner along each velocity's own direction. In a rarefied gas
that shows as ripples, the ray effect, which more nodes weaken and more elements do not.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from bifijax._shared.arrays import array_module, matmul
from bifijax.gas.boundary_table import TEMPERATURE
from bifijax.gas.rectangle import GAS, Rectangle, occupants
from bifijax.solvers.steady.plane.coarse import Coarse, blocks
from bifijax.solvers.steady.plane.mirrors import Mirrors, plan_mirrors
from bifijax.solvers.steady.plane.sweeps import Sweeps
from bifijax.solvers.steady.transport import CoarseSolve, CoarseSystem, Sweep, Swept, Transport
from bifijax.solvers.wall_law import Values
from bifijax.velocity.force import plane_acceleration
from bifijax.velocity.spaces import Equilibrium, Field

# How often Grad's functions are damped in crossing an element. With much less, the correction
# overshoots in a rarefied gas; with much more, the coarse gas is too poor a conductor.
_DAMPING = 3.0
# The same across a long, thin element, between openings. Without it, the correction diverges in a
# channel where molecules cross many times between two collisions.
_THIN_DAMPING = 0.5
_OF_HIGHEST = 0.6  # source iteration diverges where the true nu is over twice the sweep's
# Making a preconditioner costs as much as five iterations. So where no element is wider than this
# many mean free paths, one serves a gas that is further from its own, up to so many times as far.
_THIN, _FURTHEST = 50.0, 7.0
# The correction diverges between walls of very unlike temperatures. It is taken whole up to this
# ratio. Beyond it, it needs so many collisions in a crossing for each factor of e, of which the
# walls stand for a few.
_HELD_RATIO, _FEW_COLLISIONS, _AT_WALLS = 2.0, 14.0, 2.0
_COPIES = 30  # of f, for the history, the basis and the transforms; with fewer, a solve may swap


class PlaneTransport(Transport):
    """On a `Rectangle`."""

    # A wall at this limit has its fluxes to about 1%. The share is for the points beside corners.
    worst_quadrature, worst_share, worst_ripple = 0.04, 0.01, 0.03

    def _prepare(self) -> None:
        elements, space = self.elements, self.space
        layers = len(space.across("mass")) // len(space.speeds)
        self.sweeps = [Sweeps(elements, space.speeds, layers, across) for across in (0, 1)]
        entry = (elements.lift / elements.widths.repeat(2, axis=0)).T[..., None]
        self.sweep_noise, self.coarse = self.sweeps[0].noise, Coarse(elements, entry)

    @staticmethod
    def values_held(mesh: Rectangle, velocities: int, moments: int) -> int:
        """Those of f, of each element's matrices, and of each column's."""
        elements, points = int(np.sum(occupants(mesh) == GAS)), mesh.x.degree + 2
        length, columns = sorted((mesh.x.elements, mesh.y.elements))
        each = _COPIES * velocities * points**2 + 6 * (moments * points**2) ** 2
        return elements * each + (8 * columns + 40) * (moments * points * length) ** 2

    def acceleration(self, f: Field, local: Equilibrium) -> Field:
        return plane_acceleration(self.space, f, local)

    def sweep(self, nu: Field, is_transposable: bool) -> Sweep:
        at_points = self.elements.split(nu)
        nu = jnp.maximum(at_points.mean(axis=-1), _OF_HIGHEST * at_points.max(axis=-1))
        mirrors = plan_mirrors(self.elements, self.law, jnp.mean(nu))
        return Partial(functools.partial(self._swept, is_transposable), nu, mirrors)

    def _swept(
        self,
        is_transposable: bool,
        nu: Float[Array, "_ _ elements"],
        mirrors: Mirrors,
        residual: Field,
    ) -> Swept:
        elements, law, side = self.elements, self.law, self.elements.nodes.side
        solvers = [functools.partial(way.solve, nu, mirrors.faces) for way in self.sweeps]
        left_over = law.mirrored_share - mirrors.faces[side, elements.edge_element]

        def beyond(step: Field, across: Array) -> Values:
            """What the walls return of a step, and a sweep in this direction does not take in."""
            arriving = elements.on_edge(step)
            share = jnp.where(side // 2 == across, law.mirrored_share, left_over)
            return law.scattered(arriving) + share * law.reflected(arriving)

        def again(last: tuple[Field, Values, Array], turn: Array) -> tuple[Field, Values, Array]:
            def feed() -> tuple[Field, Values]:
                fed = beyond(last[0], mirrors.ways[turn])
                return elements.with_inflow(residual, law.inward * fed), fed

            source, fed = jax.lax.cond(turn > 0, feed, lambda: (residual, nothing))
            return jax.lax.switch(mirrors.ways[turn], solvers, source), fed, mirrors.ways[turn]

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def again_if_due(last: Any, turn: Array) -> tuple[Any, None]:
            return jax.lax.cond(turn < mirrors.turns, again, lambda *_: last, last, turn), None

        nothing = jnp.zeros_like(law.source)
        start = jnp.zeros_like(residual), nothing, mirrors.ways[0]
        if is_transposable:  # which takes a loop of known length, whose idle turns each copy f
            step, fed, across = jax.lax.scan(again_if_due, start, jnp.arange(len(mirrors.ways)))[0]
        else:
            step, fed, across = jax.lax.fori_loop(
                0, mirrors.turns, lambda i, last: again(last, i), start
            )
        unsent = beyond(step, across) - fed
        return Swept(step, (nu[..., None] * elements.split(step)).reshape(step.shape), unsent)

    @property
    def coarse_damping(self) -> Float[Array, " cells"]:
        widths = self.elements.widths
        rate = _DAMPING / widths.max(axis=0)
        if self.law.table.is_open.any():
            rate = array_module(widths).maximum(rate, _THIN_DAMPING / widths.min(axis=0))
        return self.elements.at_points(rate)

    def coarse_solve(self, system: CoarseSystem) -> CoarseSolve:
        factors = self.coarse.factor(system, *blocks(self.elements, system))
        return Partial(self.coarse.solve, factors)

    def correction_weight(self, collisions: Float[Array, ""]) -> Float[Array, ""]:
        """Grad's functions about a cold gas cannot hold the molecules of a far hotter wall.

        So the correction fades out where those get far without colliding. It is multiplied by

            1 / (1 + (_FEW_COLLISIONS contrast / (collisions + _AT_WALLS))^2),

        where contrast = ln(hottest / coldest / _HELD_RATIO), or zero if that is negative.
        """
        temperatures, is_felt = self.law.table[TEMPERATURE], self.law.exchange.energy > 0
        hottest = jnp.max(temperatures, where=is_felt, initial=0.0)
        coldest = jnp.min(temperatures, where=is_felt, initial=jnp.inf)
        contrast = jnp.log(jnp.maximum(hottest / coldest / _HELD_RATIO, 1.0))
        return 1 / (1 + (_FEW_COLLISIONS * contrast / (collisions + _AT_WALLS)) ** 2)

    def preconditioner_range(self, thickest: Callable[[], Array]) -> Array:
        return jnp.clip(_THIN / thickest(), 1.0, _FURTHEST)

    def roughness(self, ripples: Float[Array, "fields elements"]) -> Float[Array, ""]:
        """By their mean over the gas, since at a corner f jumps however small the element is."""
        areas = self.elements.sizes
        return matmul(ripples, areas / areas.sum()).max()
