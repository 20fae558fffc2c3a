"""`bifijax run`: a whole study of a built-in case."""

import dataclasses
import json
import pathlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import jax

from bifijax import cases
from bifijax.analysis.statistics import statistics
from bifijax.cli.gauge import UNITS, finish_gauge
from bifijax.cli.results import Results, report, summarise, write_moments
from bifijax.files.saving import save
from bifijax.sampling.archives import atomic
from bifijax.sampling.sweep import Options, run_cheap
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.transient.reconstruction import WENO, Minmod, Unlimited
from bifijax.surrogate.fitting import fit
from bifijax.surrogate.surrogate import METHODS
from bifijax.surrogate.validation import validate


class _Defaults(NamedTuple):
    """A case, and the flags that it takes unless told otherwise."""

    make: Callable[..., cases.Case]
    rank: int
    test_samples: int = 50
    low: str = "euler"
    method: str = "projection"


_CASES = {
    "double-peak": _Defaults(cases.double_peak, 20),
    "sod": _Defaults(cases.sod, 10),
    "mixed-regime": _Defaults(cases.mixed_regime, 25),
    "couette": _Defaults(cases.couette, 10, 10, "shakhov", "corrected"),
    "gauge": _Defaults(cases.gauge, 10, 10, "shakhov", "corrected"),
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
    "By default 20, 10, 25, 10 and 10 for the cases in turn.",
)
@click.option("--candidates", type=_COUNT, default=1000, help="Cheap runs to select from.")
@click.option(
    "--test-samples",
    type=_COUNT,
    help="Fresh Boltzmann runs for the error: by default 50, and 10 for couette and gauge.",
)
@click.option(
    "--samples", type=click.IntRange(2), default=1000, help="Surrogate runs for the statistics."
)
@click.option(
    "--knudsen", type=float, help="The Knudsen number, except for mixed-regime and gauge."
)
@click.option(
    "--low",
    type=click.Choice(list(_LOW_NAMES)),
    help="The cheap model: by default euler, and shakhov for couette and gauge.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="By default projection, and corrected for couette and gauge.",
)
@click.option("--reconstruction", type=click.Choice(list(_RECONSTRUCTIONS)), default="minmod")
@click.option(
    "--tolerance", type=float, help="Add Boltzmann runs until the error estimate meets it."
)
@click.option(
    "--cells", type=int, help="Cells of the mesh, or the gauge's elements, if not the case's own."
)
@click.option(
    "--nodes", type=int, help="Boltzmann's velocity nodes an axis, if not the case's own."
)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0)
@click.option("--store", type=_FOLDER, help="A folder that keeps Boltzmann runs for later calls.")
@click.option("--out", type=_FOLDER, help="The folder for the results: by default results/CASE.")
def run(**flags: Any) -> None:
    """Fit a surrogate to a built-in case, test it, and write its statistics and figures."""
    name, store, started = flags["case"], flags["store"], time.perf_counter()
    flags["rank"] = flags["rank"] or min(_CASES[name].rank, flags["candidates"])
    for flag in "test_samples", "low", "method":
        flags[flag] = flags[flag] or getattr(_CASES[name], flag)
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
        "low": _seconds(lambda: run_cheap(low, timed, Options(progress=False))) / len(timed),
        "high": None if is_resumed else validation._seconds / len(fresh),
    }
    results = Results(case, _LOW_NAMES[flags["low"]], surrogate, validation, moments)
    summary, units, answer = summarise(flags, results, costs), {}, list[str]()
    if name == "gauge":
        (summary["heat_flux"], answer), units = finish_gauge(out, results, keys[2]), UNITS
    else:
        write_moments(out, results)
    summary["seconds"]["total"] = time.perf_counter() - started
    with atomic(out / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode())
    click.echo(f"{report(summary, results.low, units, answer)}\nResults are in {out}")


def _case(flags: dict[str, Any]) -> cases.Case:
    given = {name: flags[name] for name in ("knudsen", "cells", "nodes") if flags[name] is not None}
    if flags["case"] == "mixed-regime" and "knudsen" in given:
        raise ValueError(
            "mixed-regime has its own Knudsen profile. Use double-peak with --knudsen."
        )
    if flags["case"] == "gauge":
        if "knudsen" in given or flags["reconstruction"] != "minmod":
            raise ValueError(
                "gauge is steady and has its own density, so it takes neither --knudsen nor "
                "--reconstruction."
            )
        if flags["low"] not in ("shakhov", "bgk"):
            raise ValueError(
                "A fluid solver cannot solve the steady gauge. Use --low shakhov or bgk."
            )
        return cases.gauge(elements=given.get("cells", 8), nodes=flags["nodes"])
    return _CASES[flags["case"]].make(
        reconstruction=_RECONSTRUCTIONS[flags["reconstruction"]], **given
    )


def _cheap_model(case: cases.Case, name: str) -> Model:
    if name == "euler":
        return case.low if isinstance(case.low.solver, Euler) else case.matched(Euler)
    if name == "navier-stokes":
        return case.matched(NavierStokes)
    model: Any = case.matched(Shakhov)
    solver = dataclasses.replace(model.solver, prandtl=1.0 if name == "bgk" else None)
    return dataclasses.replace(model, solver=solver)


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
