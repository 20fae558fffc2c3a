"""What a fit says of a surrogate that is not as good as its user may think, a sentence or none."""

from collections.abc import Sequence

import numpy as np

from bifijax._shared.arrays import short_list
from bifijax.surrogate.surrogate import Surrogate, parts_of

FIRST_RUNS = 3  # leaving one out of fewer says little
# While candidates lie this far from the span, as a share of the cheap model's error, the picks are
# harder than the rest, and leaving one out overstates the error about so many times.
_UNSPANNED, _HARDER = 0.05, 2.0


def stopped_short(surrogate: Surrogate, rank: int) -> list[str]:
    """Why it has fewer runs than `rank`, unless its spare runs show that it lacks nothing."""
    if surrogate.rank == rank:
        return []
    parts = parts_of(surrogate)
    layout, runs = parts.high_layout, parts.runs
    missed = layout.flatten(surrogate.reconstruct(surrogate.low_snapshots, runs.points)) - runs.high
    sizes = layout.norms(runs.high).max(axis=0)
    if not np.any(layout.norms(missed).max(axis=0) > runs.round_off**0.4 * sizes):
        return []
    span = int(parts.projection.directions.any(axis=1).sum())
    return [
        f"The fit made {surrogate.rank} runs, not rank={rank}: {span} already span all the cheap "
        f"outputs, so more would change no answer. {surrogate!r} is as good as this cheap model "
        'allows. Use method="informed", which also sees z, or a cheap model with more values.'
    ]


def without_gain(surrogate: Surrogate, sizeless: Sequence[str]) -> list[str]:
    """The fields whose error estimate is no less than the cheap model's error at the runs."""
    parts = parts_of(surrogate)
    layout, runs = parts.high_layout, parts.runs
    if surrogate.rank < FIRST_RUNS or not parts.low_layout.matches(layout):
        return []
    if np.array_equal(runs.low, runs.high):  # one model, of which a reduced basis is wanted
        return []
    cheap, sizes = (
        np.asarray(layout.norms(rows)).mean(axis=0) for rows in (runs.high - runs.low, runs.high)
    )
    errors, discount = np.asarray(parts.errors), 1.0
    if parts.survey is None and runs.reach is not None:
        misses = np.linalg.norm(np.asarray((runs.high - runs.low) * runs.scales, float), axis=1)
        discount = _HARDER if runs.reach[-1] > _UNSPANNED * misses.mean() else 1.0
    is_real = (errors > float(runs.round_off) ** 0.6 * sizes) & ~np.isin(layout.names, sizeless)
    if not (worse := np.flatnonzero(is_real & (errors >= discount * cheap))).size:
        return []
    pairs = (f"{layout.names[i]} {errors[i]:.2g} against {cheap[i]:.2g}" for i in worse)
    other = "" if surrogate.method == "informed" else ', or method="informed"'
    return [
        "The surrogate seems no better than its cheap model. Its error estimate, against that "
        f"model's error at the runs, is: {short_list(pairs)}. Try a higher rank{other}."
    ]
