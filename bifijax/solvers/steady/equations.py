"""The discrete steady equations, as the change that one iteration makes to f.

    v . grad f = C(f),    C = collisions / knudsen - force df/dv_y

1. Sweep: solve (nu + v . grad) g = nu f + C(f), where nu is about the collision frequency.
2. In a closed box, scale g to the right amount of gas.
3. Correct: add the combination of Grad's functions that cancels the moments of what g leaves
   of the equation. C(g) is estimated for this from C(f) and the rates of stress and heat flux,
   so that an iteration evaluates the collision term once.

The change is zero exactly where the equations hold, whatever state the preconditioner is about.
This is the part that knows no geometry. `line` and `plane` each have their sweep and their walls.
"""

import abc
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.moments import Conserved, Primitives, primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.steady.sources import mean_state, sources
from bifijax.velocity.grad import Grad, Rows, Shapes
from bifijax.velocity.spaces import Equilibrium, Field

Matrices = Float[Array, "k k cells"]


class Points(Protocol):
    """Where the solver holds f. They are the last axis of every array."""

    @property
    def volumes(self) -> Float[np.ndarray, " cells"]:
        """The weights that integrate over the gas."""

    def from_mesh(self, values: Array) -> Array:
        """The values here, from those at the mesh's centers."""


class Preconditioner(Protocol):
    """What the sweep and the correction need, about one state of the gas."""

    @property
    def gas(self) -> Primitives:
        """That state."""

    @property
    def dilution(self) -> Float[Array, ""]:
        """Multiplies the Knudsen number; 1 for the true equations."""

    @property
    def shapes(self) -> Shapes:
        """Grad's functions about it."""


class Equations(abc.ABC):
    """A problem, in the units of its grid, joined to a collision model."""

    span: float  # about the longest way across the mesh
    widest: float  # element
    sweep_noise: float = 1.0  # by how much a sweep multiplies round-off
    # The worst relative error in a Maxwellian's moments on the grid, and the share of the volume
    # in which the solution may exceed it.
    worst_quadrature, worst_share = 1e-2, 0.0

    def __init__(self, problem: SteadyProblem, solver: KineticSolver, points: Points) -> None:
        self.problem, self.points, self.volumes = problem, points, points.volumes
        self.space, self.model = solver.collisions(problem, len(self.volumes))
        self.grad = Grad(self.space)
        self.viscosity = viscosity_law(problem.kernel, 3)
        self.prandtl = solver.prandtl_number(problem.kernel, 3)
        self.knudsen = problem.knudsen
        if self.knudsen.ndim:
            self.knudsen = jnp.exp(points.from_mesh(jnp.log(self.knudsen)))
        self.sources = sources(problem)
        self.is_closed = not self.sources.is_open.any()
        self.accommodation = matmul(self.sources.shares, self.sources.accommodation)
        self.totals = mean_state(problem, self.space.moving)[:, 0] * self.volumes.sum()

    @abc.abstractmethod
    def change(self, about: Any, f: Field, local: Equilibrium) -> Field:
        """What one iteration adds to f, whose Maxwellian is `local`."""

    @abc.abstractmethod
    def linearise(self, f: Field, dilution: Float[Array, ""]) -> Preconditioner:
        """The preconditioner about f."""

    @abc.abstractmethod
    def is_smooth(self, gas: Primitives) -> Bool[Array, "..."]:
        """Whether the elements show this gas."""

    @abc.abstractmethod
    def on_mesh(self, f: Field, gas: Primitives, drift: Array) -> dict[str, Any]:
        """The fields of the `Solution`, for one who sees the grid move along y at `drift`."""

    @abc.abstractmethod
    def entry_scales(self) -> Array:
        """With these, the iteration's norm is an integral over the half-range velocities."""

    def reach(self, gas: Primitives) -> Array | float:
        """How many times further from `gas` its preconditioner serves than in a dense gas."""
        return 1.0

    def equilibrium(self, f: Field) -> Equilibrium:
        """The Maxwellian with the mass, momentum and energy of f."""
        return self.space.equilibrium(primitives(self.space.conserved(f), 3))

    def frequency(self, gas: Primitives) -> Float[Array, " cells"]:
        """Pressure over viscosity: the rate at which stress decays."""
        return gas.density * gas.temperature / self.viscosity(gas.temperature) / self.knudsen

    def collisions(self, gas: Primitives) -> Float[Array, ""]:
        """About how often a molecule collides in crossing the mesh."""
        return matmul(self.frequency(gas), self.volumes * (self.span / self.volumes.sum()))

    def pushed(self, moments: Rows) -> Rows:
        """The moments of the force's term."""
        if not self.problem.has_force:
            return jnp.zeros_like(moments)
        return self.problem.force * self.grad.acceleration(moments)

    def produced(self, rate: Field, moments: Rows) -> Rows:
        """The moments of C(f) = `rate`, without round-off in those that collisions conserve."""
        conserved = self.grad.conserved
        return self.grad.moments(rate).at[:conserved].set(self.pushed(moments)[:conserved])

    def production(self, moments: Rows, dilution: Float[Array, ""]) -> Matrices:
        """How the moments of C follow those of f: exactly for Shakhov, and nearly for Boltzmann."""

        def of(moments: Rows) -> Rows:
            fields = self.grad.fields(moments)
            decay = self.frequency(fields.gas) / dilution
            return self.grad.relaxation(fields, decay, self.prandtl) + self.pushed(moments)

        k = len(moments)
        units = jnp.broadcast_to(jnp.eye(k)[..., None], (k, *moments.shape))
        return jax.vmap(lambda unit: jax.jvp(of, (moments,), (unit,))[1], out_axes=1)(units)

    def at_each_point(self, production: Matrices, contents: Matrices, damping: Any) -> Matrices:
        """The part of the coarse matrix that acts at one point, on shapes with these moments.

        Some of Grad's functions carry no flux, so only collisions hold them. In the coarse matrix
        all that are not conserved also decay at the rate `damping`.
        """
        is_damped = np.arange(len(contents)) >= self.grad.conserved
        damped = is_damped[:, None] * damping * contents
        return damped - einsum("kmx,mlx->klx", production, contents)

    def shortfall(self, moments: Rows) -> tuple[Array | float, Conserved]:
        """The share by which a closed box's gas must grow, and what its totals then still lack."""
        held = matmul(moments[: self.grad.conserved], self.volumes)
        growth = self.totals[0] / held[0] - 1 if self.is_closed else 0.0
        return growth, self.totals - (1 + growth) * held
