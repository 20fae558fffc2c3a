"""The discrete steady equations, as the change that one iteration makes to f.

    v_x df/dx = C(f),    C = collisions / knudsen - force df/dv_y

1. Sweep: solve (nu + v_x d/dx) g = nu f + C(f), where nu is about the collision frequency.
2. Between two walls, scale g to the right amount of gas.
3. Correct: add the combination of Grad's functions that cancels the moments of what g leaves
   of the equation. C(g) is estimated for this from C(f) and the rates of stress and heat flux,
   so that an iteration evaluates the collision term once.

The change is zero exactly where the equations hold, whatever state the `Preconditioner` is about.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, is_literal, matmul
from bifijax._shared.fusion import along_x, once
from bifijax.gas.boundaries import Wall
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.moments import Primitives, conserved_from, primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.solvers.ends import both_sides
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.steady.coarse import Coarse, assemble, factor
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.sweeps import Inverses, Sweeps
from bifijax.velocity.force import Acceleration, acceleration
from bifijax.velocity.grad import Grad, Rows, Shapes
from bifijax.velocity.spaces import Equilibrium, Field, integrate

# Some of Grad's functions carry no flux, so only collisions hold them. In the coarse matrix they
# also decay this often in crossing the mesh, and in crossing an element. That makes the coarse
# gas too poor a conductor, so the elements' sum has a limit.
_MESH_DAMPING, _ELEMENT_DAMPING, _ALL_ELEMENTS = 1.0, 0.25, 6.0
# The correction fades out below this many collisions between two wall emissions. Sweeps converge
# quickly there, and Grad's functions are too unlike the gas to help.
_FEW_COLLISIONS = 5.0


class Preconditioner(NamedTuple):
    """What the sweep and the correction need, about one state of the gas."""

    gas: Primitives
    dilution: Float[Array, ""]  # multiplies the Knudsen number; 1 for the true equations
    rate: Array  # nu, with the part of the force that the sweep takes implicitly
    inverses: Inverses
    response: Array  # of the sweep to unit values that enter by the ends
    is_thick: Bool[Array, " cells"]  # whether a point's element is wider than a mean free path
    production: Float[Array, "k k cells"]  # how the moments of C follow those of f
    shapes: Shapes
    coarse: Coarse
    trust: Float[Array, ""]  # the share of the correction that is taken


class Equations:
    """A problem, in the units of its grid, joined to a collision model."""

    def __init__(self, problem: SteadyProblem, solver: KineticSolver) -> None:
        self.problem = problem
        self.elements = elements = Elements(problem.mesh)
        self.space, self.model = solver.collisions(problem, len(elements.volumes))
        self.viscosity = viscosity_law(problem.kernel, 3)
        self.prandtl = solver.prandtl_number(problem.kernel, 3)
        self.knudsen = problem.knudsen
        if self.knudsen.ndim:
            self.knudsen = jnp.exp(elements.from_mesh(jnp.log(self.knudsen)))
        self.has_force = not is_literal(problem.force, 0)
        self.push = acceleration(self.space) if self.has_force else Acceleration(jnp.zeros_like)
        self.grad, self.sweeps = Grad(self.space), Sweeps([elements], self.space.speeds)
        self.ends = both_sides(self.space, problem.boundary)
        self.is_closed = all(isinstance(end, Wall) for end in problem.boundary)
        self.accommodation = 1 - (self.ends[0].mirrored_share + self.ends[1].mirrored_share) / 2

        v = self.space.speeds
        halves = np.stack([np.maximum(v, 0), np.maximum(-v, 0)])  # rightward and leftward speeds
        self.flux_weights = halves[:, None, None] * self.grad.weights
        self.entry = halves.T @ elements.entry
        start = problem.initial.primitives(problem.mesh.cells, self.space.moving)
        self.totals = matmul(conserved_from(start, 3), problem.mesh.weights)

    def equilibrium(self, f: Field) -> Equilibrium:
        """The Maxwellian with the mass, momentum and energy of f."""
        return self.space.equilibrium(primitives(self.space.conserved(f), 3))

    def frequency(self, gas: Primitives) -> Float[Array, " cells"]:
        """Pressure over viscosity: the rate at which stress decays."""
        return gas.density * gas.temperature / self.viscosity(gas.temperature) / self.knudsen

    def collisions(self, gas: Primitives) -> Float[Array, ""]:
        """About how often a molecule collides in crossing the mesh."""
        return matmul(self.frequency(gas), self.elements.volumes)

    def faces(self, f: Field) -> list[Field]:
        """The distribution on each end."""
        return [self.ends[0].face(f[..., :1]), self.ends[1].face(f[..., -1:])]

    def change(self, about: Preconditioner, f: Field, local: Equilibrium) -> Field:
        """What one iteration adds to f, whose Maxwellian is `local`."""
        rate = self.model.term(f, local) * (1 / (about.dilution * self.knudsen))
        if self.has_force:
            rate += self.problem.force * self.push.apply(f)
        emitted = self._emitted(f)
        swept = self._sweep(about, f, rate, emitted)
        step = swept - f

        # The moments of C(f) - v_x dg/dx have two forms, which differ only in their round-off.
        # That of the first is divided by an element's width, and the second's multiplied by nu.
        before, added, conserved = self.grad.moments(f), self.grad.moments(step), len(self.totals)
        produced = self.grad.moments(rate).at[:conserved].set(self._pushed(before)[:conserved])
        entering = [integrate(w, face) for w, face in zip(self.flux_weights, self.faces(swept))]
        carried = self.elements.divergence(integrate(self.flux_weights, swept), jnp.stack(entering))
        lagging = self.push.from_basis(about.rate * self.push.to_basis(step))
        lagging += self._entering(self._emitted(swept) - emitted)
        defect = jnp.where(about.is_thick, produced - carried, self.grad.moments(lagging))
        defect += jnp.sum(about.production * added, axis=1)

        held = matmul((before + added)[:conserved], self.elements.volumes)
        growth = self.totals[0] / held[0] - 1 if self.is_closed else 0.0
        amounts = about.coarse.solve(defect, self.totals - (1 + growth) * held)
        return step + growth * swept + about.shapes.combine(about.trust * amounts)

    def linearise(self, f: Field, dilution: Float[Array, ""]) -> Preconditioner:
        """The preconditioner about f."""
        elements, local, moments = self.elements, self.equilibrium(f), self.grad.moments(f)
        frequency = self.frequency(local.gas) / dilution
        widths = np.repeat(elements.widths, elements.points)
        assert self.model.damping is not None
        rate = self.model.damping(local.gas, self.has_force) / (dilution * self.knudsen)
        rate = once(rate) - self.problem.force * self.push.rates
        inverses = self.sweeps.invert(rate)
        unit_entry = jnp.broadcast_to(self.entry, (len(rate), *self.entry.shape)).astype(rate.dtype)

        def production(moments: Rows) -> Rows:
            """The moments of C: exactly for Shakhov's model, and nearly for Boltzmann's."""
            fields = self.grad.fields(moments)
            decay = self.frequency(fields.gas) / dilution
            return self.grad.relaxation(fields, decay, self.prandtl) + self._pushed(moments)

        k, conserved = len(moments), len(self.totals)
        units = jnp.broadcast_to(jnp.eye(k)[..., None], (k, *moments.shape))
        slopes = jax.vmap(lambda u: jax.jvp(production, (moments,), (u,))[1], out_axes=1)(units)
        shapes = self.grad.shapes(local)
        contents = shapes.integrate(self.grad.weights)
        each = min(_ELEMENT_DAMPING, _ALL_ELEMENTS / elements.count)
        damping = _MESH_DAMPING / elements.widths.sum() + each / widths
        damped = (np.arange(k) >= conserved)[:, None] * damping * contents
        bands = elements.bands(shapes.integrate(self.flux_weights), self._returned(shapes))
        blocks = assemble([elements], damped - einsum("kmx,mlx->klx", slopes, contents), [bands])
        # Walls keep the mass in, and mirrors keep the momentum along y and the energy too.
        is_pinned = [self.is_closed, False, *[self.accommodation == 0] * (1 + self.space.moving)]
        few = _FEW_COLLISIONS * self.accommodation / (self.collisions(local.gas) / dilution)
        return Preconditioner(
            gas=local.gas,
            dilution=dilution,
            rate=rate,
            inverses=inverses,
            response=self.sweeps.solve(inverses, unit_entry),
            is_thick=frequency * widths > 1,
            production=slopes,
            shapes=shapes,
            coarse=factor(blocks, elements.volumes, contents[:conserved], jnp.array(is_pinned)),
            trust=1 / (1 + few**2),
        )

    def _emitted(self, f: Field) -> Float[Array, "components vx 1"]:
        """What the ends send in from their own Maxwellians, each on its half of the velocities."""
        left, right = self.ends
        return once(jnp.where(left.entering, left.emitted(f[..., :1]), right.emitted(f[..., -1:])))

    def _entering(self, values: Float[Array, "components vx 1"]) -> Field:
        """The source that stands for these values on the ends: `entry` times them."""
        inner, none = self.entry.shape[-1] - 1, [(0, 0), (0, 0)]
        left, right = values * self.entry[:, :1], values * self.entry[:, -1:]
        return jnp.pad(left, [*none, (0, inner)]) + jnp.pad(right, [*none, (inner, 0)])

    def _sweep(self, about: Preconditioner, f: Field, rate: Field, emitted: Array) -> Field:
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

    def _pushed(self, moments: Rows) -> Rows:
        if not self.has_force:
            return jnp.zeros_like(moments)
        return self.problem.force * self.grad.acceleration(moments)

    def _returned(self, shapes: Shapes) -> Float[Array, "2 k k 1"]:
        """The fluxes that each end sends back of each shape beside it. An inflow sends none."""
        found = [
            integrate(weights, end.face(shapes.at(point))) * isinstance(end.condition, Wall)
            for end, weights, point in zip(self.ends, self.flux_weights, (0, -1))
        ]
        return jnp.stack(found)[..., None]
