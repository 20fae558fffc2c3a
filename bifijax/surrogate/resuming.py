"""Adding runs to a surrogate that exists, and making sure that they are of the same two models."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt32

from bifijax._shared.arrays import is_traced
from bifijax._shared.fields import without_later_fields
from bifijax._shared.trees import Layout
from bifijax.sampling.batches import Indices
from bifijax.sampling.store.identity import LABEL, PARTS
from bifijax.sampling.sweep import Options, Sweeper
from bifijax.surrogate.surrogate import Surrogate, check_surrogate, parts_of

_SURPRISING = 10.0  # times the error estimate, by which a new run of the same model is not missed
_MANY_OUTSIDE, _FAR = 0.05, 10.0  # a share of the candidates, and a ratio of distances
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
        self.parts = parts_of(surrogate)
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

    def is_unlike(self, candidates: Float[Array, "n dim"], reach: Float[Array, ""] | None) -> bool:
        """Whether the start's error estimate says little of these candidates.

        That is if many lie outside its range, or their `reach` from its runs is far above its own.
        """
        runs, zs = self.parts.runs, np.asarray(candidates)
        if runs.bounds is not None:
            lower, upper = np.asarray(runs.bounds)
        else:
            lower, upper = np.min(self.points, axis=0), np.max(self.points, axis=0)
            lower, upper = lower - (upper - lower) / 2, upper + (upper - lower) / 2
        if np.mean((zs < lower) | (zs > upper), axis=0).max() > _MANY_OUTSIDE:
            return True
        if reach is None or runs.reach is None:
            return False
        return bool(reach > _FAR * jnp.maximum(runs.reach[-1], runs.round_off**0.5 * runs.reach[0]))

    def check_cheap(self, low: Callable[..., PyTree], outputs: PyTree) -> None:
        """Refuse a cheap model whose `outputs` at the start's points are not the stored ones."""
        rows = np.arange(len(self.points))
        if difference := cheap_difference(self.surrogate, low, outputs, rows):
            raise ValueError(f"start is from another cheap model: {difference}. {_REMEDY}")

    def check_layout(self, layout: Layout) -> None:
        """Refuse an expensive model with other fields."""
        own = self.parts.high_layout
        if (layout.names, layout.shapes) != (own.names, own.shapes):
            raise ValueError(
                f"start is from another expensive model: it has {own}, and high gives {layout}. "
                + _REMEDY
            )

    def check_before_runs(self, high: Sweeper) -> None:
        """A program or a version decides. A program that reads otherwise may yet be the same."""
        is_same, kind = self._compare(high)
        if not is_same and kind == LABEL:
            raise ValueError(f"start is from another version of the expensive model. {_REMEDY}")
        if not is_same and high.runner.is_pure:
            self._run_again(high)

    def check_new_runs(
        self,
        high: Sweeper,
        points: Float[Array, "new dim"],
        cheap: Float[Array, "new low"],
        expensive: Float[Array, "new high"],
    ) -> None:
        """For a model that is not traced, whose runs are too dear to repeat without a reason.

        The reason is that its code is not known to be the same, and the start misses its new runs.
        """
        old, (is_same, kind) = self.surrogate, self._compare(high)
        if is_same or high.runner.is_pure:
            return
        layout = self.parts.high_layout
        predicted = layout.flatten(old.reconstruct(self.parts.low_layout.unflatten(cheap), points))
        missed = layout.norms(predicted - expensive).min(axis=0)
        expected = self.parts.errors + self._round_off()
        tenth = layout.norms(expensive).max(axis=0) / 10
        if np.any(missed > jnp.minimum(_SURPRISING * expected, 2 * expected + tenth)):
            self._run_again(high)
        elif kind == PARTS:
            warnings.warn(
                "The expensive model's code or settings have changed since start was fitted. Its "
                "new runs are in line with the old ones, which are kept unchecked. Give it a "
                "version, which decides.",
                stacklevel=5,
            )

    def _compare(self, high: Sweeper) -> tuple[bool, int | None]:
        """Whether the two signatures are equal, and their kind if that is the same."""
        stored, own = self.parts.origin, origin_of(high)
        if stored is None or own is None or stored[0] != own[0]:
            return False, None
        return bool(np.array_equal(stored, own)), int(own[0])

    def _run_again(self, high: Sweeper) -> None:
        """Compare one run with the stored one. A model that is not traced may be noisy."""
        layout = self.parts.high_layout
        fresh = high.run_one(np.asarray(self.points[0]))
        if isinstance(fresh, str):
            raise ValueError(f"high fails at the first input of start: {fresh}")
        self.check_layout(Layout.of(fresh, 1))
        gaps = layout.norms(layout.flatten(fresh)[0] - self.parts.runs.high[0])
        noise = 0 if high.runner.is_pure else 2 * self.parts.errors
        is_off = gaps > self._round_off() + noise
        if np.any(is_off) and high.runner.is_pure:
            is_off &= gaps > _slack(high, layout, self.points[0], layout.flatten(fresh)[0])
        if np.any(is_off):
            field = int(np.argmax(is_off))
            raise ValueError(
                "start is from another expensive model: at its first input, high's "
                f"{layout.names[field]} is {float(gaps[field]):.2g} from the stored run. {_REMEDY}"
            )

    def _round_off(self) -> Float[Array, " fields"]:
        """Half of each field's digits. A field that is round-off alone has that of the others."""
        runs = self.parts.runs
        sizes, eps = self.parts.high_layout.norms(runs.high).max(axis=0), runs.round_off
        is_noise = self.parts.errors > 0.3 * sizes
        return jnp.sqrt(eps) * jnp.where(
            is_noise, jnp.maximum(sizes, jnp.minimum(sizes.max(), 1)), sizes
        )


