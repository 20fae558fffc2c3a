"""The paper's figures, each with its numbers as CSV."""

import pathlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import bifijax as bj
from bifijax.plot.figures import (
    BLACK,
    BLUE,
    DASHES,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    PINK,
    RED,
    SKY,
    model_style,
)
from experiments.common import FIELDS, grid, rows, save, take
from experiments.paper.studies import Study

Columns = dict[str, Any]


def errors_and_profiles(
    path: pathlib.Path, title: str, studies: Mapping[str, Study], rank: int | None = None
) -> None:
    """Each field's error against rank and, with `rank`, one sample of the last study."""
    figure, axes = grid(3 if rank is None else 6)
    columns = _errors(axes[:3], studies)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    if rank is not None:
        *_, study = studies.values()
        label = f"surrogate, r = {min(rank, study.surrogate.rank)}"
        outputs = {"Boltzmann": study.high, "Euler": study.low, label: study.answers(rank)}
        sample = {name: take(output, 0) for name, output in outputs.items()}
        bj.plot.profiles(sample, study.x, ax=axes[3:])
        axes[3].get_legend().remove()
        handles = axes[3].get_legend_handles_labels()
        figure.legend(*handles, loc="outside right lower", frameon=False)
        columns["x"] = study.x
        for name, gas in sample.items():
            columns |= {f"{field}: {name}": row for field, row in zip(FIELDS, rows(gas))}
    figure.suptitle(title)
    save(figure, path, columns)


def mean_and_deviation(path: pathlib.Path, title: str, study: Study, rank: int) -> None:
    """The mean and the standard deviation over the test samples."""
    figure, axes = grid(6)
    columns: Columns = {"x": study.x}
    label = f"surrogate, r = {min(rank, study.surrogate.rank)}"
    for name, outputs in {"Boltzmann": study.high, label: study.answers(rank)}.items():
        values = rows(outputs)
        curves = [*values.mean(axis=0), *values.std(axis=0, ddof=1)]
        names = [f"{kind} of {field}" for kind in ("mean", "deviation") for field in FIELDS]
        for ax, curve, what in zip(axes, curves, names):
            ax.plot(study.x, curve, label=name, **model_style(name))
            ax.set(xlabel="x", ylabel=what)
            columns[f"{what}: {name}"] = curve
    axes[0].legend(fontsize="small")
    figure.suptitle(title)
    save(figure, path, columns)


def knudsen_profile(path: pathlib.Path) -> None:
    """The mixed regime's Knudsen number, as printed and with the range that the paper states."""
    figure, (ax,) = grid(1)
    columns: Columns = {"x": bj.cases.mixed_regime().mesh.centers}
    for steepness, color, dashes in ((5.5, BLACK, "-"), (22, GREY, "--")):
        label = f"steepness {steepness}"
        columns[label] = bj.cases.mixed_regime(steepness).problem(np.zeros(15)).knudsen
        ax.semilogy(columns["x"], columns[label], dashes, color=color, label=label)
    ax.set(xlabel="x", ylabel="Knudsen number", title="Mixed regime")
    ax.legend(fontsize="small")
    save(figure, path, columns)


def convergence(path: pathlib.Path, studies: Mapping[str, Study]) -> None:
    """The error beside the greedy distance and the least error of any subspace of that rank."""
    figure, axes = grid(len(studies), sharey=True)
    columns: Columns = {}
    for ax, (name, study) in zip(axes, studies.items()):
        count, high = study.surrogate.rank, rows(study.high)
        ranks, scale = np.arange(1, count + 1), np.sqrt(len(study.x))
        squares = np.linalg.svd(high.reshape(len(high), -1), compute_uv=False) ** 2
        tails = np.pad(np.cumsum(squares[::-1])[::-1][1:], (0, count))[:count]
        curves = {
            "surrogate's error": (np.linalg.norm(study.by_rank, axis=1), BLUE, "--"),
            "greedy distance (Euler)": (study.distances / scale, ORANGE, ":"),
            "best projection (Boltzmann)": (np.sqrt(tails / len(high)) / scale, BLACK, "-"),
        }
        columns["rank"] = ranks
        for label, (curve, color, dashes) in curves.items():
            ax.semilogy(ranks, curve, dashes, color=color, label=label)
            columns[f"{name}: {label}"] = curve
        ax.set(title=name, xlabel="rank", ylabel="L2 norm of the three fields")
    axes[0].legend(fontsize="small")
    save(figure, path, columns)


def _errors(axes: np.ndarray, studies: Mapping[str, Study]) -> Columns:
    columns: Columns = {}
    ax: Axes
    for i, (ax, field) in enumerate(zip(axes, FIELDS)):
        for j, (name, study) in enumerate(studies.items()):
            columns["rank"] = ranks = np.arange(1, study.surrogate.rank + 1)
            style = {"linestyle": DASHES[j], "marker": MARKERS[j], "markersize": 4, "markevery": 5}
            alone = np.full(len(ranks), study.low_error[i])
            for model, color, curve in (
                ("surrogate", (BLUE, GREEN, SKY)[j], study.by_rank[:, i]),
                ("Euler", (ORANGE, RED, PINK)[j], alone),
            ):
                label = f"{model}, {name}" if name else model
                ax.semilogy(ranks, curve, color=color, label=label, linewidth=1.2, **style)
                columns[f"{field} error: {label}"] = curve
        ax.set(xlabel="Boltzmann runs r", ylabel=f"mean L2 error of {field}")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if i:
            ax.sharey(axes[0])
    axes[0].autoscale()
    return columns
