"""What whole studies cost: the manual's devices, many candidates, and a Sobol study."""

import contextlib
import functools
import io
import os
import pathlib
from typing import Any
from unittest import mock

import jax
import numpy as np

import bifijax as bj
from bifijax.cli import main as command_line
from experiments.common import ROOT, blocks_of, experiment, in_new_process, report, seconds

KEY = jax.random.key
PROGRAMS = (
    "README.md",
    "run mixed-regime",
    "run gauge",
    "examples/pirani.py",
    "run squeeze-film",
    "examples/pinhole.py",
    "examples/comb_finger.py",
    "run cavity",
)


def program_seconds(name: str, out: pathlib.Path) -> float:
    """Run a page's code, an example or a command in the folder `out`, with compiling."""
    work: Any
    if name.startswith("run "):
        work = functools.partial(command_line, name.split())
    else:
        code = blocks_of(name)[0].code if name.endswith(".md") else (ROOT / name).read_text("utf-8")
        work = functools.partial(exec, code, {})
    with contextlib.chdir(out), contextlib.redirect_stdout(io.StringIO()):
        return seconds(work)


def fit_seconds(count: int) -> float:
    """Fit the mixed regime from `count` candidates, with compiling of the models left out."""
    case = bj.cases.mixed_regime()
    zs = case.inputs.sample(count, key=KEY(0))
    bj.fit(case.low, case.high, zs[:25], 25, progress=False)
    return seconds(lambda: bj.fit(case.low, case.high, zs, 25))


def sobol_seconds(n: int, points: int = 0) -> float:
    """Fit the mixed regime and find its 15 inputs' indices, with compiling.

    With `points`, the indices are those of a polynomial through so many runs of the surrogate.
    """
    return seconds(lambda: _indices(n, points))


def polynomial_gap(n: int, points: int) -> float:
    """The largest change that the polynomial makes to a total index of a whole field."""
    direct, cheap = (jax.tree.leaves(_indices(n, own).by_field.total) for own in (0, points))
    return float(np.abs(np.subtract(direct, cheap)).max())


def _indices(n: int, points: int) -> Any:
    case = bj.cases.mixed_regime()
    zs = case.inputs.sample(1000, key=KEY(0))
    model: Any = bj.fit(case.matched(bj.Shakhov), case.high, zs, 10, "corrected")
    if points:
        model = bj.polynomial(model, case.inputs, points, key=KEY(2))
    return bj.sobol_indices(model, case.inputs, n, key=KEY(1))


@experiment("studies")
def main(out: pathlib.Path, quick: bool) -> None:
    """Measure time and peak memory, each in a new process."""
    shrink, names = (10, PROGRAMS[1:2]) if quick else (1, PROGRAMS)
    with mock.patch.dict(os.environ, BIFIJAX_NO_CACHE="1", JAX_ENABLE_COMPILATION_CACHE="false"):
        programs = [[name, *in_new_process(program_seconds, name, out)] for name in names]
    report(out / "programs", ["program", "seconds", "peak memory (GB)"], programs)
    jobs: list[Any] = [(fit_seconds, count // shrink) for count in (10_000, 30_000, 100_000)]
    jobs += [(sobol_seconds, 1024 // shrink, points) for points in (0, 256)]
    table = [[work.__name__, sizes, *in_new_process(work, *sizes)] for work, *sizes in jobs]
    report(out / "costs", ["work", "sizes", "seconds", "peak memory (GB)"], table)
    report(out / "polynomial", ["gap in an index"], [[polynomial_gap(1024 // shrink, 256)]])


if __name__ == "__main__":
    main()
