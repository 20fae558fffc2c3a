"""Deciding whether the runs in a store are those of the model at hand.

Two version labels that differ refuse any model. Otherwise the first of these that applies decides:

1. a traced model's program with its constants, if the same libraries made the stored one;
2. the user's version label, for a model that is not traced;
3. stored rows that are run again, two at most, with the model's parts as further evidence.
   They need agree only within the tolerance of any iteration in the model: see `_shared/slack.py`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import short_list
from bifijax._shared.programs import digest
from bifijax.sampling.agreement import (
    Agreement,
    agreement,
    holds_counts,
    is_explained_by_noise,
    is_within_slack,
)
from bifijax.sampling.fingerprint import differences
from bifijax.sampling.runner import Runner, toolchain

Z = Float[np.ndarray, " dim"]
Rerun = Callable[[Z, bool], PyTree | str]  # (z, is_shifted) -> the output, or why the run failed


@dataclasses.dataclass(frozen=True)
class Identity:
    """What a store knows of its model. The fields are those of `model.json`."""

    precision: str
    label: str | None
    programs: dict[str, str]  # by toolchain
    parts: dict[str, str] | None
    changing: list[str]

    @classmethod
    def of(cls, runner: Runner, label: str | None) -> "Identity":
        """That of a model which has not run yet."""
        programs = {} if runner.identity is None else {toolchain(): runner.identity}
        return cls(runner.dtype.name, label, programs, runner.parts, [])

    @classmethod
    def from_manifest(cls, manifest: dict[str, Any]) -> "Identity":
        """Read any version. The first has no label, and its program left out some constants."""
        if manifest["version"] == 1:
            manifest = manifest | {"label": None, "programs": {}}
        return cls(**{field.name: manifest[field.name] for field in dataclasses.fields(cls)})

    def also(self, other: "Identity") -> "Identity":
        """Add what is known of a model that has been found to be the same."""
        label = self.label if other.label is None else other.label
        merged = dataclasses.replace(self, label=label, programs=self.programs | other.programs)
        return dataclasses.replace(merged, parts=other.parts) if other.programs else merged


class Signature(NamedTuple):
    """One hash of a model. Two that are equal are of the same model."""

    kind: int  # what was hashed: PROGRAM, LABEL or PARTS
    hash: str


PROGRAM, LABEL, PARTS = range(3)


def signature(runner: Runner, label: str | int | None) -> Signature | None:
    """The best that is known of a model, without the parts that it changes itself as it runs."""
    if runner.program is not None and runner.is_pure:
        return Signature(PROGRAM, runner.program.digest)
    if label is not None:
        return Signature(LABEL, digest(str(label)))
    if runner.parts is None:
        return None
    steady = differences({}, runner.parts, runner.changed_parts())
    return Signature(PARTS, digest(repr([(name, runner.parts[name]) for name in sorted(steady)])))


class Verdict(NamedTuple):
    """At most one of these is given."""

    difference: str | None = None  # why the model is another
    doubt: str | None = None  # what could not be checked


def judge(
    stored: Identity, own: Identity, samples: Callable[[], list[tuple[Z, PyTree]]], rerun: Rerun
) -> Verdict:
    """Compare two models. `samples` gives up to two stored rows, with their outputs."""
    changed = short_list(differences(stored.parts, own.parts, stored.changing), 4)
    if None not in (stored.label, own.label) and stored.label != own.label:
        return Verdict(f"its version is {stored.label!r}, not {own.label!r}")
    if set(own.programs.values()) & set(stored.programs.values()):
        return Verdict()
    if set(own.programs) & set(stored.programs):
        return Verdict(f"{changed or 'its program'} changed")
    if own.label is not None and own.label == stored.label and not own.programs:
        return Verdict()
    verdict = _by_running(samples(), rerun, bool(own.programs), bool(changed))
    if changed and verdict.difference:
        return Verdict(f"{changed} changed, and {verdict.difference}")
    if changed:
        checked = "the stored rows that were run again, two at most, gave the same results"
        return Verdict(doubt=f"{changed} changed, but {checked}. The other rows were not checked")
    return verdict


def _by_running(
    samples: list[tuple[Z, PyTree]], rerun: Rerun, is_pure: bool, has_changed: bool
) -> Verdict:
    def unchecked(reason: str) -> Verdict:
        return Verdict(reason) if has_changed else Verdict(doubt=f"{reason}, so none was checked")

    worst = Agreement.SAME
    for z, stored in samples:
        place = f"the stored row z = [{short_list(f'{v:.4g}' for v in z)}]"
        if isinstance(fresh := rerun(z, False), str):
            return unchecked(f"it fails at {place} ({fresh})")
        if (found := agreement(stored, fresh)) is Agreement.DIFFERENT:
            # The next run goes to the same row, to tell noise or a tolerance from a change.
            again = rerun(z, True)
            if is_pure and is_within_slack(stored, fresh, again):
                continue
            if not is_pure and is_explained_by_noise(stored, fresh, again):
                return unchecked(
                    "its runs cannot be repeated, since the model iterates or is noisy"
                )
            if not is_pure and holds_counts((stored, fresh)):
                return unchecked(f"it gives another count at {place}, by noise or by a change")
            return Verdict(f"it gives another result at {place}")
        worst = max(worst, found)
    if worst is Agreement.UNCLEAR and not is_pure:
        return unchecked("its last digits do not repeat, by round-off or by a change in it")
    return Verdict()
