"""How far a model's output may move when an iteration in it stops at another point.

Two releases of an iterative solver agree only to its tolerance. What that leaves of a user's output
depends on the output: a small difference of large loads keeps fewer digits than a temperature. So
it is measured. Within `shifted_results(True)`, a solver moves each value that it returns by as much
as it may be off. A stored run that is no further from a fresh one than the shifted run is comes
from the same model.
"""

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

shifted_results = jax.make_user_context(default_value=False)  # a part of what `jit` compiles for


def shifted(tree: PyTree, size: Float[Array, ""]) -> PyTree:
    """Move each value by about `size`, with signs that do not cancel in a sum or a difference."""
    generator = np.random.default_rng(0)

    def move(leaf: Array) -> Array:
        signs = generator.choice([-1.0, 1.0], leaf.shape)
        return leaf + size * (signs * generator.uniform(1.0, 2.0, leaf.shape)).astype(leaf.dtype)

    return jax.tree.map(move, tree)
