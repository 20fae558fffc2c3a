"""`bifijax run`: a whole study of a built-in case."""

import dataclasses
import pathlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import jax

from bifijax import cases
from bifijax.accuracy.resolve import resolve
from bifijax.analysis.statistics import statistics
from bifijax.cli import cavity, gauge, pirani, squeeze_film
from bifijax.cli.reading import FOLDER
from bifijax.cli.results import Results, report, summarise, write_moments, write_summary
from bifijax.files.saving import save
from bifijax.sampling.sweep import Options, run_cheap
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.transient.reconstruction import WENO, Minmod, Unlimited
from bifijax.surrogate.fitting import fit
from bifijax.surrogate.methods import METHODS
from bifijax.surrogate.polynomial.chaos import polynomial
from bifijax.surrogate.validation import expensive_seconds, validate


class _Defaults(NamedTuple):
    """A case, and the flags that it takes unless told otherwise."""

    make: Callable[..., cases.Case]
    rank: int
    test_samples: int = 50
    low: str = "euler"
    method: str = "projection"
    candidates: int = 1000
    samples: int = 1000
    timed: int = 256  # cheap runs, for their cost
    probes: int = 8  # inputs at which --resolve measures the error
    polynomial: int = 0  # surrogate runs for a polynomial that is sampled in its place, if any


_CASES = {
    "double-peak": _Defaults(cases.double_peak, 20),
    "sod": _Defaults(cases.sod, 10),
    "mixed-regime": _Defaults(cases.mixed_regime, 25),
    "couette": _Defaults(cases.couette, 10, 10, "shakhov", "informed"),
    "gauge": _Defaults(cases.gauge, 10, 10, "shakhov", "informed"),
    "cavity": _Defaults(cases.cavity, 10, 10, "shakhov", "informed", 200, 256, 8, 2),
    "squeeze-film": _Defaults(cases.squeeze_film, 6, 4, "shakhov", "informed", 32, 4096, 2, 2, 32),
    "pirani": _Defaults(cases.pirani, 6, 6, "shakhov", "informed", 64, 4096, 16, 4, 64),
}
# The steady cases, with what finishes each and the units of its fields.
_STEADY = {
    "gauge": (gauge.finish_gauge, gauge.UNITS),
    "cavity": (cavity.finish_cavity, cavity.UNITS),
    "squeeze-film": (squeeze_film.finish_squeeze_film, squeeze_film.UNITS),
    "pirani": (pirani.finish_pirani, pirani.UNITS),
}
_QUICK = {"rank": 6, "candidates": 24, "test_samples": 2, "samples": 16}
_QUICK_STEADY = {"cells": 2, "nodes": 12}
_QUICK_OF: dict[str, dict[str, int | None]] = {
    "squeeze-film": {"rank": 4, "candidates": 12, "samples": 256, "cells": None},
    "pirani": {"rank": 4, "candidates": 12, "samples": 256, "cells": 5},
}
_QUICK_FINENESS, _QUICK_POLYNOMIAL = 0.5, 12
_RECONSTRUCTIONS = {"minmod": Minmod(), "weno": WENO(), "unlimited": Unlimited()}
_LOW_NAMES = {
    "euler": "Euler",
    "navier-stokes": "Navier-Stokes",
    "shakhov": "Shakhov",
    "bgk": "BGK",
}
_COUNT = click.IntRange(1)


