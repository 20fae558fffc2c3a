"""Derivatives of the steady state, by the implicit function theorem.

Where change(f, z) = 0, df/dz solves (d change / d f) df = -(d change / d z). The matrix is near
minus the identity, as the iteration's own is, so the same mixing solves it and its transpose.
No iterate is kept, and a derivative takes about as many iterations as the solve.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax.gas.moments import Primitives
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.iteration import iterate
from bifijax.velocity.spaces import Field

Linear = Callable[[Field], Field]


def steady_state(
    equations: Equations, guess: Primitives, goal: Goal, progress: Progress
) -> tuple[Field, Progress]:
    """`iterate`, with derivatives in both modes. One whose solve does not converge is NaN."""

    def search() -> tuple:
        f, reached = iterate(equations, guess, goal, progress)
        return f, reached, equations.linearise(f, jnp.ones(()))  # compiled only for a derivative

    found, reached, about = _as_constant(search)

    def change(f: Field) -> Field:
        return equations.change(about, f, equations.equilibrium(f))

    fixed_goal = goal._replace(round_off=jax.lax.stop_gradient(goal.round_off))
    root = _Root(
        eqx.filter_closure_convert(change, found), found, equations.entry_scales(), fixed_goal
    )
    return _value(root), reached


class _Root(NamedTuple):
    """A function, and the place where it is zero."""

    change: Callable[[Field], Field]
    found: Field
    scales: Array
    goal: Goal

    def differentiable(self) -> Field:
        """`found`, as a function of all that `change` reads."""

        def solve_linear(apply: Linear, right: Field) -> Field:
            forward = functools.partial(_solve, scales=self.scales, goal=self.goal)
            reverse = functools.partial(_solve, scales=1 / self.scales, goal=self.goal)
            return jax.lax.custom_linear_solve(apply, right, forward, reverse)

        return jax.lax.custom_root(
            lambda f: self.change(f), self.found, lambda _, f: f, solve_linear
        )


@eqx.filter_custom_jvp
def _value(root: _Root) -> Field:
    """`custom_root` would trace its linear solves at once, which doubles the time of tracing."""
    return root.found


@_value.def_jvp
def _(primals: tuple[_Root], tangents: tuple[_Root]) -> tuple[Field, Field]:
    return eqx.filter_jvp(_Root.differentiable, primals, tangents)


def _solve(apply: Linear, right: Field, scales: Array, goal: Goal) -> Field:
    """The x for which apply(x) = right."""
    # In SI units the right side can have any size, and float32 could not hold its square.
    largest = jnp.max(jnp.abs(right))
    unit = jnp.where(largest > 0, largest, 1.0)
    right = right / unit

    def evaluate(x: Field) -> Change:
        size = jnp.where(largest > 0, norm(x, scales), 1.0)
        return Change(apply(x) - right, size, size)

    x, progress = anderson(evaluate, -right, scales, goal, Progress.start())
    return x * jnp.where(progress.is_converged, unit, jnp.nan)


def _as_constant(compute: Callable[[], tuple]) -> tuple:
    """Call `compute`, hiding from differentiation all the values that it reads."""
    arrays, rest = eqx.partition(eqx.filter_closure_convert(compute), eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)()
