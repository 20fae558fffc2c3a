"""Adding runs to a surrogate that exists, and making sure that they are of the same two models."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt32

from bifijax._shared.arrays import is_traced
from bifijax._shared.trees import Layout
from bifijax.sampling.agreement import Agreement, agreement
from bifijax.sampling.identity import LABEL, PARTS
from bifijax.sampling.sweep import Sweeper
from bifijax.surrogate.surrogate import Surrogate, check_surrogate

_SURPRISING = 10.0  # times the error estimate, by which a new run of the same model is not missed
_REMEDY = "Pass the models that it was fitted to, or fit afresh without start."


def origin_of(high: Sweeper) -> UInt32[Array, " 4"] | None:
    """The expensive model's signature as an array: its kind, and its hash in three parts."""
    if (found := high.signature) is None:
        return None
    return jnp.asarray(
        np.append(np.uint32(found.kind), np.frombuffer(bytes.fromhex(found.hash), "<u4"))
    )


class Start:
    """The surrogate that a fit starts from."""

    def __init__(self, surrogate: Any, candidates: Float[Array, "n dim"], rank: int) -> None:
        self.surrogate: Surrogate = check_surrogate(surrogate, "start")
        if is_traced((surrogate, candidates)):
            raise ValueError(
                "start is checked against the models' values, so it cannot work inside jit."
            )
        if surrogate.points is None:
            raise ValueError(
                "start does not know its runs' inputs. Give from_snapshots its points."
            )
        self.points: Float[Array, "runs dim"] = surrogate.points
        if self.points.shape[1] != candidates.shape[1]:
            raise ValueError(
                f"start is from another model: its z has length {self.points.shape[1]}, and the "
                f"candidates' has {candidates.shape[1]}."
            )
        if rank < surrogate.rank:
            raise ValueError(
                f"rank is {rank}, but start already has {surrogate.rank} runs. rank counts them "
                "too. For fewer, use start.truncate(rank)."
            )
        is_same = np.all(np.asarray(candidates)[:, None] == np.asarray(self.points), axis=2)
        # The candidates that have not been run, and each run's row among all, or -1 if it has none.
        self.unrun: Int[np.ndarray, " unrun"] = np.flatnonzero(~is_same.any(axis=1))
        self.rows: Int[np.ndarray, " runs"] = np.where(
            is_same.any(axis=0), is_same.argmax(axis=0), -1
        )

    def check_cheap(self, outputs: PyTree) -> None:
        """Refuse a cheap model whose `outputs` at the start's points are not the stored ones."""
        if difference := self.surrogate._cheap_difference(outputs, np.arange(len(self.points))):
            raise ValueError(f"start is from another cheap model: {difference}. {_REMEDY}")

    def check_layout(self, layout: Layout) -> None:
        """Refuse an expensive model with other fields."""
        own = self.surrogate._high_layout
        if (layout.names, layout.shapes) != (own.names, own.shapes):
            raise ValueError(
                f"start is from another expensive model: it has {own}, and high gives {layout}. {_REMEDY}"
            )

    def check_before_runs(self, high: Sweeper) -> None:
        """A program or a version decides. A program that reads otherwise may yet be the same."""
        stored, own = self.surrogate._origin, origin_of(high)
        if stored is not None and own is not None and np.array_equal(stored, own):
            return
        if stored is not None and own is not None and stored[0] == own[0] == LABEL:
            raise ValueError(f"start is from another version of the expensive model. {_REMEDY}")
        if high.runner.is_pure:
            self._run_again(high)

    def check_new_runs(
        self, high: Sweeper, cheap: Float[Array, "new low"], expensive: Float[Array, "new high"]
    ) -> None:
        """For a model that is not traced, whose runs are too dear to repeat without a reason.

        The reason is that its code is not known to be the same, and the start misses its new runs.
        """
        old, stored, own = self.surrogate, self.surrogate._origin, origin_of(high)
        is_known = stored is not None and own is not None
        if high.runner.is_pure or (is_known and np.array_equal(stored, own)):
            return
        layout = old._high_layout
        predicted = layout.flatten(old.reconstruct(old._low_layout.unflatten(cheap)))
        missed, sizes = (layout.norms(x).min(axis=0) for x in (predicted - expensive, expensive))
        expected = old._projection.errors + old._runs.round_off**0.5 * sizes
        if np.any(missed > jnp.minimum(_SURPRISING * expected, expected + sizes / 10)):
            self._run_again(high)
        elif is_known and stored[0] == own[0] == PARTS:  # type: ignore[index]
            warnings.warn(
                "The expensive model's code or settings have changed since start was fitted. Its "
                "new runs are in line with the old ones, which are kept unchecked. Give it a "
                "version, which decides.",
                stacklevel=5,
            )

    def _run_again(self, high: Sweeper) -> None:
        """Compare one run with the stored one. What noise or round-off can explain is let pass."""
        old, layout = self.surrogate, self.surrogate._high_layout
        fresh = high.run_one(np.asarray(self.points[0]))
        if isinstance(fresh, str):
            raise ValueError(
                f"start is from another expensive model: high fails at its first input ({fresh})"
            )
        stored = jax.tree.map(lambda leaf: np.asarray(leaf[:1]), old.high_snapshots)
        if agreement(stored, fresh) is not Agreement.DIFFERENT:
            return
        gaps = layout.norms(layout.flatten(fresh) - layout.flatten(stored))[0]
        sizes = layout.norms(old._runs.high).max(axis=0)
        slack = (
            old._runs.round_off**0.5 * sizes if high.runner.is_pure else 3 * old._projection.errors
        )
        if np.any(
            is_off := gaps
            > jnp.minimum(slack, sizes / 10) + 1e3 * old._runs.round_off * min(1, sizes.max())
        ):
            field = int(np.argmax(is_off))
            raise ValueError(
                f"start is from another expensive model: at its first input, high's "
                f"{layout.names[field]} differs from the stored run by {float(gaps[field]):.2g}. {_REMEDY}"
            )
