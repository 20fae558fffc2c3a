"""`python -m experiments.devices`."""

import pathlib

from experiments.common import experiment, report
from experiments.devices import load_errors
from experiments.devices.answers import answers


@experiment("devices")
def main(out: pathlib.Path, quick: bool) -> None:
    """Check micro-devices against known answers, and each load's estimate of its own error."""
    if not quick:
        report(out / "answers", ["what", "value"], answers())
    devices = load_errors.DEVICES[: 3 if quick else None]
    found = [each for device in devices for each in load_errors.compare(*device)]
    names = ["device", "pressure or rarefaction", "mesh", "largest error", "its estimate"]
    report(out / "worst_loads", names, load_errors.by_solve(found))
    names = ["above", "loads", "of which", "within tenfold", "least ratio", "median", "largest"]
    report(out / "estimates", names, load_errors.summary(found))


if __name__ == "__main__":
    main()
