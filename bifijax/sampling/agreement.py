"""Whether two runs at one input came from the same model."""

import enum

import jax
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.arrays import precision
from bifijax._shared.fields import without_later_fields
from bifijax._shared.trees import Layout

# Two runs say little about the size of the noise. One gap in two thousand is this much larger.
_BEYOND_NOISE = 1000.0


class Agreement(enum.IntEnum):
    """From best to worst."""

    SAME = 0
    UNCLEAR = 1  # they differ by so little that it may be round-off
    DIFFERENT = 2


def agreement(old: PyTree, new: PyTree) -> Agreement:
    """Compare each value on its own scale, to three quarters of the working precision's digits."""
    if (pairs := _fields(old, new)) is None:
        return Agreement.DIFFERENT
    largest = max((np.abs(field).max(initial=0) for field, _ in pairs), default=0)
    return max((_field_agreement(*pair, largest) for pair in pairs), default=Agreement.SAME)


def is_explained_by_noise(stored: PyTree, first: PyTree, second: PyTree | str) -> bool:
    """Whether two new runs differ from each other enough to account for their gap to the old."""
    pairs, others = _fields(stored, first), _fields(stored, second)
    if pairs is None or others is None or agreement(first, second) is Agreement.SAME:
        return False
    for (old, one), (_, other) in zip(pairs, others):
        scatter, gap = np.linalg.norm(one - other), np.linalg.norm(old - (one + other) / 2)
        is_count = np.all(old == np.round(old))  # two draws of a count may well be equal
        if gap > _BEYOND_NOISE * np.maximum(scatter, is_count) + _tolerance() * np.linalg.norm(old):
            return False
    return True


def is_within_slack(stored: PyTree, fresh: PyTree, shifted: PyTree | str) -> bool:
    """Whether each field differs by round-off, or by no more than `shifted_results` moves it."""
    pairs, others = _fields(stored, fresh), _fields(stored, shifted)
    if pairs is None or others is None:
        return False
    largest = max((np.abs(field).max(initial=0) for field, _ in pairs), default=0)
    return all(
        _field_agreement(old, new, largest) is not Agreement.DIFFERENT
        or np.abs(new - old).max() <= np.abs(new - moved).max()
        for (old, new), (_, moved) in zip(pairs, others)
    )


def holds_counts(output: PyTree) -> bool:
    """Whether all values are whole numbers. Noise in those can repeat itself by chance."""
    return all(np.all(leaf == np.round(leaf)) for leaf in jax.tree.leaves(output))


def _fields(old: PyTree, new: PyTree) -> list[tuple[np.ndarray, np.ndarray]] | None:
    if isinstance(new, str):  # why a run failed
        return None
    new = without_later_fields(new, len(jax.tree.leaves(old)))
    before, after = Layout.of(old), Layout.of(new)
    if (before.names, before.shapes) != (after.names, after.shapes):
        return None
    pairs = zip(jax.tree.leaves(old), jax.tree.leaves(new))
    return [(np.ravel(a) * np.float64(1), np.ravel(b) * np.float64(1)) for a, b in pairs]


def _field_agreement(old: np.ndarray, new: np.ndarray, largest: float) -> Agreement:
    size, gap = np.abs(old).max(initial=0), np.abs(new - old)
    gap = np.where(np.isfinite(old) | np.isfinite(new), gap, 0.0)
    # Where a field passes through zero, round-off is that of the rest of it.
    if np.all(gap <= _tolerance() ** 1.5 * np.fmax(np.abs(old), np.fmin(size, 1))):
        return Agreement.SAME
    is_small = np.all(gap <= _tolerance() * max(size, min(largest, 1)))
    return Agreement.UNCLEAR if is_small else Agreement.DIFFERENT


def _tolerance() -> float:
    return float(np.finfo(precision()).eps) ** 0.5
