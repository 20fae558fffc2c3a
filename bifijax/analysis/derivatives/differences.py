"""Central differences, with steps that suit each input's scale and each output's digits.

A solver's output may be printed with seven digits, held in float32 or carry noise. A step that is
too small then sees only that, and one that is too large sees curvature. So the first rows are
differenced over a ladder of steps, and each value gets the rung with the least error,

    error = noise / step + truncation,

where both terms come from how the differences of neighbouring rungs disagree.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bifijax._shared.arrays import precision, short_list
from bifijax.analysis.scales import LocalScales
from bifijax.analysis.study import Flat, Study, field_maxima, ratio
from bifijax.sampling.batches import Rows

_WIDEST = 0.3  # step, in the input's scale
_RUNG = 9.3  # the ratio of two steps: not a whole number, so rounded outputs seldom agree by chance
_TRIAL_ROWS = 2
_ROUGH = 0.05  # a relative error that gets a warning


class _Trial(NamedTuple):
    """The differences of one step, or of each rung along a first axis."""

    slopes: Flat
    change: Flat  # the farthest that the value moved
    bend: Flat  # half the second difference, which at a small step is noise


class Differences:
    """Derivatives of a study's model along one input at a time."""

    def __init__(self, study: Study) -> None:
        self._study, self._scales = study, LocalScales(study.inputs)
        least = study.eps ** (1 / 3)  # the best step for an output with all its digits
        count = round(np.log(_WIDEST / least) / np.log(_RUNG))
        self._ladder = np.append(least * _RUNG ** np.arange(count), _WIDEST)
        self._rungs: dict[int, Int[np.ndarray, " values"]] = {}
        self._rough: set[int] = set()  # inputs with a derivative that no step settles
        self._still: set[int] = set()  # inputs with which no step has moved any value

    def __call__(self, zs: Rows, values: Flat, i: int) -> Flat:
        """The derivative along input `i`, given the model's `values` at `zs`."""
        known: dict[int, Flat] = {}
        if i not in self._rungs or i in self._still:
            known = self._choose_rungs(zs[:_TRIAL_ROWS], values[:_TRIAL_ROWS], i)
        slopes = np.zeros(values.shape)
        for rung in np.unique(self._rungs[i]).tolist():
            done = known.get(rung, slopes[:0])
            if (start := len(done)) < len(zs):
                done = np.vstack([done, self._central(zs[start:], values[start:], i, rung).slopes])
            slopes = np.where(self._rungs[i] == rung, done, slopes)
        if np.isnan(slopes).any():
            row = np.flatnonzero(np.isnan(slopes).any(axis=1))[0]
            raise ValueError(
                f"There is no derivative in {self._study.inputs.names[i]} at z = "
                f"[{short_list(f'{v:.4g}' for v in zs[row])}]: the model fails on both sides of it."
            )
        return slopes

    def is_sloped(self, zs: Rows, values: Flat, i: int) -> Bool[np.ndarray, " values"]:
        """Where the two least steps agree on a derivative that is not zero."""
        rows = zs[:_TRIAL_ROWS], values[:_TRIAL_ROWS]
        (first, change, _), (second, _, _) = (self._central(*rows, i, rung) for rung in (0, 1))
        agree = np.abs(first - second) < 0.1 * np.abs(second)
        return np.any(agree & (change > 16 * self._round_off(rows[1])), axis=0)

    def warn(self, unused: Sequence[str], stacklevel: int = 3) -> None:
        """Name the inputs whose derivative is in doubt."""
        names, is_fixed = self._study.inputs.names, self._study.inputs.is_fixed
        suspects = self._rough | {i for i in self._still if not is_fixed[i]}
        doubtful = [names[i] for i in sorted(suspects) if names[i] not in unused]
        if doubtful:
            warnings.warn(
                f"No step of the differences settles the derivative in {short_list(doubtful)} to "
                f"{_ROUGH:.0%}. The output has too few digits or too much noise, or it is flat or "
                "has a kink there. Print more digits, or use sobol_indices.",
                stacklevel=stacklevel,
            )

    def _choose_rungs(self, zs: Rows, values: Flat, i: int) -> dict[int, Flat]:
        """Set the rung of each value, and return the differences that were made on the way."""
        top, layout = len(self._ladder) - 1, self._study.layout
        steps = self._ladder[:, None, None] * self._scales(zs)[:, [i]]
        tried = {rung: self._central(zs, values, i, rung) for rung in sorted({0, 1, top})}
        # What the value changes by over its scale, which errors are measured against.
        change = np.fmax.reduce([trial.change for trial in tried.values()])
        size = np.fmax(change / steps[top], np.abs(tried[0].slopes))
        moves = change > 256 * self._round_off(values)
        enough = self._study.eps**0.25
        gap = np.abs(tried[0].slopes - tried[1].slopes)
        is_smooth = (gap <= enough * size) & (tried[0].change > 0)
        self._rungs[i] = np.zeros(values.shape[1], int)
        (self._still.discard if moves.any() else self._still.add)(i)
        if np.any(moves & ~is_smooth):
            tried |= {rung: self._central(zs, values, i, rung) for rung in range(2, top)}
            ladder = _Trial(*np.array([tried[rung] for rung in range(top + 1)]).swapaxes(0, 1))
            errors = np.where(moves, _errors(ladder, steps), 0.0)
            best = np.take_along_axis(ladder.slopes, errors.argmin(axis=0)[None], axis=0)[0]
            size = np.where(is_smooth, size, np.fmax(change / steps[top], np.abs(best)))
            relative = ratio(errors, size).max(axis=1)
            suits = relative <= np.maximum(1.5 * relative.min(axis=0), enough)
            suits[:, np.all(is_smooth, axis=0)] = np.arange(top + 1)[:, None] == 0
            self._rungs[i] = _fewest(suits)
            left = np.take_along_axis(errors, self._rungs[i][None, None], axis=0)[0]
            if np.any(left > _ROUGH * field_maxima(layout, np.nan_to_num(size))):
                self._rough.add(i)
        return {rung: trial.slopes for rung, trial in tried.items()}

    def _central(self, zs: Rows, values: Flat, i: int, rung: int) -> _Trial:
        """One step. It is one-sided at the edge of the support, or if the model fails on a side."""
        z, (lower, upper) = zs[:, i], self._study.inputs.support[:, i]
        if lower == upper:  # a fixed input, whose derivative has been asked for
            lower, upper = -np.inf, np.inf
        grain = np.spacing(np.abs(z).astype(precision())) * 4 * 2**rung
        step = np.maximum(self._ladder[rung] * self._scales(zs)[:, i], grain)
        ends = np.array([z - step, z + step])
        ends = np.where((z < lower) | (z > upper), ends, np.clip(ends, lower, upper))
        moved = np.array([zs, zs], precision())
        moved[..., i] = ends
        outputs = self._study.attempt(moved.reshape(-1, zs.shape[1])).reshape(2, *values.shape)
        failed = np.isnan(outputs).any(axis=2)
        before, after = np.where(failed[..., None], values, outputs)
        back, ahead = np.abs(np.where(failed, z, moved[..., i].astype(float)) - z)[..., None]
        slopes = (after - before) / np.where(back + ahead > 0, back + ahead, np.nan)
        change = np.maximum(np.abs(after - values), np.abs(before - values))
        return _Trial(slopes, change, np.abs(before + slopes * back - values))

    def _round_off(self, values: Flat) -> Flat:
        """Where a field passes through zero, its round-off is that of the rest of it."""
        nearby = np.minimum(field_maxima(self._study.layout, np.abs(values)), 1)
        return self._study.eps * np.maximum(np.abs(values), nearby)


