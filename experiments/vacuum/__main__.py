"""`python -m experiments.vacuum`."""

import pathlib
import warnings

import bifijax as bj
from experiments.common import experiment, report
from experiments.vacuum import survey
from experiments.vacuum.answers import answers


@experiment("vacuum")
def main(out: pathlib.Path, quick: bool) -> None:
    """Solve flows into a vacuum and fast streams at random, and against known answers."""
    found = {kind: list(survey.runs(kind, 3 if quick else 50)) for kind in survey.KINDS}
    found["all"] = [run for runs in found.values() for run in runs]
    names = ["kind", "set-ups", "solved", "median iterations", "most", "imbalance", "warned"]
    report(out / "survey", names, [survey.summary(*each) for each in found.items()])
    failed = [run for run in found["all"] if run.status != bj.Status.OK]
    rows = [[run.kind, *run.draw, run.status.name, run.iterations] for run in failed]
    report(out / "failures", ["kind", *survey.Draw._fields, "status", "iterations"], rows)
    if not quick:
        with warnings.catch_warnings(action="ignore"):  # of the longest slit
            report(out / "answers", ["what", "value", "error"], answers())


if __name__ == "__main__":
    main()
