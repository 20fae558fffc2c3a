"""What a run of each model costs, when the user does not say."""

import contextlib
import json
import pathlib
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bifijax.sampling.archives import Path, atomic, parse_metadata
from bifijax.sampling.sweep import Sweeper

_FILE, _FORMAT, _VERSION = "costs.json", "bifijax costs", 1


def checked_costs(costs: object, count: int) -> Float[np.ndarray, " models"]:
    """Given costs, in runs of the first model."""
    try:
        values = np.array(costs, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (count,) or not np.all((values > 0) & np.isfinite(values)):
        raise ValueError(
            f"costs must be a positive number for each of the {count} models, not {costs!r:.60}."
        )
    return values / values[0]


def timed_costs(sweepers: Sequence[Sweeper], store: Path | None) -> Float[np.ndarray, " models"]:
    """From the runs so far, in runs of the first model, whose store this is.

    Stored runs cannot be timed again, and other timings would ask for other runs. So the store
    keeps the first timing of each model, and a call that resumes makes the same plan.
    """
    seconds = [sweeper.seconds_a_row for sweeper in sweepers]
    if store is not None:
        path, known = pathlib.Path(store, _FILE), dict[str, float]()
        with contextlib.suppress(FileNotFoundError):
            known = _read(path)
        names = ["stored", *(_name(sweeper, i) for i, sweeper in enumerate(sweepers) if i)]
        seconds = [known.get(name, own) for name, own in zip(names, seconds)]
        known |= {name: own for name, own in zip(names, seconds) if own is not None}
        with atomic(path) as file:
            contents = {"format": _FORMAT, "version": _VERSION, "seconds": known}
            file.write(json.dumps(contents, indent=2).encode())
    if None in seconds:
        raise ValueError("The store had the pilot runs, so they could not be timed. Give costs=.")
    return checked_costs(seconds, len(seconds))


def _name(sweeper: Sweeper, place: int) -> str:
    """A model's program, or if it has none its place in the list and its name."""
    model = sweeper.runner.model
    return sweeper.runner.identity or f"{place} {getattr(model, '__name__', type(model).__name__)}"


def _read(path: pathlib.Path) -> dict[str, float]:
    text = path.read_text("utf-8", "replace")
    seconds = parse_metadata(text, path, _FORMAT, _VERSION).get("seconds")
    if not isinstance(seconds, dict) or not all(
        isinstance(s, float) and s > 0 for s in seconds.values()
    ):
        raise ValueError(f"{path} is damaged. Delete it, and give costs=.")
    return seconds
