"""The least refinement of a steady model's mesh that is within its share of the tolerance.

Each level at least halves the error. So a level's error is at most its distance from the finest
that was run, plus the last change.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from bifijax._shared.errors import RunError, TooLarge
from bifijax.accuracy.report import Report
from bifijax.accuracy.settings import Setting
from bifijax.accuracy.trials import Distance, Outputs, Trials
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import mesh_axes
from bifijax.gas.shapes.refining import MOST_LEVELS, refined
from bifijax.solvers.model import Model
from bifijax.solvers.status import Status

SHARE = 0.5  # of the tolerance. The velocity grid has the rest.
_MOST_IN_A_PLANE = 3  # a further level would take hours
_FINER_MAY_CURE = {Status.MESH_TOO_COARSE, Status.NOT_CONVERGED, Status.DIVERGED}


class Refinement(NamedTuple):
    """The model that was chosen, and the error that its mesh leaves."""

    model: Model
    error: Distance


def coarsest_mesh(
    model: Model,
    problem: SteadyProblem,
    trials_of: Callable[[Model], Trials],
    setting: Setting,
    report: Report,
) -> Refinement:
    """Refine on the velocity grid of `setting`. If no level is enough, give the finest."""
    report.say("Refining the mesh:")
    report.say(f"{'level':>7}{'elements':>12}{'degree':>8}  {'change':>9}  tolerances")
    outputs, errors = dict[int, Outputs](), dict[int, Distance]()
    most = MOST_LEVELS if len(problem.mesh.shape) == 1 else _MOST_IN_A_PLANE
    for level in range(min(model.refinement, most - 1), most + 1):
        axes = mesh_axes(refined(problem.mesh, level))
        elements = " x ".join(str(axis.elements) for axis in axes)
        row = f"{level:>7}{elements:>12}{axes[0].degree:>8}"
        trials = trials_of(dataclasses.replace(model, refinement=level))
        try:
            trial = trials.run(setting, None)
        except TooLarge:
            if not errors:
                raise
            report.say(f"{row}  does not fit in memory")
            break
        if trial.status != Status.OK:
            report.say(f"{row}  fails: {trial.status.name}")
            if not errors and (trial.status not in _FINER_MAY_CURE or level == most):
                raise RunError(trial.status.message)
            if errors:
                break
            continue
        trials.rescale(trial.outputs)
        apart = {known: trials.distance(each, trial.outputs) for known, each in outputs.items()}
        outputs[level] = trial.outputs
        if not apart:
            report.say(row)
            continue
        change = apart[max(apart)]
        report.say(f"{row}  {change.size:>9.1e}  {change.tolerances:>10.2f}  {change.field}")
        errors = {
            known: each._replace(tolerances=each.tolerances + change.tolerances)
            for known, each in apart.items()
        } | {level: change}
        if change.tolerances <= SHARE:
            break
    if not errors:
        raise RunError(Status.MESH_TOO_COARSE.message)
    enough = [level for level, error in errors.items() if error.tolerances <= SHARE]
    chosen = min(enough, default=max(errors))
    return Refinement(dataclasses.replace(model, refinement=chosen), errors[chosen])
