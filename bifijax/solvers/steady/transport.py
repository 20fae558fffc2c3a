"""What a geometry gives to the steady equations: its terms, and its share of the preconditioner.

    stream(f) = v . grad f,    on discrete ordinates, with the wall law for what enters;
    acceleration(f) = -df/dv_y.

Those two are in the residual. The preconditioner takes two approximate inverses:

- A transport sweep solves (nu + v . grad) step = residual, downstream for each velocity. It
  takes in the specular reflection of some walls, and leaves the rest of what they return.
- The coarse solve inverts the Galerkin projection of the linearised equations on Grad's functions.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bifijax.gas.boundary_nodes import outward_normals
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.wall_law import Values, WallLaw
from bifijax.velocity.grad import GradBasis, MomentSystem, Rows
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace

Matrices = Float[Array, "k k cells"]  # on the k moments, at each point


class Swept(NamedTuple):
    """A sweep's step. What it leaves of the residual, before collisions, is the other two."""

    step: Field
    damped: Field  # nu * step; if `unsent` is None, all that is left
    unsent: Values | None  # what the walls return of the step, beyond what the sweep took in


class CoarseSystem(NamedTuple):
    """The equations for the amounts of Grad's functions, whose rows are their moments.

    A closed box is steady with any amount of gas, so there the matrix is singular. Each total that
    the boundary keeps in is pinned: a solve changes it by a given amount.
    """

    pointwise: Matrices  # collisions, and at the boundary what the walls return
    fluxes: Float[Array, "sides k k cells"]  # as the transport's `coarse_integrals` has them
    total_rows: Int[np.ndarray, " totals"]  # the moments that may be pinned
    contents: Float[Array, "totals k cells"]  # those moments of each function
    is_pinned: Bool[Array, " totals"]


# Both are linear, and are pytrees of what was prepared for them, as `jax.tree_util.Partial` is.
Sweep = Callable[[Field], Swept]  # of a residual
# (defect, missing) -> the amounts that cancel the defect, and add what is missing to each total
CoarseSolve = Callable[[Rows, Float[Array, " totals"]], Rows]


class Transport(abc.ABC):
    """Streaming on `elements`, with a `force` along y that is a literal zero if there is none."""

    # The worst relative error in a Maxwellian's moments on the grid, and the share of the volume
    # in which the solution may exceed it. Beyond them a run fails, and does not give wrong fluxes.
    worst_quadrature: ClassVar[float]
    worst_share: ClassVar[float]
    worst_ripple: ClassVar[float]  # with a larger highest mode, the mesh has missed a thin layer
    sweeps_force = False  # whether a sweep takes in the force, and so needs one nu for all v_y
    sweep_noise: float = 1.0  # by how much a sweep multiplies round-off

    def __init__(self, elements: Elements, space: KineticSpace, law: WallLaw, force: Any) -> None:
        self.elements, self.space, self.law, self.force = elements, space, law, force
        self.velocity = [space.velocity(axis) for axis in range(elements.dim)]
        self._prepare()

    @abc.abstractmethod
    def _prepare(self) -> None:
        """Make what every sweep needs."""

    def stream(self, f: Field) -> Field:
        """v . grad f."""
        entering = self.law.entering(self.elements.on_edge(f))
        return self.elements.advection(self.velocity, f, entering)

    @property
    def half_speeds(self) -> Float[np.ndarray, "sides components vx"]:
        """The speed towards each side of an element, and zero for the molecules that move away."""
        velocity = np.stack(np.broadcast_arrays(*self.velocity))[..., 0]
        return np.maximum(np.tensordot(outward_normals(self.elements.dim), velocity, 1), 0)

    def coarse_integrals(self, system: MomentSystem, basis: GradBasis) -> tuple[Matrices, Array]:
        """The moments of each of Grad's functions, and the `fluxes` of a `CoarseSystem`."""
        speeds = self.half_speeds
        weights = np.concatenate([np.ones_like(speeds[:1]), speeds])[:, None] * system.weights
        integrals = basis.integrate(weights)
        return integrals[0], integrals[1:]

    @staticmethod
    @abc.abstractmethod
    def values_held(mesh: Any, velocities: int, moments: int) -> int:
        """About how many numbers a solve holds at once, from its sizes alone."""

    @abc.abstractmethod
    def acceleration(self, f: Field, local: Equilibrium) -> Field:
        """-df/dv_y, where `local` is the Maxwellian of f."""

    @abc.abstractmethod
    def sweep(self, nu: Field, is_transposable: bool) -> Sweep:
        """One step of source iteration, at a collision frequency whose axes may have length one."""

    @property
    @abc.abstractmethod
    def coarse_damping(self) -> Float[Array, " cells"]:
        """The rate of decay that the coarse system adds to the functions of stress and fluxes."""

    @abc.abstractmethod
    def coarse_solve(self, system: CoarseSystem) -> CoarseSolve:
        """Factor the system."""

    @abc.abstractmethod
    def correction_weight(self, collisions: Float[Array, ""]) -> Float[Array, ""]:
        """The share of the coarse correction to take, at so many collisions in a crossing."""

    def preconditioner_range(self, thickest: Callable[[], Array]) -> Array | float:
        """How many times further than usual the gas may move before a new preconditioner is made.

        `thickest` gives the width of the widest element, in mean free paths.
        """
        return 1.0

    @abc.abstractmethod
    def roughness(self, ripples: Float[Array, "fields elements"]) -> Float[Array, ""]:
        """One value for fields whose highest modes have these relative mean squares."""
