"""Accuracy for the time spent: each solver's error against its seconds, and resolved models."""

import dataclasses
import functools
import pathlib
from typing import Any

import jax
import numpy as np

import bifijax as bj
from experiments.benchmark.solvers import Rows, Z
from experiments.benchmark.timing import Work, race
from experiments.common import grid, report, rows, save
from experiments.reference import baseline

_CONVERGED = 48  # nodes
_STYLES = {
    "Euler": "v",
    "Navier-Stokes": "^",
    "Shakhov": "s-",
    "Boltzmann": "o-",
    "Boltzmann, by resolve": "*-",
    "NumPy baseline": "kx--",
}


def error_against_time(out: pathlib.Path, quick: bool) -> None:
    """The mixed regime with WENO at second order, on fresh samples.

    An error is the largest L2 error of any field and sample, against Boltzmann on 48 nodes with the
    same mesh and step. The baseline has another scheme, so it is held to its own 48 nodes.
    """
    case = functools.partial(bj.cases.mixed_regime, reconstruction=bj.WENO(), order=2)
    paper, keys = case(), jax.random.split(jax.random.key(0))
    given, fresh = paper.inputs.sample(8, key=keys[0]), paper.inputs.sample(16, key=keys[1])
    models = [
        ("Euler", "", paper.low),
        ("Navier-Stokes", "", paper.matched(bj.NavierStokes)),
        *(("Shakhov", str(n), case(nodes=n).matched(bj.Shakhov)) for n in (16, 32)),
        *(("Boltzmann", str(n), case(nodes=n).high) for n in (16, 24, 32)),
    ]
    for tolerance in (1e-4,) if quick else (1e-2, 1e-3, 1e-4):
        model = bj.resolve(paper.high, given, tolerance)
        models.append(("Boltzmann, by resolve", f"{tolerance:.0e}".replace("-0", "-"), model))

    exact = rows(_sweep(case(nodes=_CONVERGED).high, fresh)())
    points = [(kind, label, _largest(rows(_sweep(m, fresh)()), exact)) for kind, label, m in models]
    works = [_sweep(model, fresh) for *_, model in models]
    counts = [len(fresh)] * len(works)

    knudsen = np.asarray(paper.problem(Z).knudsen)[:, None, None]
    numpy = functools.partial(baseline.boltzmann, np.asarray(fresh[0]), knudsen)
    own = numpy(_CONVERGED)
    for nodes in (16, 24, 32):
        points.append(("NumPy baseline", str(nodes), _largest(numpy(nodes), own)))
        works, counts = [*works, functools.partial(numpy, nodes)], [*counts, 1]

    times = np.array(race(works, 1 if quick else 5)[0]) / counts
    table = [[*point, t, t / times[-3]] for point, t in zip(points, times.tolist())]
    header = ["solver", "nodes or tolerance", "error", "seconds", "over the 16-node baseline's"]
    report(out / "error_against_time", header, table)
    _plot(out / "error_against_time", table)


def steady_resolved(rounds: int) -> Rows:
    """Case, tolerance, the solver chosen, its time over the default's, and each one's error.

    An error is the largest share of any field on fresh samples, against a far finer grid.
    """
    for name, tolerance, count, fine in [
        ("gauge", 2e-3, 8, bj.Boltzmann(bj.HalfRangeGrid(72))),
        ("cavity", 1e-2, 2, bj.Boltzmann(bj.HalfRangeGrid(24), modes=20)),
    ]:
        case, keys = getattr(bj.cases, name)(), jax.random.split(jax.random.key(0))
        given, fresh = (case.inputs.sample(count, key=key) for key in keys)
        model = bj.resolve(case.high, given, relative_tolerance=tolerance)
        works = [_sweep(model, fresh), _sweep(case.high, fresh)]
        (own, default), _ = race(works, min(rounds, 3))
        exact = _sweep(dataclasses.replace(case.high, solver=fine), fresh)()
        solver: Any = model.solver
        chosen = f"{solver.grid.nodes} nodes, {solver.modes} modes, compress={solver.compress}"
        yield [name, tolerance, chosen, own / default, *(_share(work(), exact) for work in works)]


def _sweep(model: bj.Model, zs: jax.Array) -> Work:
    return functools.partial(bj.sweep, model, zs, progress=False)


def _largest(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.sqrt(np.mean((found - exact) ** 2, axis=-1)).max())


def _share(found: Any, exact: Any) -> float:
    pairs = zip(jax.tree.leaves(found), jax.tree.leaves(exact))
    return max(
        float(np.linalg.norm(a - b) / np.linalg.norm(b)) for pair in pairs for a, b in zip(*pair)
    )


def _plot(path: pathlib.Path, table: list[list[Any]]) -> None:
    figure, (ax,) = grid(1)
    figure.set_size_inches(7.0, 4.4)
    for kind, style in _STYLES.items():
        _, labels, errors, times, _ = zip(*(row for row in table if row[0] == kind))
        (line,) = ax.loglog(times, errors, style, label=kind, markersize=10 if "*" in style else 6)
        is_left = "resolve" in kind
        for label, error, time in zip(labels, errors, times):
            ax.annotate(
                label,
                (time, error),
                (-8, -8) if is_left else (5, 3),
                textcoords="offset points",
                ha="right" if is_left else "left",
                color=line.get_color(),
                fontsize=8,
            )
    ax.set(xlabel="time for a sample (s)", ylabel="largest L2 error (dimensionless)")
    ax.set_title("Mixed regime. Labels are nodes an axis, or the tolerance", fontsize=10)
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left")
    save(figure, path)