def _errors(
    ladder: _Trial, steps: Float[np.ndarray, "rungs n 1"]
) -> Float[np.ndarray, "rungs n values"]:
    """The error of each rung's difference: noise / step + truncation.

    The gap between the slopes of two neighbouring rungs is noise at small steps. At large ones,
    what it has beyond one and a half times that noise is truncation.
    """
    gaps = np.nan_to_num(np.abs(np.diff(ladder.slopes, axis=0)))
    # At the least step all is noise. The next is a second sample of it, unless far larger.
    scatter = np.maximum(gaps * steps[:-1], np.nan_to_num(ladder.bend[:-1]))
    least, next_ = scatter[0], scatter[1 if len(gaps) > 2 else 0]
    # A step that does not move the value shows that its last digit is worth some times more than
    # the step should have made.
    rungs, first_moved = np.arange(len(gaps))[:, None, None], (ladder.change > 0).argmax(axis=0)
    times = np.select([rungs < first_moved, rungs == first_moved], [3, 1], default=0)
    digit = times * gaps * steps[:-1]
    noise = np.max([least, np.minimum(next_, 10 * least), *digit], axis=0)
    truncation = np.maximum(gaps - 1.5 * noise / steps[:-1], 0)
    errors = noise / steps + np.concatenate([np.zeros_like(gaps[:1]), truncation])
    return np.where(np.isnan(ladder.slopes), np.inf, errors)


def _fewest(suits: Bool[np.ndarray, "rungs values"]) -> Int[np.ndarray, " values"]:
    """A rung that suits each value, from as few rungs as may be, since each costs two runs."""
    chosen = np.full(suits.shape[1], -1)
    while (waiting := suits & (chosen < 0)).any():
        best = waiting.sum(axis=1).argmax()
        chosen[waiting[best]] = best
    return np.maximum(chosen, 0)
