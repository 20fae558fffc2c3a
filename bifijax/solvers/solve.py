"""Running a solver on a problem."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax._shared.errors import RunError
from bifijax.gas.initial import Distribution
from bifijax.gas.moments import Moments, primitives
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import Solver
from bifijax.solvers.status import Status, first_failure, fits_box, input_checks
from bifijax.solvers.transient.stepping import march, schedule
from bifijax.velocity.initial import initial_conserved, quadrature_grid


class Solution(eqx.Module):
    """The gas at the final time. With `save_at`, each field gains a leading axis of times.

    After a failure every field but `times` and `status` is NaN.

    Attributes:
        times: when the fields hold.
        status: a `Status` as an integer; zero is success.
        moments: density, velocity and temperature.
        distribution: f as (cells, v_x, v_y[, v_z]). `Shakhov` gives its integral over the
            transverse velocities, (cells, v_x). This and the rest are None for fluid solvers.
        stress: the pressure tensor less its isotropic part, (cells, dim, dim).
        heat_flux: (cells, dim).
        negative_mass: the share of the mass at which f is negative. It is never clipped.
    """

    times: Float[Array, "..."]
    status: Int[Array, "..."]
    moments: Moments
    distribution: Float[Array, "..."] | None = None
    stress: Float[Array, "..."] | None = None
    heat_flux: Float[Array, "..."] | None = None
    negative_mass: Float[Array, "..."] | None = None

    @property
    def message(self) -> str:
        """How a single run ended, with the remedy if it failed."""
        return Status(int(self.status)).message


def solve(
    problem: Problem,
    solver: Solver,
    save_at: Sequence[float] | ArrayLike | None = None,
    throw: bool = True,
) -> Solution:
    """Evolve `problem` with `solver`.

    Args:
        save_at: increasing times in [0, t_final] at which to report, in place of t_final.
        throw: whether a failed run raises `RunError`. Under `jit` or `vmap` it cannot, and
            the failure shows in `status` and as NaN.
    """
    check_type("problem", problem, Problem)
    check_solver(solver)
    solution = _compiled(problem, solver, _output_times(save_at, problem.t_final))
    if throw:
        raise_on_failure(solution.status)
    return solution


def integrate(problem: Problem, solver: Solver, times: tuple[float, ...] | None) -> Solution:
    """`solve` without its checks of arguments, its compilation or its exception."""
    dim = problem.velocity_dim
    plan = schedule(times or (problem.t_final,), solver.largest_step(problem.mesh))
    start = initial_conserved(
        problem.initial, problem.mesh, solver.grid, dim, problem.moving_axes()
    )
    gas = primitives(start, dim)
    checks = input_checks(problem, gas, solver.grid)
    for part in problem.initial.parts():
        if isinstance(part, Distribution):
            checks.append(fits_box(gas, quadrature_grid(part, solver.grid)))
    scheme = solver.scheme(problem, start)
    states, status = march(scheme, plan, first_failure(checks))
    # Multiplying, rather than selecting, makes the derivatives of a failed run NaN too.
    factor = jnp.where(status == Status.OK, 1.0, jnp.nan)
    fields = jax.tree.map(
        lambda leaf: factor * (leaf if times else leaf[0]), jax.vmap(scheme.observe)(states)
    )
    return Solution(jnp.asarray(times or problem.t_final), status, **fields)


_compiled = eqx.filter_jit(integrate)


def check_solver(solver: Solver) -> Solver:
    """Return `solver` if it is one."""
    return check_type("solver", solver, Solver, "Boltzmann, Shakhov, Euler or NavierStokes")


def raise_on_failure(status: Int[Array, ""]) -> None:
    """Raise if the run is known to have failed."""
    if not is_traced(status) and int(status) != Status.OK:
        raise RunError(Status(int(status)).message)


def _output_times(
    save_at: Sequence[float] | ArrayLike | None, t_final: float
) -> tuple[float, ...] | None:
    if save_at is None:
        return None
    if is_traced(save_at):
        raise ValueError("save_at sets the steps, so it cannot be traced. Use a list or NumPy.")
    values = np.atleast_1d(np.asarray(save_at))
    times = np.array([fixed_number("Each time in save_at", t, positive=False) for t in values])
    if (
        not times.size
        or times[0] < 0
        or times[-1] > t_final * (1 + 1e-6)
        or np.any(np.diff(times) <= 0)
    ):
        raise ValueError(f"save_at must be increasing times between 0 and t_final = {t_final:g}.")
    return tuple(np.minimum(times, t_final).tolist())
