"""Following a costly function g(x) through an iteration, while evaluating it only now and then.

Between two evaluations, a cheap linear map K that is near its derivative carries the value on:

    g_k = g_(k-1) + K (x_k - x_(k-1)).

That is a defect correction. At an evaluation the value jumps, and so does the iteration's change:
by some `share` of the way travelled since the one before. From then on the change is in doubt by
that share of the further way, and the next evaluation is due when the doubt is as large as the
change. An iteration ends only when both are within its tolerance, so the answer is that of g
itself. Far from equilibrium the share is large, and g is evaluated at every step.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

_FIRST_SHARE = 0.05  # before any is measured
_LEAST_SHARE = 5e-3  # keeps one lucky measurement from ending the evaluations
_MOST_AGE = 6  # steps, lest an iteration wander on a poor K
_SMOOTH = 3.0  # how much more the preconditioner makes of a jump than of the rest of the residual
_DUE = 0.5  # of this step's change, since the next one will be smaller

_minus = functools.partial(jax.tree.map, jnp.subtract)


class Lagged(NamedTuple):
    """The value as it is now, and how far it can be trusted."""

    value: PyTree
    argument: PyTree
    frozen: Any  # what K is made of
    jump: Float[Array, ""]  # in the residual, if g was evaluated at this step
    share: Float[Array, ""]
    travelled: Float[Array, ""]  # the sum of the iteration's changes since the last evaluation
    age: Int[Array, ""]  # steps since then
    follows_last: Bool[Array, ""]  # whether this step's value and the last are of one function
    is_due: Bool[Array, ""]

    @classmethod
    def at_zero(cls, like: PyTree, frozen: Any) -> "Lagged":
        """For an iteration that starts where x and g(x) are both zero."""
        zeros, zero, no = jax.tree.map(jnp.zeros_like, like), jnp.zeros(()), jnp.zeros((), bool)
        return cls(zeros, zeros, frozen, zero, zero + _FIRST_SHARE, zero, jnp.int32(-1), no, no)

    def moved_to(
        self,
        argument: PyTree,
        linear: Callable[[Any, PyTree], PyTree],
        exact: Callable[[], tuple[PyTree, Any]],
        size: Callable[[PyTree], Array],
    ) -> "Lagged":
        """At the next x.

        Args:
            linear: (what K is made of, a change of x) -> that of g.
            exact: () -> g here, and what K is made of.
            size: a change of g -> the size of what it adds to the residual.
        """

        def evaluate(guess: Lagged) -> Lagged:
            value, frozen = exact()
            found = guess._replace(
                value=value, frozen=frozen, jump=size(_minus(value, guess.value))
            )
            age, no = jnp.zeros_like(guess.age), jnp.zeros((), bool)
            return found._replace(age=age, follows_last=guess.age == 1, is_due=no)

        increment = linear(self.frozen, _minus(argument, self.argument))
        guess = self._replace(value=jax.tree.map(jnp.add, self.value, increment), argument=argument)
        guess = guess._replace(age=self.age + 1, follows_last=jnp.ones((), bool))
        # A loop that turns once or not at all. Unlike `cond`, it copies nothing when it does not.
        return jax.lax.while_loop(lambda lagged: lagged.is_due, evaluate, guess)

    def after(self, residual: Array, change: Array, enough: Array) -> tuple["Lagged", Array]:
        """Take in the sizes of this step's residual and change, and give the change's doubt.

        A change that is small `enough` would end the iteration.
        """
        is_exact = self.age == 0
        measured = jnp.fmin(_SMOOTH * self.jump / residual, 1.0) * change / self.travelled
        is_known = is_exact & (self.travelled > 0)
        share = jnp.where(is_known, jnp.clip(measured, _LEAST_SHARE, 1.0), self.share)
        travelled = jnp.where(is_exact, 0.0, self.travelled)
        is_due = share * (travelled + change) > jnp.maximum(_DUE * change, enough)
        is_due |= self.age >= _MOST_AGE
        later = self._replace(share=share, travelled=travelled + change, is_due=is_due)
        return later, share * travelled
