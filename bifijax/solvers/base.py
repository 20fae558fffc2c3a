"""What every solver provides to the one time-stepping driver."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import fixed_number
from bifijax._shared.cautions import Flags
from bifijax.gas.flow import Flow
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Conserved
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.status import Code
from bifijax.solvers.transient.reconstruction import Minmod, Reconstruction

MINMOD = Minmod()
_SAFETY = 0.9


class Scheme(NamedTuple):
    """A solver bound to a problem. The state is any pytree."""

    state: Any
    step: Callable[[Any, Float[Array, ""]], Any]
    check: Callable[[Any, Float[Array, ""]], Code]  # of a state and the step that it takes
    observe: Callable[[Any], dict[str, Any]]  # fields of `Solution`
    conserved: Callable[[Any], Conserved]
    # The parts to cut the next steps into, if that is known only at run time.
    splits: Callable[[Any], Int[Array, ""]] | None = None
    kept_steps: int = 0  # up to so many, a state for each takes less memory than blocks would


class Solver(eqx.Module):
    """The numerical choices for one equation."""

    grid: eqx.AbstractVar[Any]  # a VelocityGrid, a HalfRangeGrid or None
    dt: eqx.AbstractVar[float | None]
    reconstruction: eqx.AbstractVar[Reconstruction]
    order: eqx.AbstractVar[int]
    # What decides how fine its grids must be.
    is_viscous: ClassVar[bool] = True
    is_kinetic: ClassVar[bool] = False
    has_cut_off: ClassVar[bool] = False  # of the relative speed, by the size of the box

    def __check_init__(self) -> None:
        check_type(
            "reconstruction", self.reconstruction, Reconstruction, "Minmod, WENO or Unlimited"
        )
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}.")

    @property
    def courant_limit(self) -> float:
        """The largest accepted speed * dt / dx."""
        return self.reconstruction.courant_limits[int(self.order) - 1]

    @abc.abstractmethod
    def largest_step(self, mesh: Mesh) -> float:
        """The upper bound on the time step: `dt`, or a stable choice if that is None."""

    @abc.abstractmethod
    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        """Bind to a problem whose initial mass, momentum and energy are `start`."""

    def flags(self, problem: Flow) -> Flags:
        """The warnings that follow from this solver's settings, before any run."""
        return {}

    def stable_step(self, mesh: Mesh, speed: float) -> float:
        """A step with some room below the limit for signals of this speed."""
        return _SAFETY * self.courant_limit * mesh.spacing / speed


def optional_step(dt: float | None) -> float | None:
    """Convert a solver's `dt`."""
    return None if dt is None else fixed_number("dt", dt)
