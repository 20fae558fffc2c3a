"""The transport between two plates: stream(f) = v_x df/dx.

A sweep solves (nu + v_x d/dx + force d/dv_y) step = residual. The force is taken in the basis of
v_y in which it is diagonal, and the specular reflection at both ends is taken exactly: left to the
iteration, it would converge by one bounce at a time. A kernel that spreads the molecules is
followed for several bounces, which takes only the values at the two ends.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul
from bifijax._shared.fusion import along_x
from bifijax.gas.meshes import GradedMesh
from bifijax.solvers.steady.line import coarse
from bifijax.solvers.steady.line.sweeps import Inverses, Sweeps
from bifijax.solvers.steady.transport import CoarseSolve, CoarseSystem, Sweep, Swept, Transport
from bifijax.solvers.wall_law import Values
from bifijax.velocity.force import Acceleration, acceleration
from bifijax.velocity.spaces import Equilibrium, Field

# How often Grad's functions are damped in crossing the mesh, and in crossing an element. With
# less, the correction overshoots in a rarefied gas. Damping makes the coarse gas too poor a
# conductor, which slows a fine mesh, so the elements' sum has a limit.
_MESH_DAMPING, _ELEMENT_DAMPING, _ALL_ELEMENTS = 1.0, 0.25, 6.0
# Below this many collisions between two wall emissions, Grad's functions are too unlike the gas,
# and the correction would slow the source iteration, which converges quickly there.
_FEW_COLLISIONS = 5.0
_BOUNCES = 8  # with fewer, walls that are nearly mirrors slow a rarefied gas
_COPIES = 60  # of f, for the history, the basis and the transforms; with fewer, a solve may swap


class LineTransport(Transport):
    """On a `GradedMesh`."""

    worst_quadrature, worst_share, worst_ripple = 1e-2, 0.0, 0.05

    def _prepare(self) -> None:
        self.sweeps = Sweeps(self.elements, self.space.speeds)
        self.sweeps_force = not is_literal(self.force, 0)
        self.push = acceleration(self.space) if self.sweeps_force else Acceleration(jnp.zeros_like)

    @staticmethod
    def values_held(mesh: GradedMesh, velocities: int, moments: int) -> int:
        return _COPIES * velocities * mesh.elements * (mesh.degree + 2)

    def acceleration(self, f: Field, local: Equilibrium) -> Field:
        return self.push.apply(f)

    def sweep(self, nu: Field, is_transposable: bool) -> Sweep:
        nu, elements = nu - self.force * self.push.eigenvalues, self.elements
        inverses = self.sweeps.invert(nu)
        is_end = np.arange(len(elements.volumes)) == elements.edge[:, None]
        entry = ((elements.entry * self.half_speeds[::-1, 0].T)[..., None] * is_end).sum(axis=1)
        source = jnp.broadcast_to(entry, (len(nu), *entry.shape)).astype(nu.dtype)
        response = self.sweeps.solve(inverses, source)
        return Partial(self._swept, nu, inverses, response)

    def _swept(self, nu: Array, inverses: Inverses, response: Array, residual: Field) -> Swept:
        """With nothing entering, and then with the geometric series of all the bounces.

        `response` is that of a sweep to unit values that enter by the ends. Of what enters by one,
        the other mirrors the share `passed`.
        """
        push, law, on_edge = self.push, self.law, self.elements.on_edge
        reflect, passed = self.space.reflect, self._mirrored(response)
        modes = self.sweeps.solve(inverses, push.to_basis(residual))

        def bounced(first: Array) -> Float[Array, "components vx 1"]:
            return (first + passed * reflect(first)) / (1 - passed * reflect(passed))

        def again(fed: Values, _: None) -> tuple[Values, None]:
            arriving = on_edge(modes) + on_edge(response) * bounced(first + self._entering(fed))
            return law.spread(push.from_basis(arriving)), None

        first, fed = self._mirrored(modes), jnp.zeros_like(law.source)
        if law.kernel is not None:
            fed = jax.lax.scan(again, fed, length=_BOUNCES)[0]
            first += self._entering(fed)
        modes += response * along_x(bounced(first), modes.shape[-1])
        step = push.from_basis(modes)
        unsent = law.scattered(on_edge(step))
        unsent = unsent if law.kernel is None else unsent - fed
        return Swept(step, push.from_basis(nu * modes), unsent)

    def _entering(self, values: Values) -> Float[Array, "components vx 1"]:
        """In the basis of the sweep, those that enter at each v, by whichever end."""
        return self.push.to_basis(jnp.where(self.velocity[0] > 0, values[..., :1], values[..., 1:]))

    @property
    def coarse_damping(self) -> Float[Array, " cells"]:
        elements = self.elements
        each = min(_ELEMENT_DAMPING, _ALL_ELEMENTS / elements.count)
        return _MESH_DAMPING / elements.span + elements.at_points(each / elements.widths[0])

    def coarse_solve(self, system: CoarseSystem) -> CoarseSolve:
        bands = coarse.bands(self.elements, system)
        return Partial(coarse.Factors.solve, coarse.factor(self.elements, system, bands))

    def correction_weight(self, collisions: Float[Array, ""]) -> Float[Array, ""]:
        accommodation = matmul(self.elements.nodes.shares, self.law.exchange.energy)
        return 1 / (1 + (_FEW_COLLISIONS * accommodation / collisions) ** 2)

    def roughness(self, ripples: Float[Array, "fields elements"]) -> Float[Array, ""]:
        return ripples.max()

    def _mirrored(self, f: Array) -> Float[Array, "components vx 1"]:
        """What enters at v, by whichever end, as the mirrored share of what leaves there at -v."""
        left, right = jnp.unstack(self.law.mirrored_share)
        is_rightward = self.velocity[0] > 0
        return self.space.reflect(jnp.where(is_rightward, right * f[..., -1:], left * f[..., :1]))
