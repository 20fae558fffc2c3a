"""`python -m experiments.shapes`."""

import pathlib

from experiments.common import experiment, report
from experiments.shapes.answers import rows


@experiment("shapes")
def main(out: pathlib.Path, quick: bool) -> None:
    """Solve tubes, wires, orifices and spheres. Boltzmann's rows are beside Shakhov's answers."""
    report(out / "answers", ["what", "value", "error"], rows(quick))


if __name__ == "__main__":
    main()
