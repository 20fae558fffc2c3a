"""The physical problem, free of any choice of numerics."""

from __future__ import annotations

from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, fixed_number, is_literal, whole_number
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.boundaries import Boundary, CercignaniLampis, Opening, Periodic, Side, Surface
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.boundary_table import NORMAL
from bifijax.gas.flow import Flow
from bifijax.gas.initial import Distribution, InitialData, Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.meshes import GradedMesh, Mesh
from bifijax.gas.real.internal import InternalEnergy
from bifijax.gas.rectangle import Rectangle
from bifijax.gas.scales import Units
from bifijax.gas.shapes.axis import OnAxis, symmetry_rules, with_axis
from bifijax.gas.shapes.metric import is_curved, radial_axis
from bifijax.gas.shapes.soundness import enforce
from bifijax.gas.sides import four_sides, without_functions
from bifijax.gas.translation import check_translations

_PERIODIC = Periodic()


class Problem(Flow):
    """A transient flow along x, in the solver's units. `RealGas.problem` makes one from SI units.

    From t = 0 to `t_final`::

        df/dt + v_x df/dx = Q(f, f) / knudsen

    Args:
        mesh: a `Mesh`.
        initial: a `Maxwellian`, a `Distribution` or a sum of them.
        knudsen: positive; a scalar, or of shape (cells,).
        t_final: a plain number, since it sets the number of steps.
        kernel: a `VHS`; by default `VHS()`, Maxwell molecules of unit strength.
        boundary: `Periodic`, `Outflow`, `Inflow`, `Reservoir` or `Wall`: one for both ends, or a
            (left, right) pair.
        velocity_dim: 2 or 3.
        units: set by `RealGas`, for `Solution.to_si`.

    Raises:
        ValueError: if an argument has the wrong type, shape or range, or if the mesh or `t_final`
            depends on z.

    Example:
        >>> mesh = bj.Mesh(50)
        >>> wave = bj.Maxwellian(1 + 0.1 * jnp.sin(2 * jnp.pi * mesh.centers), 0.0, 1.0)
        >>> problem = bj.Problem(mesh, wave, knudsen=0.01, t_final=0.1)
        >>> bj.solve(problem, bj.Euler()).moments.density.shape
        (50,)
    """

    mesh: Mesh
    initial: InitialData
    knudsen: Float[Array, "..."]
    t_final: float = eqx.field(static=True)
    kernel: VHS
    boundary: tuple[Boundary, Boundary]
    velocity_dim: int = eqx.field(static=True)
    units: Units | None = later_field(None, derived=True)  # set by `RealGas`

    __setstate__ = unpickle

    def __init__(
        self,
        mesh: Mesh,
        initial: InitialData,
        knudsen: ArrayLike,
        t_final: float,
        kernel: VHS | None = None,
        boundary: Boundary | tuple[Boundary, Boundary] = _PERIODIC,
        velocity_dim: int = 2,
        *,
        units: Units | None = None,
    ) -> None:
        if isinstance(mesh, GradedMesh | Rectangle):
            raise ValueError(
                f"A {type(mesh).__name__} is for a SteadyProblem. A Problem, which is transient, "
                "takes a Mesh(cells)."
            )
        self.mesh = check_type("mesh", mesh, Mesh)
        self.initial = check_type("initial", initial, InitialData, "Maxwellian or Distribution")
        self.knudsen = _checked_knudsen(knudsen)
        self.t_final = fixed_number("t_final", t_final)
        self.kernel = VHS() if kernel is None else check_type("kernel", kernel, VHS)
        self.boundary = both_ends(boundary)
        if any(isinstance(end, CercignaniLampis) for end in self.boundary):
            raise ValueError(
                "CercignaniLampis is for steady problems. A Problem, which is transient, takes "
                "Wall(temperature, velocity, accommodation)."
            )
        if any(isinstance(end, Surface) and end.translation for end in self.boundary):
            raise ValueError(
                "A wall's translation is for steady problems. In a Problem, which is transient, a "
                "wall can only slide: give it a velocity."
            )
        self.velocity_dim = check_velocity_dim(velocity_dim)
        self.units = units

    def moving_axes(self) -> int:
        """How many transverse axes, y and then z, may carry motion.

        The solution is even in the others. This is read from the problem's structure and never
        from its values, so it holds for every z.
        """
        if any(isinstance(part, Distribution) for part in self.initial.parts()):
            return self.velocity_dim - 1
        return int(any(gas.transverse is not None for gas in self.maxwellians()))


