"""Timing that holds up on a machine whose speed drifts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experiments.common import seconds

Work = Callable[[], Any]


def race(works: Sequence[Work], rounds: int) -> tuple[list[float], list[float]]:
    """Alternate the works. Return the median seconds of each, and what its first call added."""
    first = [seconds(work) for work in works]
    medians = np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)
    return medians.tolist(), np.maximum(first - medians, 0).tolist()
