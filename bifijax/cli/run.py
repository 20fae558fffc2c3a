"""`bifijax run`: a whole study of a built-in case."""

import dataclasses
import json
import pathlib
import time
from collections.abc import Callable
from typing import Any

import click
import jax
import numpy as np

from bifijax import cases
from bifijax._shared.trees import field_names
from bifijax.analysis.statistics import Statistics, statistics
from bifijax.files.saving import save
from bifijax.files.tables import write_table
from bifijax.sampling.archives import atomic
from bifijax.sampling.sweep import sweep
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.transient.reconstruction import WENO, Minmod, Unlimited
from bifijax.surrogate.fitting import fit
from bifijax.surrogate.surrogate import METHODS, Surrogate
from bifijax.surrogate.validation import Validation, validate

# Each case, with its default rank.
_CASES: dict[str, tuple[Callable[..., cases.Case], int]] = {
    "double-peak": (cases.double_peak, 20),
    "sod": (cases.sod, 10),
    "mixed-regime": (cases.mixed_regime, 25),
    "couette": (cases.couette, 10),
}
_RECONSTRUCTIONS = {"minmod": Minmod(), "weno": WENO(), "unlimited": Unlimited()}
_LOW_NAMES = {
    "euler": "Euler",
    "navier-stokes": "Navier-Stokes",
    "shakhov": "Shakhov",
    "bgk": "BGK",
}
_FOLDER = click.Path(file_okay=False, path_type=pathlib.Path)
_COUNT = click.IntRange(1)


@click.command()
@click.argument("case", type=click.Choice(list(_CASES)))
@click.option(
    "--rank",
    type=_COUNT,
    help="Boltzmann runs; with --tolerance, the most to make. "
    "By default 20, 10, 25 and 10 for the cases in turn.",
)
@click.option("--candidates", type=_COUNT, default=1000, help="Cheap runs to select from.")
@click.option(
    "--test-samples",
    type=_COUNT,
    help="Fresh Boltzmann runs for the error: by default 50, and 10 for couette.",
)
@click.option(
    "--samples", type=click.IntRange(2), default=1000, help="Surrogate runs for the statistics."
)
@click.option("--knudsen", type=float, help="The Knudsen number, except for mixed-regime.")
@click.option(
    "--low",
    type=click.Choice(list(_LOW_NAMES)),
    help="The cheap model: by default euler, and shakhov for couette.",
)
@click.option(
    "--method", type=click.Choice(METHODS), help="By default projection, and corrected for couette."
)
@click.option("--reconstruction", type=click.Choice(list(_RECONSTRUCTIONS)), default="minmod")
@click.option(
    "--tolerance", type=float, help="Add Boltzmann runs until the error estimate meets it."
)
@click.option("--cells", type=int, help="Cells of the mesh, if not the case's own.")
@click.option(
    "--nodes", type=int, help="Boltzmann's velocity nodes an axis, if not the case's own."
)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0)
@click.option("--store", type=_FOLDER, help="A folder that keeps Boltzmann runs for later calls.")
@click.option("--out", type=_FOLDER, help="The folder for the results: by default results/CASE.")
def run(**flags: Any) -> None:
    """Fit a surrogate to a built-in case, test it, and write its statistics and figures."""
    name, store, started = flags["case"], flags["store"], time.perf_counter()
    flags["rank"] = flags["rank"] or min(_CASES[name][1], flags["candidates"])
    flags["test_samples"] = flags["test_samples"] or (10 if name == "couette" else 50)
    flags["low"] = flags["low"] or ("shakhov" if name == "couette" else "euler")
    flags["method"] = flags["method"] or ("corrected" if name == "couette" else "projection")
    case = _case(flags)
    low, keys = _cheap_model(case, flags["low"]), jax.random.split(jax.random.key(flags["seed"]), 3)
    candidates = case.inputs.sample(flags["candidates"], key=keys[0])
    fresh = case.inputs.sample(flags["test_samples"], key=keys[1])
    out = flags["out"] or pathlib.Path("results", name)
    out.mkdir(parents=True, exist_ok=True)
    is_resumed = store is not None and any(store.glob("runs-*.npz"))

    surrogate = fit(
        low, case.high, candidates, flags["rank"], flags["method"], flags["tolerance"], store=store
    )
    save(out / "surrogate.npz", surrogate)
    validation = validate(surrogate, case.high, fresh, store=store)
    moments = statistics(surrogate, case.inputs, flags["samples"], key=keys[2])
    timed = case.inputs.sample(256, key=keys[0])
    costs = {
        "low": _seconds(lambda: sweep(low, timed, progress=False)) / len(timed),
        "high": None if is_resumed else validation._seconds / len(fresh),
    }
    summary = _summary(flags, surrogate, validation, costs)
    _write_statistics(out / "statistics.csv", case, moments)
    _draw(out, case, _LOW_NAMES[flags["low"]], surrogate, validation, moments)
    summary["seconds"]["total"] = time.perf_counter() - started
    with atomic(out / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode())
    click.echo(f"{_report(summary)}\nResults are in {out}")


