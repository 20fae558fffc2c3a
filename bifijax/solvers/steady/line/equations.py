"""The steady equations between two plates: v_x df/dx = C(f)."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul, precision
from bifijax._shared.fusion import along_x, once
from bifijax.gas.boundaries import Wall
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.moments import Moments, Primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.solvers.ends import both_sides
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.steady.elements import Elements, density_at_centers, smooth_fields
from bifijax.solvers.steady.equations import Equations, Matrices
from bifijax.solvers.steady.line.coarse import Coarse, assemble, factor
from bifijax.solvers.steady.line.sweeps import Inverses, Sweeps
from bifijax.velocity.force import Acceleration, acceleration
from bifijax.velocity.grad import Shapes
from bifijax.velocity.spaces import Equilibrium, Field, integrate

# How often Grad's functions are damped in crossing the mesh, and in crossing an element. That makes
# the coarse gas too poor a conductor, so the elements' sum has a limit.
_MESH_DAMPING, _ELEMENT_DAMPING, _ALL_ELEMENTS = 1.0, 0.25, 6.0
# The correction fades out below this many collisions between two wall emissions. Sweeps converge
# quickly there, and Grad's functions are too unlike the gas to help.
_FEW_COLLISIONS = 5.0
_WORST_RIPPLE = 0.05  # an element's highest mode, beside the field's size


class _About(NamedTuple):
    """The `Preconditioner` between plates."""

    gas: Primitives
    dilution: Float[Array, ""]
    rate: Array  # nu, with the part of the force that the sweep takes implicitly
    inverses: Inverses
    response: Array  # of the sweep to unit values that enter by the ends
    is_thick: Bool[Array, " cells"]  # whether a point's element is wider than a mean free path
    production: Matrices
    shapes: Shapes
    coarse: Coarse
    trust: Float[Array, ""]  # the share of the correction that is taken


class LineEquations(Equations):
    """The equations on a `GradedMesh`."""

    def __init__(self, problem: SteadyProblem, solver: KineticSolver) -> None:
        assert isinstance(problem.mesh, GradedMesh)
        self.elements = elements = Elements(problem.mesh)
        super().__init__(problem, solver, elements)
        self.span, self.widest = elements.widths.sum(), elements.widths.max()
        self.push = acceleration(self.space) if problem.has_force else Acceleration(jnp.zeros_like)
        self.sweeps = Sweeps(elements, self.space.speeds)
        self.ends = both_sides(self.space, (problem.boundary[0], problem.boundary[1]))

        v = self.space.speeds
        halves = np.stack([np.maximum(v, 0), np.maximum(-v, 0)])  # rightward and leftward speeds
        self.flux_weights = halves[:, None, None] * self.grad.weights
        self.entry = halves.T @ elements.entry

    def faces(self, f: Field) -> list[Field]:
        """The distribution on each end."""
        return [self.ends[0].face(f[..., :1]), self.ends[1].face(f[..., -1:])]

    def change(self, about: _About, f: Field, local: Equilibrium) -> Field:
        """The three steps that `steady.equations` sets out. `defect` is C(g) - v_x dg/dx."""
        rate = self.model.term(f, local) * (1 / (about.dilution * self.knudsen))
        if self.problem.has_force:
            rate += self.problem.force * self.push.apply(f)
        emitted = self._emitted(f)
        swept = self._sweep(about, f, rate, emitted)
        step = swept - f

        # The moments of C(f) - v_x dg/dx have two forms, which differ only in their round-off.
        # That of the first is divided by an element's width, and the second's multiplied by nu.
        before, added = self.grad.moments(f), self.grad.moments(step)
        produced = self.produced(rate, before)
        entering = [integrate(w, face) for w, face in zip(self.flux_weights, self.faces(swept))]
        carried = self.elements.divergence(integrate(self.flux_weights, swept), jnp.stack(entering))
        lagging = self.push.from_basis(about.rate * self.push.to_basis(step))
        lagging += self._entering(self._emitted(swept) - emitted)
        defect = jnp.where(about.is_thick, produced - carried, self.grad.moments(lagging))
        defect += jnp.sum(about.production * added, axis=1)

        growth, missing = self.shortfall(before + added)
        amounts = about.coarse.solve(defect, missing)
        return step + growth * swept + about.shapes.combine(about.trust * amounts)

    def linearise(self, f: Field, dilution: Float[Array, ""]) -> _About:
        elements, local, moments = self.elements, self.equilibrium(f), self.grad.moments(f)
        frequency = self.frequency(local.gas) / dilution
        widths = np.repeat(elements.widths, elements.points)
        assert self.model.damping is not None
        rate = self.model.damping(local.gas, self.problem.has_force) / (dilution * self.knudsen)
        rate = once(rate) - self.problem.force * self.push.rates
        inverses = self.sweeps.invert(rate)
        unit_entry = jnp.broadcast_to(self.entry, (len(rate), *self.entry.shape)).astype(rate.dtype)

        production, shapes = self.production(moments, dilution), self.grad.shapes(local)
        contents = shapes.integrate(self.grad.weights)
        each = min(_ELEMENT_DAMPING, _ALL_ELEMENTS / elements.count)
        pointwise = self.at_each_point(
            production, contents, _MESH_DAMPING / self.span + each / widths
        )
        bands = elements.bands(shapes.integrate(self.flux_weights), self._returned(shapes))
        blocks, totals = assemble(pointwise, bands), contents[: self.grad.conserved]
        # Walls keep the mass in, and mirrors keep the momentum along y and the energy too.
        is_pinned = [self.is_closed, False, *[self.accommodation == 0] * (1 + self.space.moving)]
        few = _FEW_COLLISIONS * self.accommodation / (self.collisions(local.gas) / dilution)
        return _About(
            gas=local.gas,
            dilution=dilution,
            rate=rate,
            inverses=inverses,
            response=self.sweeps.solve(inverses, unit_entry),
            is_thick=frequency * widths > 1,
            production=production,
            shapes=shapes,
            coarse=factor(blocks, elements.volumes, totals, jnp.array(is_pinned)),
            trust=1 / (1 + few**2),
        )

    def entry_scales(self) -> Float[Array, "vx 1"]:
        return jnp.asarray(np.sqrt(self.space.axes[0].weights)[:, None], precision())

    def is_smooth(self, gas: Primitives) -> Bool[Array, "fields elements"]:
        fields, sizes = map(self.elements.split, smooth_fields(gas))
        highest = matmul(fields, self.elements.to_modes[-1])
        return jnp.abs(highest) <= _WORST_RIPPLE * sizes.mean(axis=-1)

    def on_mesh(self, f: Field, gas: Primitives, drift: Array) -> dict[str, Any]:
        space, elements = self.space, self.elements

        def moved(field: Array) -> Array:
            return jnp.moveaxis(elements.to_mesh(jnp.moveaxis(field, 0, -1)), -1, 0)

        walls = [end.fluxes(face, -drift) for end, face in zip(self.ends, self.faces(f))]
        walls = [dataclasses.replace(w, shear=w.shear + drift * w.mass_flux) for w in walls]
        density = density_at_centers(gas, elements.to_mesh, elements.split(elements.center_weights))
        # The scheme's mass flux is the same on every edge, and more exact than n u_x between them.
        zero = 0 * density
        along_x = walls[1].mass_flux / density if self.sources.is_open.all() else zero
        along_y = moved(gas.velocity[1]) + drift if space.moving else zero
        velocity = jnp.stack([along_x, along_y, zero], axis=1)
        pressure, heat_flux = space.observe(f, gas)
        return {
            "moments": Moments(density, velocity, moved(gas.temperature)),
            "distribution": space.distribution(elements.to_mesh(f / gas.density) * density),
            "stress": moved(pressure - (gas.density * gas.temperature)[:, None, None] * jnp.eye(3)),
            "heat_flux": moved(heat_flux),
            "walls": tuple(walls),
        }

    def _emitted(self, f: Field) -> Float[Array, "components vx 1"]:
        """What the ends send in from their own Maxwellians, each on its half of the velocities."""
        left, right = self.ends
        return once(jnp.where(left.entering, left.emitted(f[..., :1]), right.emitted(f[..., -1:])))

    def _entering(self, values: Float[Array, "components vx 1"]) -> Field:
        """The source that stands for these values on the ends: `entry` times them."""
        inner, none = self.entry.shape[-1] - 1, [(0, 0), (0, 0)]
        left, right = values * self.entry[:, :1], values * self.entry[:, -1:]
        return jnp.pad(left, [*none, (0, inner)]) + jnp.pad(right, [*none, (inner, 0)])

    def _sweep(self, about: _About, f: Field, rate: Field, emitted: Array) -> Field:
        """The walls emit what they would for f, and mirror the new distribution itself.

        Left to the iteration, the mirrored part would converge by one bounce at a time.
        """
        source = self.push.to_basis(rate + self._entering(emitted))
        swept = self.sweeps.solve(about.inverses, source + about.rate * self.push.to_basis(f))
        (left, right), reflect = self.ends, self.space.reflect
        share = jnp.where(left.entering, left.mirrored_share, right.mirrored_share)

        def bounce(values: Array) -> Array:
            """What enters at v is a share of what left at -v."""
            at_left, at_right = reflect(values[..., :1]), reflect(values[..., -1:])
            return share * jnp.where(left.entering, at_left, at_right)

        # Of what enters, `passed` bounces at the other end. The sum over all bounces is geometric.
        first, passed = bounce(swept), bounce(about.response)
        mirrored = (first + passed * reflect(first)) / (1 - passed * reflect(passed))
        return self.push.from_basis(swept + about.response * along_x(mirrored, swept.shape[-1]))

    def _returned(self, shapes: Shapes) -> Float[Array, "2 k k 1"]:
        """The fluxes that each end sends back of each shape beside it. An inflow sends none."""
        found = [
            integrate(weights, end.face(shapes.at(point))) * isinstance(end.condition, Wall)
            for end, weights, point in zip(self.ends, self.flux_weights, (0, -1))
        ]
        return jnp.stack(found)[..., None]
