"""Derivatives of the steady state, by the implicit function theorem.

Where residual(f, z) = 0, a change dz moves the solution by the df that solves

    P (d residual / d f) df = -P (d residual / d z) dz.

That holds for any constant P. With the `Preconditioner` about the solution, the matrix is near
minus the identity, as the iteration's own is, so the same mixing solves it and its transpose. No
iterate is kept, and a derivative takes about as many iterations as the solve. None of this is
traced until a derivative is asked for.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.arrays import is_traced
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.preconditioner import Preconditioner
from bifijax.velocity.spaces import Field

Linear = Callable[[Field], Field]


def as_root(equations: Equations, found: Field, goal: Goal) -> Field:
    """`found`, as a function of the problem. A derivative whose solve does not converge is NaN."""
    about = _frozen(lambda: Preconditioner.about(equations, found))

    def change(f: Field) -> Field:
        return _frozen(lambda r: about.change(equations, found, r), equations.residual(f))

    def solve_linear(apply: Linear, right: Field) -> Field:
        forward = functools.partial(_solve, scales=equations.scales, goal=goal)
        reverse = functools.partial(_solve, scales=1 / equations.scales, goal=goal)
        return jax.lax.custom_linear_solve(apply, right, forward, reverse)

    return jax.lax.custom_root(change, found, lambda _, f: f, solve_linear)


def _solve(apply: Linear, right: Field, scales: Array, goal: Goal) -> Field:
    """The x for which apply(x) = right."""
    # In SI units the right side can have any size, and float32 could not hold its square.
    largest = jnp.max(jnp.abs(right))
    unit = jnp.where(largest > 0, largest, 1.0)
    right = right / unit

    def evaluate(x: Field) -> Change:
        size, change = jnp.where(largest > 0, norm(x, scales), 1.0), apply(x) - right
        return Change(change, x + change, size, size)

    x, progress = anderson(evaluate, -right, scales, goal, Progress.start())
    return x * jnp.where(progress.is_converged, unit, jnp.nan)


def _frozen(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function`, hiding from differentiation all that it reads besides its arguments."""
    traced, rest = eqx.partition(eqx.filter_closure_convert(function, *arguments), is_traced)
    return eqx.combine(jax.lax.stop_gradient(traced), rest)(*arguments)
