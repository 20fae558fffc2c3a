"""The solver of the Boltzmann equation."""

from __future__ import annotations

from typing import ClassVar

from bifijax._shared.cautions import Flags
from bifijax._shared.fields import later_field
from bifijax.gas.flow import Flow
from bifijax.gas.moments import Conserved
from bifijax.gas.problem import Problem
from bifijax.gas.shapes.metric import radial_axis
from bifijax.solvers.base import Scheme
from bifijax.solvers.kinetic import KineticSolver
from bifijax.velocity.boltzmann import BoltzmannModel
from bifijax.velocity.collisions import check_modes, checked_compress, compression_flags, even_modes
from bifijax.velocity.full import FullSpace
from bifijax.velocity.grids import HalfRangeGrid
from bifijax.velocity.round.space import RoundSpace
from bifijax.velocity.spectral.carleman import Detail

# The matrix products of a step take about ten times the memory of its state.
_KEPT_STEPS = 144


class Boltzmann(KineticSolver):
    """The Boltzmann equation, with the fast spectral operator of Mouhot and Pareschi (2006).

    A `SteadyProblem` needs no argument. A `Problem` needs a `VelocityGrid`. `resolve` chooses
    `grid`, `modes` and `compress` for a tolerance. No argument may depend on z.

    Args:
        grid: the velocities: a `VelocityGrid` if transient, and a `HalfRangeGrid` if steady. None
            is an accurate `HalfRangeGrid`.
        dt: an upper bound on the time step, in the solver's unit, or None for a stable one. The
            stability limit does not depend on the Knudsen number.
        reconstruction: if transient, `Minmod()`, `WENO()` or `Unlimited()`.
        order: of a transient run's steps: 1 or 2.
        tolerance: a steady iteration stops when it changes f by less than this share of its
            departure from a uniform equilibrium, or when only round-off is left.
        max_iterations: of a steady solve, and of the linear solve for each derivative.
        modes: the collision operator's Fourier modes on each axis: an even number, and if transient
            at most the nodes. Collisions smooth f, so they need fewer than transport does. None is
            all that the grid can use.
        compress: whether to shorten the operator's sum to what the modes can use. It is meant for
            exponents from 0 to 1, as real gases have, and leaves a kernel with an `angular` whole.

    Raises:
        ValueError: if an argument is out of range. At the solve, also if the grid is of the wrong
            kind or `dt` is beyond the stability limit.

    Example:
        >>> steady = bj.Boltzmann()
        >>> transient = bj.Boltzmann(bj.VelocityGrid(24, 7.0), reconstruction=bj.WENO(), order=2)
    """

    modes: int | None = later_field(None, static=True, kw_only=True, converter=even_modes)
    compress: bool = later_field(False, static=True, kw_only=True, converter=checked_compress)
    has_cut_off: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_modes(self.modes, self.grid)

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        return super().scheme(problem, start)._replace(kept_steps=_KEPT_STEPS)

    def flags(self, problem: Flow) -> Flags:
        return compression_flags(problem.kernel, self.compress)

    def space(self, problem: Flow) -> FullSpace | RoundSpace:
        if (radial := radial_axis(problem.mesh)) is not None:
            assert isinstance(self.grid, HalfRangeGrid)
            return RoundSpace(self.grid, radial, is_full=True)
        is_plane = len(problem.mesh.shape) > 1
        return FullSpace(self.grid, problem.velocity_dim, problem.moving_axes(), is_plane)

    def collisions(self, problem: Flow, cells: int) -> BoltzmannModel:
        detail = Detail(self.modes, self.compress)
        return BoltzmannModel(self.space(problem), self.grid, problem.kernel, cells, detail)