@click.command()
@click.argument("case", type=click.Choice(list(_CASES)))
@click.option(
    "--rank",
    type=_COUNT,
    help="Boltzmann runs; with --tolerance, the most to make. "
    "By default 20 for double-peak, 25 for mixed-regime, 6 for squeeze-film and pirani, "
    "and else 10.",
)
@click.option(
    "--candidates",
    type=_COUNT,
    help="Cheap runs to select from: by default 1000, 200 for cavity, 32 for squeeze-film "
    "and 64 for pirani.",
)
@click.option(
    "--test-samples",
    type=_COUNT,
    help="Fresh Boltzmann runs for the error: by default 50 for the paper's three cases, 4 for "
    "squeeze-film, 6 for pirani, and else 10.",
)
@click.option(
    "--samples",
    type=click.IntRange(2),
    help="Surrogate runs for the statistics: by default 1000, and 256 for cavity. For squeeze-film "
    "and pirani they are 4096, of a polynomial of the surrogate.",
)
@click.option("--knudsen", type=float, help="The Knudsen number, for double-peak, sod and couette.")
@click.option(
    "--low",
    type=click.Choice(list(_LOW_NAMES)),
    help="The cheap model: by default euler for the paper's three cases, and else shakhov.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="By default projection for the paper's three cases, and else informed.",
)
@click.option("--reconstruction", type=click.Choice(list(_RECONSTRUCTIONS)), default="minmod")
@click.option(
    "--tolerance", type=float, help="Add Boltzmann runs until the error estimate meets it."
)
@click.option("--cells", type=int, help="Cells of the mesh, or a steady case's elements a side.")
@click.option(
    "--nodes", type=int, help="Boltzmann's velocity nodes an axis, if not the case's own."
)
@click.option(
    "--resolve",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="SHARE",
    help="First find Boltzmann's cheapest velocity grid whose error is within this share of each "
    "field's size, such as 1e-3.",
)
@click.option("--quick", is_flag=True, help="A rough trial: few runs, and if steady coarse grids.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0)
@click.option("--store", type=FOLDER, help="A folder that keeps Boltzmann runs for later calls.")
@click.option("--out", type=FOLDER, help="The folder for the results: by default results/CASE.")
def run(**flags: Any) -> None:
    """Fit a surrogate to a built-in case, test it, and write its statistics and figures."""
    name, store, started = flags["case"], flags["store"], time.perf_counter()
    _fill_in(flags)
    case = _case(flags)
    keys = jax.random.split(jax.random.key(flags["seed"]), 3)
    candidates = case.inputs.sample(flags["candidates"], key=keys[0])
    fresh = case.inputs.sample(flags["test_samples"], key=keys[1])
    out = flags["out"] or pathlib.Path("results", name)
    out.mkdir(parents=True, exist_ok=True)
    is_resumed = store is not None and any(store.glob("runs-*.npz"))

    if flags["resolve"] is not None:
        probes = case.inputs.sample(2 if flags["quick"] else _CASES[name].probes, key=keys[0])
        high = resolve(case.high, probes, relative_tolerance=flags["resolve"])
        case = dataclasses.replace(case, high=high)
    low = _cheap_model(case, flags["low"])
    surrogate = fit(
        low, case.high, candidates, flags["rank"], flags["method"], flags["tolerance"], store=store
    )
    save(out / "surrogate.npz", surrogate)
    validation = validate(surrogate, case.high, fresh, store=store)
    sampled: Any = surrogate
    if runs := _CASES[name].polynomial:
        runs = _QUICK_POLYNOMIAL if flags["quick"] else runs
        sampled = polynomial(surrogate, case.inputs, runs, key=keys[2])
    moments = statistics(sampled, case.inputs, flags["samples"], key=keys[2])
    timed = case.inputs.sample(min(_CASES[name].timed, 8 if flags["quick"] else 256), key=keys[0])
    before = time.perf_counter()
    run_cheap(low, timed, Options(progress=False))
    costs = {
        "low": (time.perf_counter() - before) / len(timed),
        "high": None if is_resumed else expensive_seconds(validation) / len(fresh),
    }
    results = Results(case, _LOW_NAMES[flags["low"]], surrogate, validation, moments, sampled)
    summary, units, answer = summarise(flags, results, costs), dict[str, str](), list[str]()
    if name in _STEADY:
        finish, units = _STEADY[name]
        gained, answer = finish(out, results, keys[2])
        summary |= gained
    else:
        write_moments(out, results)
    summary["seconds"]["total"] = time.perf_counter() - started
    write_summary(out, summary)
    click.echo(f"{report(summary, results.low, units, answer)}\nResults are in {out}")


def _fill_in(flags: dict[str, Any]) -> None:
    """Give each flag that was left out its value for the case."""
    defaults = _CASES[flags["case"]]._asdict()
    if flags["quick"]:
        defaults |= _QUICK | (_QUICK_STEADY if flags["case"] in _STEADY else {})
        defaults |= _QUICK_OF.get(flags["case"], {})
    defaults["rank"] = min(defaults["rank"], flags["candidates"] or defaults["candidates"])
    flags |= {name: defaults[name] for name in defaults if flags.get(name, "no flag") is None}


def _case(flags: dict[str, Any]) -> cases.Case:
    name = flags["case"]
    given = {key: flags[key] for key in ("knudsen", "cells", "nodes") if flags[key] is not None}
    if name == "mixed-regime" and "knudsen" in given:
        raise ValueError(
            "mixed-regime has its own Knudsen profile. Use double-peak with --knudsen."
        )
    if name in _STEADY:
        if "knudsen" in given or flags["reconstruction"] != "minmod":
            raise ValueError(
                f"{name} is steady and has its own density, so it takes neither --knudsen nor "
                "--reconstruction."
            )
        if flags["low"] not in ("shakhov", "bgk"):
            raise ValueError(
                f"A fluid solver cannot solve the steady {name}. Use --low shakhov or bgk."
            )
        mesh = {"elements": given["cells"]} if "cells" in given else {}
        if name == "squeeze-film":
            if mesh:
                raise ValueError("squeeze-film has a mesh made for its beam, so takes no --cells.")
            mesh = {"fineness": _QUICK_FINENESS} if flags["quick"] else {}
        return _CASES[name].make(nodes=flags["nodes"], **mesh)
    return _CASES[name].make(reconstruction=_RECONSTRUCTIONS[flags["reconstruction"]], **given)


def _cheap_model(case: cases.Case, name: str) -> Model:
    if name == "euler":
        return case.low if isinstance(case.low.solver, Euler) else case.matched(Euler)
    if name == "navier-stokes":
        return case.matched(NavierStokes)
    model: Any = case.matched(Shakhov)
    solver = dataclasses.replace(model.solver, prandtl=1.0 if name == "bgk" else None)
    return dataclasses.replace(model, solver=solver)
