"""The steady equations in a rectangle: v_x df/dx + v_y df/dy = C(f)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.moments import Moments, Primitives
from bifijax.gas.outline import OUTWARD
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Rectangle
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.steady.elements import density_at_centers, smooth_fields
from bifijax.solvers.steady.equations import Equations, Matrices
from bifijax.solvers.steady.plane.coarse import Coarse, Factors
from bifijax.solvers.steady.plane.mirrors import Mirrors, plan_mirrors
from bifijax.solvers.steady.plane.sweeps import Sweeps
from bifijax.solvers.steady.plane.tiles import Tiles
from bifijax.solvers.steady.plane.walls import Walls, velocities
from bifijax.velocity.force import plane_acceleration
from bifijax.velocity.grad import Shapes
from bifijax.velocity.spaces import Equilibrium, Field, integrate

# How often Grad's functions are damped in crossing a tile. With much less, the correction
# overshoots in a rarefied gas; with much more, the coarse gas is too poor a conductor.
_DAMPING = 3.0
# Where no tile is wider than this many mean free paths, the preconditioner serves a gas that is
# further from its own, up to so many times as far. Making it costs as much as five iterations.
_THIN, _FURTHEST = 50.0, 7.0
# The correction is taken whole up to this ratio of the boundary's temperatures. Beyond it, it needs
# so many collisions in a crossing for each factor of e, of which the walls stand for a few.
_HELD_RATIO, _FEW_COLLISIONS, _AT_WALLS = 2.0, 14.0, 2.0
_WORST_RIPPLE = 0.03  # of the highest modes, beside the field's size


class _About(NamedTuple):
    """The `Preconditioner` in a rectangle."""

    gas: Primitives
    dilution: Float[Array, ""]
    rate: Float[Array, "_ _ tiles"]  # nu
    mirrors: Mirrors
    production: Matrices
    shapes: Shapes
    factors: Factors
    trust: Float[Array, ""]  # the share of the correction that is taken


class PlaneEquations(Equations):
    """The equations on a `Rectangle`."""

    # A wall at this limit has its fluxes to about 1%. The share is for the points beside corners.
    worst_quadrature, worst_share = 0.04, 0.01

    def __init__(self, problem: SteadyProblem, solver: KineticSolver) -> None:
        assert isinstance(problem.mesh, Rectangle)
        self.tiles = tiles = Tiles(problem.mesh)
        super().__init__(problem, solver, tiles)
        self.span = max(axis.widths.sum() for axis in tiles.axes)
        self.widest = tiles.widths.max()
        self.walls, self.coarse = Walls(self.space, tiles, self.sources), Coarse(tiles)
        speeds = self.space.speeds
        layers = self.grad.weights.shape[1] // len(speeds)
        self.sweeps = [Sweeps(tiles, speeds, layers, across) for across in (0, 1)]
        self.sweep_noise = self.sweeps[0].noise
        towards = np.maximum(np.tensordot(OUTWARD, velocities(self.space), 1), 0)
        self.flux_weights = towards[:, None] * self.grad.weights  # [side, moment, velocity]

    def change(self, about: _About, f: Field, local: Equilibrium) -> Field:
        """The three steps that `steady.equations` sets out. `defect` is C(g) - v . grad g."""
        tiles, walls = self.tiles, self.walls
        rate = self.model.term(f, local) * (1 / (about.dilution * self.knudsen))
        if self.problem.has_force:
            rate += self.problem.force * plane_acceleration(self.space, f, local)
        swept = self._sweep(about, f, rate)

        before, after = self.grad.moments(f), self.grad.moments(swept)
        entering = self.grad.moments(walls.inward * walls.entering(tiles.on_edge(swept)))
        carried = tiles.divergence(integrate(self.flux_weights, swept), entering)
        defect = self.produced(rate, before) - carried
        for slopes, added in zip(about.production.swapaxes(0, 1), after - before):
            defect += slopes * added

        growth, missing = self.shortfall(after)
        amounts = self.coarse.solve(about.factors, defect, missing)
        return (1 + growth) * swept - f + about.shapes.combine(about.trust * amounts)

    def linearise(self, f: Field, dilution: Float[Array, ""]) -> _About:
        local, damping = self.equilibrium(f), self.model.damping
        assert damping is not None
        rate = damping(local.gas, False) / (dilution * self.knudsen)
        rate = self.tiles.split(rate).mean(axis=-1)
        production = self.production(self.grad.moments(f), dilution)
        shapes = self.grad.shapes(local)
        return _About(
            gas=local.gas,
            dilution=dilution,
            rate=rate,
            mirrors=plan_mirrors(self.walls, jnp.mean(rate)),
            production=production,
            shapes=shapes,
            factors=self._factor(production, shapes),
            trust=self._trust(self.collisions(local.gas) / dilution),
        )

    def reach(self, gas: Primitives) -> Array:
        return jnp.clip(_THIN / (jnp.max(self.frequency(gas)) * self.widest), 1.0, _FURTHEST)

    def entry_scales(self) -> Float[Array, "components vx 1"]:
        weights = self.space.axes[0].weights
        along_y = np.resize(weights, self.grad.weights.shape[1])
        return jnp.asarray(np.sqrt(np.outer(along_y, weights))[..., None], precision())

    def is_smooth(self, gas: Primitives) -> Bool[Array, " fields"]:
        """By their root mean square, since at a corner f jumps however small the tile is."""
        tiles, highest = self.tiles, self.tiles.axes[0].to_modes[-1]
        fields, sizes = map(tiles.split, smooth_fields(gas))
        shares = fields / sizes.mean(axis=-1, keepdims=True)
        shares = shares.reshape(-1, tiles.count, tiles.points, tiles.points)
        squares = sum(matmul(lines, highest) ** 2 for lines in (shares, shares.swapaxes(2, 3)))
        areas = tiles.widths[0] * tiles.widths[2]
        return matmul(jnp.mean(squares, axis=-1), areas / areas.sum()) <= _WORST_RIPPLE**2

    def on_mesh(self, f: Field, gas: Primitives, drift: Array) -> dict[str, Any]:
        tiles = self.tiles

        def moved(field: Array) -> Array:
            return tiles.arranged(jnp.moveaxis(tiles.to_centers(field), -1, 0))

        density = density_at_centers(gas, tiles.to_centers, tiles.center_weights)
        velocity = jnp.pad(gas.velocity, ((0, 1), (0, 0)))
        fields = self.grad.fields(self.grad.moments(f))
        distribution = self.space.distribution(tiles.to_centers(f / gas.density) * density)
        walls, solids = self.walls.loads(tiles.on_edge(f))
        return {
            "moments": Moments(tiles.arranged(density), moved(velocity), moved(gas.temperature)),
            "distribution": tiles.arranged(distribution),
            "stress": moved(fields.pressure - gas.density * gas.temperature * np.eye(3)[..., None]),
            "heat_flux": moved(fields.heat_flux),
            "walls": walls,
            "solids": solids,
        }

    def _sweep(self, about: _About, f: Field, rate: Field) -> Field:
        """The walls send what they would for the last distribution, less what the sweep mirrors."""
        tiles, walls, mirrors = self.tiles, self.walls, about.mirrors
        source = rate + (about.rate[..., None] * tiles.split(f)).reshape(f.shape)

        def sweep(across: int, last: Field) -> Field:
            side = tiles.outline.side
            taken = (side // 2 != across) * mirrors.faces[side, tiles.edge_tile]
            entering = walls.entering(tiles.on_edge(last), walls.mirrored_share - taken)
            whole = source.at[..., tiles.edge].add(tiles.entry * walls.inward * entering)
            return self.sweeps[across].solve(about.rate, mirrors.faces, whole)

        ways: list[Any] = [functools.partial(sweep, 0), functools.partial(sweep, 1), lambda g: g]

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def turn(last: Field, way: Array) -> tuple[Field, None]:
            return jax.lax.switch(way, ways, last), None

        return jax.lax.scan(turn, f, mirrors.ways)[0]

    def _factor(self, production: Matrices, shapes: Shapes) -> Factors:
        """The coarse matrix: collisions and what the walls return at each point, and the fluxes."""
        tiles, walls, contents = self.tiles, self.walls, shapes.integrate(self.grad.weights)
        damping = _DAMPING / np.repeat(tiles.widths.max(axis=0), tiles.points**2)
        pointwise = self.at_each_point(production, contents, damping)
        returned = walls.inward[:, :, None] * walls.returned(shapes.at(tiles.edge))
        pointwise = pointwise.at[..., tiles.edge].add(-tiles.entry * self.grad.moments(returned))
        # Walls keep the mass in, and mirrors keep the energy too.
        is_pinned = jnp.array([self.is_closed, self.accommodation == 0])
        fluxes = shapes.integrate(self.flux_weights)
        return self.coarse.factor(pointwise, fluxes, contents, is_pinned)

    def _trust(self, collisions: Float[Array, ""]) -> Float[Array, ""]:
        """Grad's functions about a cold gas cannot hold the molecules of a far hotter wall.

        So the correction fades out where those get far without colliding. It is multiplied by

            1 / (1 + (_FEW_COLLISIONS contrast / (collisions + _AT_WALLS))^2),

        where contrast = ln(hottest / coldest / _HELD_RATIO), or zero if that is negative.
        """
        temperatures, is_felt = self.sources.gas.temperature, self.sources.accommodation > 0
        hottest = jnp.max(temperatures, where=is_felt, initial=0.0)
        coldest = jnp.min(temperatures, where=is_felt, initial=jnp.inf)
        contrast = jnp.log(jnp.maximum(hottest / coldest / _HELD_RATIO, 1.0))
        return 1 / (1 + (_FEW_COLLISIONS * contrast / (collisions + _AT_WALLS)) ** 2)