def _case(flags: dict[str, Any]) -> cases.Case:
    given = {name: flags[name] for name in ("knudsen", "cells", "nodes") if flags[name] is not None}
    if flags["case"] == "mixed-regime" and "knudsen" in given:
        raise ValueError(
            "mixed-regime has its own Knudsen profile. Use double-peak with --knudsen."
        )
    return _CASES[flags["case"]][0](
        reconstruction=_RECONSTRUCTIONS[flags["reconstruction"]], **given
    )


def _cheap_model(case: cases.Case, name: str) -> Model:
    if name == "euler":
        return case.low if isinstance(case.low.solver, Euler) else case.matched(Euler)
    if name == "navier-stokes":
        return case.matched(NavierStokes)
    solver: Any = case.matched(Shakhov).solver
    return Model(case.problem, dataclasses.replace(solver, prandtl=1.0 if name == "bgk" else None))


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _summary(
    flags: dict[str, Any], surrogate: Surrogate, validation: Validation, costs: dict[str, Any]
) -> dict[str, Any]:
    errors = {
        "low": validation.low_error,
        "surrogate": validation.error,
        "estimate": validation.estimate,
    }
    return {
        "settings": {name: value for name, value in flags.items() if name not in ("out", "store")},
        "rank": surrogate.rank,
        "indices": surrogate.indices.tolist(),
        "errors": {
            name: dict(zip(field_names(tree), map(float, jax.tree.leaves(tree))))
            for name, tree in errors.items()
        },
        "seconds": costs,
    }


def _report(summary: dict[str, Any]) -> str:
    flags, errors, seconds = summary["settings"], summary["errors"], summary["seconds"]
    low = _LOW_NAMES[flags["low"]]
    lines = [
        f"{flags['case']}: {summary['rank']} Boltzmann runs "
        f"from {flags['candidates']} candidates ({flags['method']})",
        f"Mean L2 error on {flags['test_samples']} fresh samples:",
        f"  {'':<12}{low:>14}{'surrogate':>12}{'its estimate':>14}",
    ]
    for field in errors["low"]:
        cheap, own, estimate = (column[field] for column in errors.values())
        lines.append(f"  {field:<12}{cheap:>14.2e}{own:>12.2e}{estimate:>14.2e}")
    high = "not timed, since the store had runs"
    if seconds["high"] is not None:
        high = (
            f"{1e3 * seconds['high']:.1f} ms ({seconds['high'] / seconds['low']:.0f} times as much)"
        )
    cost = f"Cost of a sample: {low} {1e3 * seconds['low']:.2f} ms, Boltzmann {high}"
    return "\n".join([*lines, cost, f"Total: {seconds['total']:.0f} s"])


def _write_statistics(path: pathlib.Path, case: cases.Case, result: Statistics) -> None:
    columns = {"x": case.mesh.centers}
    for kind, gas in (("mean", result.mean), ("std", result.std)):
        velocities = {f"velocity_{axis}": values for axis, values in zip("xyz", gas.velocity.T)}
        fields = {"density": gas.density, **velocities, "temperature": gas.temperature}
        columns |= {f"{name}_{kind}": values for name, values in fields.items()}
    write_table(path, list(columns), np.transpose(list(columns.values())))


def _draw(
    out: pathlib.Path,
    case: cases.Case,
    low: str,
    surrogate: Surrogate,
    validation: Validation,
    moments: Statistics,
) -> None:
    import matplotlib

    matplotlib.use("agg")
    from bifijax import plot

    high, cheap = jax.tree.map(
        lambda rows: rows[0], (validation.high_outputs, validation.low_outputs)
    )
    sample = {"Boltzmann": high, low: cheap, "surrogate": surrogate.reconstruct(cheap)}
    drawn = {
        "error_by_rank": plot.error_by_rank(validation, low=low),
        "profiles": plot.profiles(sample, case.mesh.centers)[0],
        "statistics": plot.statistics(moments, case.mesh.centers)[0],
    }
    for name, ax in drawn.items():
        with atomic(out / f"{name}.png") as file:
            ax.figure.savefig(file, format="png", dpi=150)
        matplotlib.pyplot.close(ax.figure)
