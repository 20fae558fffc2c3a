"""The discrete steady equations, for any gas model, wall law and geometry.

    residual(f) = Q(f) / knudsen - force df/dv_y - v . grad f = 0.

Q comes from the collision model and the other two terms from the transport, whose boundary is the
wall law. A gas with an opening may all but vanish in places, where Q needs the help of
`vacuum/borrowing.py`. Where the boundary keeps a total in, the equations leave that total free, and
the initial gas sets it:

    mass, in a closed box;
    energy, if no wall exchanges any;
    momentum along a channel, which is any problem on a line, if no wall exchanges any.

`Equations.residual` holds both kinds of equation. It alone defines the steady state, and each of
its derivatives.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul, precision, require_memory
from bifijax.gas.boundary_table import RETREAT
from bifijax.gas.moments import Conserved, Primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import mesh_axes
from bifijax.gas.shapes.metric import is_curved
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.steady.curved.elements import CurvedElements
from bifijax.solvers.steady.curved.transport import MappedTransport, RadialTransport
from bifijax.solvers.steady.curved.walls import SlopedWallLaw
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.frame import FramedProblem
from bifijax.solvers.steady.line.transport import LineTransport
from bifijax.solvers.steady.moving_walls import MovingWallLaw
from bifijax.solvers.steady.plane.transport import PlaneTransport
from bifijax.solvers.steady.transport import Transport
from bifijax.solvers.steady.vacuum.borrowing import Amounts, Borrowing
from bifijax.solvers.wall_law import WallLaw
from bifijax.velocity.grad import MomentSystem
from bifijax.velocity.molecules.moments import MolecularSystem
from bifijax.velocity.molecules.rykov import RykovModel
from bifijax.velocity.molecules.space import MolecularSpace
from bifijax.velocity.spaces import Equilibrium, Field, State

# By the dimension of the mesh, and whether its elements are curved.
_TRANSPORTS: dict[tuple[int, bool], type[Transport]] = {
    (1, False): LineTransport,
    (2, False): PlaneTransport,
    (1, True): RadialTransport,
    (2, True): MappedTransport,
}


class Residual(NamedTuple):
    """What f leaves of the equations. All of it vanishes at the steady state."""

    values: Field
    conservation_defect: Float[Array, " totals"]  # what each pinned total lacks
    # The conserved moments of the collision term in `values`. They would be zero in exact
    # arithmetic, but a dense gas multiplies their round-off by its collision frequency.
    round_off: Conserved


class LocalGas(NamedTuple):
    """The gas that collides at each point, with any that is `borrowed`."""

    conserved: Conserved  # as a space's `elastic_conserved`
    equilibrium: Equilibrium
    borrowed: Amounts | None  # None in a closed box


class Equations:
    """The parts of one solve, in the units of its velocity grid.

    Attributes:
        total_rows, totals, is_pinned: the moments whose totals a boundary could keep in, the values
            that the initial gas gives them, and whether this boundary does.
        mass_total: which of those is the mass.
        borrowing: None in a closed box.
    """

    def __init__(self, problem: SteadyProblem, solver: KineticSolver) -> None:
        mesh = problem.mesh
        geometry = _TRANSPORTS[len(mesh.shape), is_curved(mesh)]
        _check_memory(problem, solver, geometry)
        self.solver, self.elements = (
            solver,
            CurvedElements(problem) if is_curved(mesh) else Elements(mesh),
        )
        self.problem = framed = FramedProblem(problem, self.elements)
        self.volumes, nodes = self.elements.volumes, self.elements.nodes

        self.model = solver.collisions(problem, len(self.volumes))
        if problem.internal is not None:
            self.model = RykovModel(self.model, problem.internal)
        self.space, self.system = self.model.space, self.model.moment_system()
        self.has_pistons = RETREAT in framed.table.columns and self.elements.radial != 0
        law: Any = MovingWallLaw if self.has_pistons else WallLaw
        if nodes.directions is None:
            self.law: WallLaw = law(self.space, framed.table, nodes.normals)
        else:
            self.law = SlopedWallLaw(
                self.space, framed.table, nodes.directions, self.elements.rotation
            )
        self.transport: Transport = geometry(self.elements, self.space, self.law, framed.force)

        exchanged, self.is_closed = self.law.exchange, not framed.table.is_open.any()
        self.borrowing = None
        if not self.is_closed:
            self.borrowing = Borrowing(self.space, self.elements, framed.table)
        is_kept = {"mass": self.is_closed, "energy": jnp.all(exchanged.energy == 0)}
        if nodes.is_channel and self.space.moving:
            is_kept["momentum y"] = jnp.all(exchanged.momentum == 0)
        self.mass_total = [*is_kept].index("mass")
        self.total_rows, self.is_pinned = self.system.rows(is_kept), jnp.array([*is_kept.values()])
        mixed = self.system.conserved_of(State(framed.mean))[:, 0] * self.volumes.sum()
        self.totals = self.is_pinned * mixed[self.total_rows]

    def residual(
        self,
        f: Field,
        gas: LocalGas | None = None,
        knudsen_continuation: Array | float = 1.0,
        elastic: Field | None = None,
    ) -> Residual:
        """The equations at f.

        Args:
            gas: that of f, if it is at hand.
            knudsen_continuation: multiplies the Knudsen number, on the way to a dense gas.
            elastic: that part of the collision term, if it is at hand.
        """
        gas = self.gas_of(f) if gas is None else gas
        colliding, local = self.colliding(f, gas), gas.equilibrium
        if elastic is None:
            term = self.model.term(colliding, local)
        else:
            term = self.model.with_elastic(elastic, colliding, local)
        collided = term * (1 / self.knudsen(gas, knudsen_continuation))
        values = collided - self.transport.stream(f)
        if self.has_pistons and self.is_closed:
            values += f * self._compression(f)
        if self.problem.given.has_force:
            values += self.problem.force * self.transport.acceleration(colliding, local)
        lacking = self.totals - self.pinned_totals(self.system.conserved_of(local.state))
        return Residual(values, lacking, self.space.conserved(collided))

    def quadrature_defect(self, f: Field) -> Residual:
        """What a solution would leave of the equations, if the elements were integrated exactly."""
        entering = self.law.entering(self.elements.on_edge(f))
        values = -self.elements.lumping_error(self.transport.velocity, f, entering)
        moments = jnp.zeros((len(self.space.invariants), f.shape[-1]))
        return Residual(values, jnp.zeros_like(self.totals), moments)

    def _compression(self, f: Field) -> Float[Array, ""]:
        """The share of a sealed gas that its walls' motion takes out in unit time.

        A solid that moves through a box keeps the volume, but the gas is denser on one side of it
        than on the other. That is a slow, even change of the whole gas, which the residual returns.
        """
        leaving = self.space.conserved(self.law.outward * self.law.face(self.elements.on_edge(f)))
        return matmul(self.elements.nodes.areas, leaving[0]) / self.totals[self.mass_total]

    def pinned_totals(self, moments: Array) -> Float[Array, " totals"]:
        """The integrals of the moments that are pinned, and zero for those that are not."""
        return self.is_pinned * matmul(moments, self.volumes)[self.total_rows]

    def gas_of(self, f: Field) -> LocalGas:
        """The mass, momentum, energy and internal energy of f, and their Maxwellian."""
        conserved, borrowed = self.space.elastic_conserved(f), None
        if self.borrowing is not None:
            borrowed = self.borrowing.amount(conserved)
            conserved += borrowed * self.borrowing.conserved
        return LocalGas(conserved, self.space.equilibrium(*self.system.state(conserved)), borrowed)

    def colliding(self, f: Field, gas: LocalGas) -> Field:
        """f, with what its `gas` has borrowed."""
        if self.borrowing is None or gas.borrowed is None:
            return f
        return f + gas.borrowed * self.borrowing.gas

    def knudsen(self, gas: LocalGas, continuation: Array | float = 1.0) -> Array:
        """The problem's times `continuation`, with what spreads a shock over its element."""
        knudsen = continuation * self.problem.knudsen
        if self.borrowing is None or gas.borrowed is None:
            return knudsen
        share = self.borrowing.share(gas.borrowed, gas.conserved[0])
        return jnp.sqrt(knudsen**2 + self.spread(share, gas.conserved[0]) ** 2)

    def spread(self, share: Float[Array, " elements"], density: Amounts) -> Amounts:
        """The least Knudsen number of elements that have borrowed this `share` of their gas."""
        assert self.borrowing is not None
        path = self.borrowing.least_path(share, density)
        return path * self.model.frequency(self.borrowing.state)

    def frequency(self, gas: Primitives) -> Float[Array, " cells"]:
        """The collision frequency, as pressure over viscosity."""
        return self.model.frequency(gas) / self.problem.knudsen

    def collisions(self, gas: Primitives) -> Float[Array, ""]:
        """About how often a molecule collides in crossing the mesh."""
        return matmul(self.frequency(gas), self.volumes * (self.elements.span / self.volumes.sum()))

    def thickest(self, gas: Primitives) -> Float[Array, ""]:
        """At most how many mean free paths an element is wide."""
        return jnp.max(self.frequency(gas)) * self.elements.widths.max()

    @property
    def scales(self) -> Float[Array, "_ vx 1"]:
        """With these on f, a sum of squares is an integral over the velocities that stream."""
        return jnp.asarray(np.sqrt(self.space.streaming_weights(self.elements.dim)), precision())


def _check_memory(problem: SteadyProblem, solver: KineticSolver, geometry: type[Transport]) -> None:
    """Raise before anything of the problem's size is made."""
    system = MomentSystem(space := solver.space(problem))
    if problem.internal is not None:
        system = MolecularSystem(MolecularSpace(space, problem.internal.freedom))
    moments, *velocities = system.weights.shape
    values = geometry.values_held(problem.mesh, int(np.prod(velocities)), moments)
    elements = " x ".join(str(axis.elements) for axis in mesh_axes(problem.mesh))
    require_memory(
        values * precision().itemsize,
        f"A steady solve on {elements} elements and {solver.grid.nodes} nodes",
        "Use fewer elements or nodes.",
    )
