"""The cheap half of a fit: sweep the cheap model, and pick where to run the expensive one."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from bifijax._shared.arrays import is_traced
from bifijax.sampling.sweep import Options, run_cheap
from bifijax.surrogate.informed.survey import for_picking, survey_of
from bifijax.surrogate.methods import Runs
from bifijax.surrogate.projection import DEPENDENT
from bifijax.surrogate.resuming import Start
from bifijax.surrogate.selection import Selection, check_rank, greedy
from bifijax.surrogate.snapshots import round_off, snapshot_matrix
from bifijax.surrogate.weights import Weights, column_scales, default_scales, have_a_size

_SPARE_RUNS = 2  # beyond the cheap outputs' span, which change no answer but show the error


class Plan:
    """The picks in order. Those of a start come first.

    Attributes:
        layout: of the cheap output.
        rows, points, cheap: each pick's row of the candidates, its input and its cheap snapshot.
        survey: of the candidates, if the method `sees_z`.
        has_moved: whether the candidates are unlike those that a start was fitted to.
    """

    def __init__(
        self,
        low: Callable[..., PyTree],
        candidates: Float[Array, "n dim"],
        rank: int,
        weights: Weights,
        start: Start | None,
        options: Options,
        sees_z: bool,
    ) -> None:
        count, kept = len(candidates), 0 if start is None else len(start.points)
        check_rank(rank, count if start is None else kept + len(start.unrun))
        zs = candidates if start is None else jnp.concatenate([candidates, start.points])
        outputs = run_cheap(low, zs, options)
        self.low, self._eps, self._bounds = low, round_off(outputs), _bounds(candidates)
        self.layout, cheap = snapshot_matrix("The cheap model's output", outputs)
        labels = jnp.arange(count)
        self.survey = survey_of(candidates, cheap[:count], True) if sees_z else None
        if start is not None:
            start.check_cheap(low, jax.tree.map(lambda leaf: leaf[count:], outputs))
            order = np.append(count + np.arange(kept), start.unrun)
            zs, cheap, labels = zs[order], cheap[order], jnp.append(start.rows, start.unrun)
            self._include(start.parts.runs)
        self._zs, self._every_cheap = zs, cheap

        if weights is not None:
            self._scales = column_scales(weights, self.layout, cheap)
        elif start is not None:
            self._scales = start.parts.runs.scales
        else:
            self._scales = default_scales(self.layout, cheap, candidates)
        scaled = cheap * self._scales
        picks = greedy(for_picking(scaled, self.survey, zs) if sees_z else scaled, rank, kept)
        # A distance compares with the start's only if it is measured alike.
        is_alike = start is not None and weights is None and not (sees_z or start.parts.survey)
        reach = picks.remaining[kept - 1, 1] if is_alike else None
        self.has_moved = start is not None and start.is_unlike(candidates, reach)
        if not is_traced(picks):
            spare = rank if sees_z else _SPARE_RUNS + self.has_moved
            picks = _useful(picks, zs, float(self._eps), kept, spare)
        self.rows, self.points, self.cheap = (x[picks.indices] for x in (labels, zs, cheap))
        self._reach = picks.remaining[:, 1]

    def runs(self, expensive: Float[Array, "rank high"]) -> Runs:
        """With the expensive model's outputs at the picks."""
        known = self.rows, self.points, self._reach, self._bounds
        return Runs(self.cheap, expensive, self._scales, self._eps, *known)

    def sizeless(self) -> list[str]:
        """The fields that are round-off alone, such as the velocity of a gas at rest."""
        sized = np.asarray(have_a_size(self.layout, self._every_cheap, self._zs))
        is_zero = ~np.asarray(self.layout.norms(self._every_cheap)).any(axis=0)
        # A field that the cheap model leaves at exactly zero may be real in the expensive one.
        return [name for name, is_noise in zip(self.layout.names, ~sized & ~is_zero) if is_noise]

    def _include(self, earlier: Runs) -> None:
        """Cover what the start covered, and trust no more digits than it has."""
        self._eps = jnp.maximum(self._eps, earlier.round_off)
        covered = earlier.points if earlier.bounds is None else earlier.bounds
        both = jnp.concatenate([self._bounds, jnp.asarray(covered)])
        self._bounds = jnp.stack([both.min(axis=0), both.max(axis=0)])


def _useful(picks: Selection, zs: Array, eps: float, kept: int, spare: int) -> Selection:
    """The first `kept` picks, those that add to the span, and `spare` more at new inputs."""
    distances = np.asarray(picks.distances)
    adds = np.flatnonzero(distances > DEPENDENT * eps * distances.max())
    count = 1 + int(adds.max(initial=0))
    if count == len(distances):
        return picks
    points = np.asarray(jax.lax.stop_gradient(zs)[picks.indices])
    firsts = np.sort(np.unique(points, axis=0, return_index=True)[1])
    later = firsts[firsts >= (max(count, kept) if spare > _SPARE_RUNS else count)]
    useful = np.union1d(np.arange(max(count, kept)), later[:spare])
    return jax.tree.map(lambda leaf: leaf[useful], picks)


def _bounds(candidates: Float[Array, "n dim"]) -> Float[Array, "2 dim"]:
    """The candidates' range, widened by the gap that a sample of this size leaves at its ends."""
    least, most = candidates.min(axis=0), candidates.max(axis=0)
    margin = (most - least) * min(0.25, max(0.01, 8 / len(candidates)))
    return jnp.stack([least - margin, most + margin])
