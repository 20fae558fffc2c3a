"""The physical problem, free of any choice of numerics."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, fixed_number, whole_number
from bifijax.gas.boundaries import Boundary, Periodic
from bifijax.gas.initial import Distribution, InitialData, Maxwellian
from bifijax.gas.kernel import VHS, check_exponent
from bifijax.gas.meshes import Mesh

_PERIODIC = Periodic()


class Problem(eqx.Module):
    """f_t + v_x f_x = Q(f, f) / knudsen, from t = 0 to `t_final`.

    Args:
        mesh: the cells.
        initial: a `Maxwellian`, a `Distribution` or a sum of them.
        knudsen: positive; a scalar or one value a cell.
        t_final: a plain number, since it sets the number of steps.
        kernel: a `VHS`; by default `VHS()`, Maxwell molecules of unit strength.
        boundary: one condition for both ends, or a (left, right) pair.
        velocity_dim: 2 or 3.
    """

    mesh: Mesh
    initial: InitialData
    knudsen: Float[Array, "..."]
    t_final: float = eqx.field(static=True)
    kernel: VHS
    boundary: tuple[Boundary, Boundary]
    velocity_dim: int = eqx.field(static=True)

    def __init__(
        self,
        mesh: Mesh,
        initial: InitialData,
        knudsen: ArrayLike,
        t_final: float,
        kernel: VHS | None = None,
        boundary: Boundary | tuple[Boundary, Boundary] = _PERIODIC,
        velocity_dim: int = 2,
    ) -> None:
        self.mesh = check_type("mesh", mesh, Mesh)
        self.initial = check_type("initial", initial, InitialData, "Maxwellian or Distribution")
        self.knudsen = checked_array(
            "The Knudsen number (knudsen)",
            knudsen,
            max_ndim=1,
            valid=lambda x: x > 0,
            rule="positive",
        )
        self.t_final = fixed_number("t_final", t_final)
        self.kernel = VHS() if kernel is None else check_type("kernel", kernel, VHS)
        self.boundary = both_ends(boundary)
        self.velocity_dim = check_velocity_dim(velocity_dim)

    def __check_init__(self) -> None:
        check_exponent(self.kernel, self.velocity_dim)
        profiles = [("knudsen", self.knudsen)]
        for gas in self.maxwellians():
            profiles += gas.profiles().items()
        for name, values in profiles:
            if values.shape not in ((), (self.mesh.cells,)):
                raise ValueError(
                    f"{name} has shape {values.shape}, but the mesh has {self.mesh.cells} cells. "
                    "Give a scalar or one value a cell."
                )

    def maxwellians(self) -> list[Maxwellian]:
        """Every Maxwellian that the gas starts from or that an end sends in."""
        gases = [*self.initial.parts(), *(end.source() for end in self.boundary)]
        return [gas for gas in gases if isinstance(gas, Maxwellian)]

    def moving_axes(self) -> int:
        """How many transverse axes, y and then z, may carry motion.

        The solution is even in the others. This is read from the problem's structure and never
        from its values, so it holds for every z.
        """
        if any(isinstance(part, Distribution) for part in self.initial.parts()):
            return self.velocity_dim - 1
        return int(any(gas.transverse is not None for gas in self.maxwellians()))


def check_type(name: str, value: Any, kind: type, expected: str | None = None) -> Any:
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
