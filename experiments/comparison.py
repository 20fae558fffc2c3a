"""Every cheap model and method, by error against Boltzmann runs and against total seconds."""

import dataclasses
import itertools
import pathlib
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import bifijax as bj
from bifijax.plot.figures import GREY, RED, model_style
from experiments.common import (
    errors,
    experiment,
    grid,
    report,
    rows,
    save,
    take,
    timed_sweep,
    worst,
)

STUDY = 1000  # the candidates, and the samples that the total time pays for
RANKS = (2, 4, 6, 10, 16, 25, 40)


class Result(NamedTuple):
    """One point of one curve."""

    model: str
    method: str
    runs: int
    error: float
    estimate: float
    seconds: float


def compare(case: bj.Case, tests: int, store: pathlib.Path, every_model: bool) -> Iterator[Result]:
    """Each way of answering `STUDY` samples of one case."""
    zs, fresh = (case.inputs.sample(n, key=jax.random.key(n)) for n in (STUDY, tests))
    exact, high_cost = timed_sweep(case.high, fresh)
    shakhov = case.matched(bj.Shakhov)
    models = {"Shakhov": shakhov}
    if every_model:
        bgk = bj.Model(case.problem, dataclasses.replace(shakhov.solver, prandtl=1.0))  # type: ignore[call-arg]
        models |= {"BGK": bgk, "Navier-Stokes": case.matched(bj.NavierStokes), "Euler": case.low}
    ranks, runs = RANKS if every_model else (10,), {}
    for name, model in models.items():
        (snapshots, cost), cheap = timed_sweep(model, zs), bj.sweep(model, fresh)
        runs[name] = snapshots, cheap, cost
        yield Result(name, "alone", 0, worst(cheap, exact), np.nan, STUDY * cost)
        picks = bj.select(snapshots, ranks[-1]).indices
        pairs = take(snapshots, picks), bj.sweep(case.high, zs[picks], store=store)
        whole = {
            m: bj.Surrogate.from_snapshots(None, *pairs, m) for m in ("projection", "corrected")
        }
        for method, rank in itertools.product(whole, ranks):
            surrogate = whole[method].truncate(rank)
            error = worst(surrogate.reconstruct(cheap), exact)
            estimate = float(max(jax.tree.leaves(surrogate.error_estimate)))
            yield Result(name, method, rank, error, estimate, 2 * STUDY * cost + rank * high_cost)
    if not every_model:
        return

    # The gap between two cheap models stands for the gap from the better one to Boltzmann.
    gap, fresh_gap = (rows(a) - rows(b) for a, b in zip(runs["Shakhov"][:2], runs["BGK"][:2]))
    picks = bj.select(gap, ranks[-1]).indices
    missed = rows(bj.sweep(case.high, zs[picks], store=store)) - rows(runs["Shakhov"][0])[picks]
    plain = rows(bj.sweep(case.high, zs[: ranks[-1]], store=store))
    of_gap = bj.Surrogate.from_snapshots(None, gap[picks], missed)
    for rank in ranks:
        added = of_gap.truncate(rank).reconstruct(fresh_gap)
        error = worst(rows(runs["Shakhov"][1]) + added, exact)
        total = 2 * STUDY * (runs["Shakhov"][2] + runs["BGK"][2]) + rank * high_cost
        yield Result("Shakhov less BGK", "difference", rank, error, np.nan, total)
        error = worst(_polynomial(np.asarray(zs[:rank]), plain[:rank], np.asarray(fresh)), exact)
        yield Result("polynomial in z", "least squares", rank, error, np.nan, rank * high_cost)


def kernel_derivative_error(case: bj.Case) -> float:
    """The relative error of the corrected surrogate's derivative in z_b, at five inputs."""
    zs = case.inputs.sample(STUDY, key=jax.random.key(STUDY))
    surrogate = bj.fit(case.matched(bj.Shakhov), case.high, zs, 10, "corrected")
    fresh, step = case.inputs.sample(5, key=jax.random.key(5)), 1e-3 * np.eye(15)[14]
    found, exact = (
        rows(bj.sweep(model, fresh + step)) - rows(bj.sweep(model, fresh - step))
        for model in (surrogate, case.high)
    )
    return float(np.max(errors(found, exact) / errors(0 * exact, exact)))


def _polynomial(zs: np.ndarray, values: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Degree one, of least norm: degree two has 136 terms, far more than there are runs."""
    center, mean = zs.mean(axis=0), values.mean(axis=0)
    slopes = np.linalg.lstsq(zs - center, (values - mean).reshape(len(zs), -1))[0]
    return mean + ((fresh - center) @ slopes).reshape(-1, *mean.shape)


def _draw(path: pathlib.Path, results: dict[str, list[Result]]) -> None:
    figure, axes = grid(2 * len(results), len(results))
    marks = {"projection": ("--", "o"), "corrected": ("-", "s"), "alone": (":", "*")}
    colors = {"difference": RED, "least squares": GREY}
    for i, (title, points) in enumerate(results.items()):
        by_runs, by_time = axes[i], axes[i + len(results)]
        for model, method in dict.fromkeys(point[:2] for point in points):
            runs, error, _, total = np.array([p[2:] for p in points if p[:2] == (model, method)]).T
            dashes, marker = marks.get(method, ("-.", "^"))
            color = colors.get(method) or model_style(model)["color"]
            style = {"color": color, "linestyle": dashes, "linewidth": 1.2}
            size = 10 if method == "alone" else 3.5
            by_time.loglog(
                total, error, marker=marker, ms=size, label=f"{model}, {method}", **style
            )
            if method == "alone":
                by_runs.axhline(error[0], **style)
            else:
                by_runs.semilogy(runs, error, marker=marker, ms=size, **style)
        by_runs.set(title=title, xlabel="Boltzmann runs", ylabel="mean L2 error, worst field")
        by_time.set(xlabel=f"seconds for {STUDY} samples", ylabel="mean L2 error, worst field")
    handles = axes[-1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, fontsize="small", frameon=False)
    save(figure, path)


@experiment("comparison")
def main(out: pathlib.Path, quick: bool) -> None:
    """Compare the cheap models and the methods, with two controls."""
    weno, cases = bj.WENO(), bj.cases
    drawn = {
        "eps = 1e-4, WENO": cases.double_peak(reconstruction=weno),
        "mixed regime, WENO": cases.mixed_regime(reconstruction=weno),
        "Sod, minmod": cases.sod(),
    }
    others = {f"eps = {eps:g}, minmod": cases.double_peak(eps) for eps in (1e-4, 1e-2, 1)} | {
        "mixed regime, minmod": cases.mixed_regime(),
        "eps = 1e-4, WENO, 24 nodes": cases.double_peak(nodes=24, reconstruction=weno),
        "mixed regime, WENO, 24 nodes": cases.mixed_regime(nodes=24, reconstruction=weno),
    }
    results = {
        name: list(compare(case, 10 if quick else 40, out / "runs" / str(i), name in drawn))
        for i, (name, case) in enumerate((drawn if quick else drawn | others).items())
    }
    table = [[name, *point] for name, points in results.items() for point in points]
    report(out / "comparison", ["case", *Result._fields], table)
    _draw(out / "comparison", {name: results[name] for name in drawn})
    error = kernel_derivative_error(drawn["mixed regime, WENO"])
    report(out / "kernel_derivative", ["case", "relative error"], [["mixed regime, WENO", error]])


if __name__ == "__main__":
    main()