class SteadyProblem(Flow):
    """A steady flow, in the solver's units. `RealGas.steady` makes one from SI units.

    In three velocity dimensions::

        v . grad f + force df/dv_y = Q(f, f) / knudsen

    Every number may depend on z, and through `mesh.moved` the dimensions too.

    Args:
        mesh: a `GradedMesh` or a `Radial`, or in two dimensions a `Rectangle`.
        initial: a `Maxwellian`. It is the first guess, and in a closed box its density gives the
            amount of gas. Among mirrors alone it gives the momentum and the energy too.
        knudsen: positive; a scalar, or of the mesh's shape.
        boundary: (left, right) or (left, right, bottom, top), or one for all: each a `Wall`, a
            `CercignaniLampis`, an `Inflow` or a `Reservoir`. On a `Rectangle` each may be a
            function from one point (x, y) to one of those. An axis of symmetry takes None.
        kernel: a `VHS`; by default `VHS()`, Maxwell molecules of unit strength.
        force: a scalar acceleration along y.
        units: set by `RealGas`, for `Solution.to_si`.
        internal: set by `RealGas`, for molecules with internal energy.

    Raises:
        ValueError: if an argument has the wrong type, shape or range, if a wall's translation
            is not slow or would change the volume of a sealed gas, or if a motion or a force
            breaks the symmetry about an axis.
    """

    mesh: GradedMesh | Rectangle
    initial: Maxwellian
    knudsen: Float[Array, "..."]
    boundary: tuple[Any, ...]
    kernel: VHS
    force: Float[Array, ""] | float
    units: Units | None  # set by `RealGas`
    internal: InternalEnergy | None = later_field(None)
    velocity_dim: ClassVar[int] = 3  # type: ignore[misc]

    __setstate__ = unpickle

    def __init__(
        self,
        mesh: GradedMesh | Rectangle,
        initial: Maxwellian,
        knudsen: ArrayLike,
        boundary: Side | tuple[Side | None, ...],
        kernel: VHS | None = None,
        force: ArrayLike = 0.0,
        *,
        units: Units | None = None,
        internal: InternalEnergy | None = None,
    ) -> None:
        sides = steady_sides(mesh, boundary)
        if isinstance(mesh, Rectangle):
            mesh, sides = without_functions(mesh, sides)
        self.mesh, self.boundary = mesh, sides
        self.initial = check_type("initial", initial, Maxwellian, "single Maxwellian")
        self.knudsen = _checked_knudsen(knudsen)
        self.kernel = VHS() if kernel is None else check_type("kernel", kernel, VHS)
        # A literal zero stays a Python number, which proves that nothing pushes the gas along.
        self.force = 0.0 if is_literal(force, 0) else checked_array("force", force, max_ndim=0)
        self.units, self.internal = units, internal
        _check_curved(self)
        check_translations(self)

    def moving_axes(self) -> int:
        """1 if the gas may move along y. As for `Problem`, this is read from the structure."""
        if self.has_force or len(self.mesh.shape) > 1 or is_curved(self.mesh):
            return 1
        return int(any(gas.transverse is not None for gas in self.maxwellians()))

    @property
    def freedom(self) -> Float[Array, ""] | int:
        """How many internal degrees of freedom a molecule has."""
        return 0 if self.internal is None else self.internal.freedom

    @property
    def has_force(self) -> bool:
        """Whether the force is other than a literal zero."""
        return not is_literal(self.force, 0)


def check_type(name: str, value: Any, kind: Any, expected: str | None = None) -> Any:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        hint = f" Write {value.__name__}(...) to make one." if isinstance(value, type) else ""
        raise ValueError(f"{name} must be a {expected or kind.__name__}, not {value!r:.60}.{hint}")
    return value


def check_velocity_dim(velocity_dim: int) -> int:
    """Return `velocity_dim` if it is 2 or 3."""
    if whole_number("velocity_dim", velocity_dim, least=2) > 3:
        raise ValueError(f"velocity_dim must be 2 or 3, not {velocity_dim}.")
    return int(velocity_dim)


def both_ends(boundary: Any) -> tuple[Boundary, Boundary]:
    """The left and the right condition."""
    ends = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(ends) != 2:
        raise ValueError("boundary must be one condition or a (left, right) pair.")
    left, right = (
        check_type("boundary", end, Boundary, "Periodic, Outflow, Inflow or Wall") for end in ends
    )
    if isinstance(left, Periodic) != isinstance(right, Periodic):
        raise ValueError(
            "Only one end is Periodic, so the gas that leaves there has nowhere to come back. "
            "Make both ends periodic, or neither."
        )
    return left, right


def steady_sides(mesh: Any, boundary: Any) -> tuple[Any, ...]:
    """A condition for each end or side of `mesh`, if they decide a steady state."""
    kinds = "GradedMesh or a Rectangle, or a Radial"
    check_type("The mesh of a steady problem", mesh, GradedMesh | Rectangle, kinds)
    boundary = with_axis(mesh, boundary)
    if isinstance(mesh, Rectangle):
        return four_sides(boundary)
    ends = boundary if isinstance(boundary, tuple | list) else [boundary]
    if len(ends) == 4 or any(callable(end) and not isinstance(end, type) for end in ends):
        raise ValueError(
            f"A {type(mesh).__name__} has two ends, so boundary must be one condition or a (left, "
            "right) pair. Four sides, and functions of (x, y), are for a Rectangle."
        )
    for end in ends:
        if isinstance(end, Boundary) and not isinstance(end, Surface | Opening | OnAxis):
            raise ValueError(
                "Each end of a steady problem must be a Wall or an Inflow, or a Reservoir, since "
                f"{end!r} decides no steady state. A plane of symmetry is "
                "Wall(temperature, accommodation=0.0)."
            )
    return both_ends(boundary)


def _check_curved(problem: SteadyProblem) -> None:
    """Refuse what a round or a warped mesh cannot take."""
    mesh, conditions = problem.mesh, problem.conditions()
    if is_curved(mesh) and any(NORMAL in condition.columns for condition in conditions):
        raise ValueError(
            "CercignaniLampis is for straight walls in a plane, and is not supported on a Radial, "
            "about an axis, or on a mesh with a warp or an Ellipse. Use Wall(accommodation=...)."
        )
    if (radial := radial_axis(mesh)) is None:
        return
    if radial == 1 and problem.has_force:
        raise ValueError(
            "A force acts along y, which about an axis would break the symmetry. Drive the gas "
            "with reservoirs, or for an endless tube use a Radial, whose force is along its axis."
        )
    enforce(symmetry_rules(conditions, BoundaryNodes(mesh), radial))


def _checked_knudsen(knudsen: ArrayLike) -> Float[Array, "..."]:
    name = "The Knudsen number (knudsen)"
    return checked_array(name, knudsen, max_ndim=2, valid=lambda x: x > 0, rule="positive")
