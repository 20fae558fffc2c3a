"""The answer that the velocity grids converge to, with the mesh and the step held.

It is the answer on a coarse grid, plus the change from each refinement: first more nodes in the
same box, and then a wider box at the same spacing. A change is between two runs with one step, so
a box that needs a shorter step than the model's can still be judged.
"""

from typing import NamedTuple

from bifijax._shared.arrays import short_list
from bifijax._shared.errors import RunError
from bifijax.accuracy.report import Report
from bifijax.accuracy.settings import Setting, even_above
from bifijax.accuracy.trials import Distance, Outputs, Trials
from bifijax.solvers.status import Status

_ENOUGH = 0.2  # tolerances that the reference itself may be off
_WIDENING, _MOST_WIDENINGS = 1.25, 4
_MORE_NODES_MAY_CURE = {
    Status.BROKE_DOWN,
    Status.NOT_CONVERGED,
    Status.DIVERGED,
    Status.END_OFF_GRID,
    Status.GAS_OFF_GRID,
}


class Reference(NamedTuple):
    """The converged answer."""

    outputs: Outputs
    uncertainty: float  # in tolerances
    last_change: Distance
    rungs: list[Setting]  # that were run, coarsest first
    width: float | None  # the least that was found to be ample
    warnings: frozenset[str]  # that the finest rung gives


def converged(trials: Trials, report: Report) -> Reference:
    """Refine until what is left is a small part of the tolerance, or the nodes run out."""
    report.heading("Refining until the answer settles", "change")
    reference = _with_more_nodes(trials, report)
    if trials.free:
        report.say(f"No tolerance holds {short_list(trials.free)}: not named, or only round-off.")
    if reference.width is None or reference.uncertainty > 1:
        return reference
    return _with_wider_box(trials, report, reference)


def _with_more_nodes(trials: Trials, report: Report) -> Reference:
    settings = trials.settings
    ladder, rungs, changes = settings.ladder(), list[Setting](), list[Distance]()
    for setting in ladder:
        trial = trials.run(setting, settings.stable_step(setting))
        if trial.status != Status.OK:
            report.row(setting, None, f"fails: {trial.status.name}")
            if trial.status not in _MORE_NODES_MAY_CURE:
                break
            continue
        rungs.append(setting)
        if len(rungs) == 1:
            report.row(setting)
            trials.rescale(outputs := trial.outputs)
            continue
        before, after = _pair(trials, rungs[-2], setting)
        outputs, warnings = outputs + (after - before), trial.warnings
        trials.rescale(outputs)
        changes.append(trials.distance(after, before))
        report.row(setting, changes[-1])
        uncertainty = _remainder(changes, setting.nodes / rungs[-2].nodes)
        if len(changes) > 1 and uncertainty <= _ENOUGH:
            break
    if not changes:
        failures = (trials.run(s, settings.stable_step(s)).status for s in ladder)
        raise RunError(next(status for status in failures if status != Status.OK).message)
    return Reference(outputs, uncertainty, changes[-1], rungs, rungs[0].width, warnings)


def _remainder(changes: list[Distance], growth: float) -> float:
    """The sum of the changes to come, if each is `ratio` times the one before.

    A wall makes the error fall as nodes^-2. A smooth gas does far better, but is trusted only up to
    nodes^-3.5, since a slower part may lie under it.
    """
    last, ratio = changes[-1].tolerances, growth**-2
    if len(changes) > 1 and changes[-2].tolerances > 0:
        ratio = min(max(last / changes[-2].tolerances, growth**-3.5), 0.8)
    return last * ratio / (1 - ratio)


def _with_wider_box(trials: Trials, report: Report, reference: Reference) -> Reference:
    """The last rung but one serves, since boxes of one spacing share the error of that spacing."""
    narrow, references, changes = reference.rungs[-2], [reference], list[float]()
    for _ in range(_MOST_WIDENINGS):
        assert narrow.width is not None
        nodes = even_above(_WIDENING * narrow.nodes)
        wide = Setting(nodes, narrow.width * nodes / narrow.nodes)
        before, after = _pair(trials, narrow, wide)
        change = trials.distance(after, before)
        report.row(wide, change)
        if changes and change.tolerances > 0.9 * changes[-1]:
            # The tail of a gas ends faster than this. It is the error of the step, which grows with
            # the box for hard molecules, as their largest collision frequency does.
            report.say(
                "These last two changes do not shrink: they are the step's error, not the box's."
            )
            return references[-2]
        reference = reference._replace(
            outputs=reference.outputs + (after - before),
            width=narrow.width if change.tolerances <= 0.4 else wide.width,
        )
        narrow, references, changes = wide, [*references, reference], [*changes, change.tolerances]
        if change.tolerances <= 1:
            break
    return reference._replace(uncertainty=reference.uncertainty + 0.1 * changes[-1])


def _pair(trials: Trials, old: Setting, new: Setting) -> tuple[Outputs, Outputs]:
    """The outputs of two settings, at a step that suits both."""
    step = trials.settings.stable_step(old, new)
    before, after = trials.run(old, step), trials.run(new, step)
    if status := before.status or after.status:
        raise RunError(status.message)
    return before.outputs, after.outputs
