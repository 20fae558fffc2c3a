"""Derivatives of the steady state, by the implicit function theorem.

Where residual(f, z) = 0, a change dz moves the solution by the df that solves

    A df = b,    with A = d residual / d f and b = -(d residual / d z) dz.

With the `Preconditioner` P about the solution, P A is near minus the identity, as the iteration's
own matrix is. So the same mixing solves this and, for reverse mode, its adjoint:

    df <- df + P (A df - b),        y <- y + P^T (A^T y - c).

No iterate is kept, and a derivative takes about as many iterations as the solve. For a costly
collision term, A is applied at only some of them: see `lagging.py`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from bifijax._shared.arrays import is_traced, matmul
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations, Residual
from bifijax.solvers.steady.lagging import Lagged
from bifijax.solvers.steady.preconditioner import Preconditioner
from bifijax.velocity.spaces import Field

# JAX's implicit solves take square systems. So f stands as the `values` of a `Residual`, whose
# other entries are zero and are not read.
Linear = Callable[[Residual], Residual]


def as_root(equations: Equations, found: Field, goal: Goal) -> Field:
    """`found`, as a function of the problem. A derivative whose solve does not converge is NaN."""
    gas = _frozen(lambda: equations.gas_of(found))
    about = _frozen(lambda: Preconditioner.about(equations, found, gas, is_linear=True))
    local = gas.equilibrium
    collisions = _frozen(lambda: equations.model.linearised(local.gas))
    unknown = Residual(found, jnp.zeros(len(equations.totals)), equations.space.conserved(found))
    zero = jax.tree.map(jnp.zeros_like, unknown)

    def residual(x: Residual) -> Residual:
        return equations.residual(x.values)

    def rough_residual(x: Residual) -> Residual:
        own, space = equations.gas_of(f := x.values), equations.space
        departure = equations.colliding(f, own) - space.values(own.equilibrium)
        elastic = collisions.apply(collisions.frozen, space.translational(departure), local)
        return equations.residual(f, own, elastic=elastic)

    def precondition(residual: Residual) -> Residual:
        return zero._replace(values=about.change(equations, found, residual))

    def solve_linear(apply: Linear, right: Residual) -> Residual:
        rough = collisions and jax.linearize(rough_residual, unknown)[1]
        forward = _Solver(precondition, rough, equations.scales, goal)
        # y is an importance, times the quadrature weights. It counts where there are molecules.
        typical = jnp.sqrt(jnp.abs(found).mean(axis=-1, keepdims=True))
        scales = typical / equations.scales * (equations.volumes.mean() / equations.volumes)
        reverse = _Solver(
            _transpose(precondition, zero), rough and _transpose(rough, zero), scales, goal
        )
        return jax.lax.custom_linear_solve(apply, right, forward.solve, reverse.solve)

    return jax.lax.custom_root(residual, unknown, lambda _, x: x, solve_linear).values


class _Solver(NamedTuple):
    """For A, or for its transpose."""

    precondition: Linear
    rough: Linear | None  # a cheap stand-in for a costly matrix
    scales: Array
    goal: Goal

    def solve(self, exact: Linear, right: Residual) -> Residual:
        """The x for which exact(x) = right."""
        # In SI units the right side can have any size, and float32 could not hold its square.
        largest = functools.reduce(jnp.maximum, (jnp.max(jnp.abs(part)) for part in right))
        unit = jnp.where(largest > 0, largest, 1.0)
        right = jax.tree.map(lambda part: part / unit, right)
        zero = jax.tree.map(jnp.zeros_like, right)
        weights, unravel = ravel_pytree(zero._replace(values=zero.values + self.scales))

        def size_of(residual: Residual) -> Array:
            return norm(residual.values, self.scales)

        def evaluate(flat: Array, lagged: Lagged | None, _: Array) -> Change:
            x, rough = unravel(flat), self.rough
            if rough is not None and lagged is not None:
                lagged = lagged.moved_to(
                    x, lambda _, dx: rough(dx), lambda: (exact(x), ()), size_of
                )
            residual = jax.tree.map(jnp.subtract, lagged.value if lagged else exact(x), right)
            change = ravel_pytree(self.precondition(residual))[0]
            scaled = (image := flat + change) * weights
            size = jnp.sqrt(matmul(scaled, scaled))
            size = jnp.where(size > 0, size, 1.0)
            return Change(change, image, size, size, lagged, size_of(residual))

        start, lagged = jnp.zeros_like(weights), self.rough and Lagged.at_zero(zero, ())
        x, progress, _ = anderson(evaluate, start, weights, self.goal, Progress.start(), lagged)
        return unravel(x * jnp.where(progress.is_converged, unit, jnp.nan))


def _transpose(function: Linear, zero: Residual) -> Linear:
    """By `vjp`, since the hints of `_shared/fusion.py` are linear only in their derivatives."""
    transposed = jax.vjp(function, zero)[1]
    return lambda weights: transposed(weights)[0]


def _frozen(function: Callable[[], Any]) -> Any:
    """Call `function`, hiding from differentiation all that it reads."""
    traced, rest = eqx.partition(eqx.filter_closure_convert(function), is_traced)
    return eqx.combine(jax.lax.stop_gradient(traced), rest)()