def cheap_difference(
    surrogate: Surrogate, low: Callable[..., PyTree], outputs: PyTree, rows: Indices
) -> str | None:
    """How the `outputs` of `low` at these of the `points` are not the snapshots, if so."""
    runs, layout = parts_of(surrogate).runs, parts_of(surrogate).low_layout
    outputs = without_later_fields(outputs, len(layout.shapes))
    found = Layout.of(outputs, 1)
    if (found.names, found.shapes) != (layout.names, layout.shapes):
        return f"it gives {found}, but the snapshots are {layout}"
    size = layout.norms(jnp.abs(runs.low).max(axis=0))
    flat = layout.flatten(outputs)
    gap = layout.norms(flat - runs.low[rows])
    # Round-off grows over a run, and in a field that is nearly zero it is that of the others.
    # The weights say how the fields' units compare.
    scales = layout.by_field(jnp.max, runs.scales)
    others = jnp.minimum(jnp.max(size * scales) / scales, size.max())
    is_close = np.asarray(gap <= runs.round_off**0.6 * size + 1e3 * runs.round_off * others)
    if is_close.all():
        return None
    assert runs.points is not None
    cheap = Sweeper(low, runs.points.shape[1:], Options(), is_cheap=True)
    for i in np.flatnonzero(~is_close.all(axis=1)):
        slack = _slack(cheap, layout, runs.points[rows[i]], flat[i])
        if not np.all(is_close[i] | (gap[i] <= slack)):
            largest = float(gap.max())
            return f"at a stored input it differs from the stored snapshot by {largest:.2g}"
    return None


def _slack(
    model: Sweeper, layout: Layout, z: Float[Array, " dim"], flat: Float[Array, " values"]
) -> Float[Array, " fields"] | float:
    """How far the tolerance of an iteration in the model lets its output, `flat` at z, move."""
    if isinstance(moved := model.run_one(np.asarray(z), is_shifted=True), str):
        return 0.0
    return layout.norms(layout.flatten(without_later_fields(moved, len(layout.shapes)))[0] - flat)
