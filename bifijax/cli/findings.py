"""What `bifijax analyse` prints and writes."""

import itertools
import pathlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bifijax._shared.printing import chance, table
from bifijax._shared.trees import Layout
from bifijax.analysis.exceedance import Exceedance
from bifijax.analysis.reports import by_field, by_input
from bifijax.analysis.sobol import SobolIndices, largest_pairs
from bifijax.analysis.statistics import Statistics
from bifijax.cli.results import plots, save_figures, write_summary
from bifijax.files import polynomials
from bifijax.files.tables.runs import PairedTables
from bifijax.files.tables.writing import write_table
from bifijax.surrogate.polynomial.chaos import Polynomial

_TABLES = ("statistics.csv", "sobol_indices.csv", "summary.json", "polynomial.npz")
_PRINTED, _DRAWN = 6, 24  # fields; the tables have them all


class Findings(NamedTuple):
    """A finished analysis."""

    runs: PairedTables
    polynomial: Polynomial
    statistics: Statistics
    indices: SobolIndices
    chances: list[Exceedance]


def check_folder(out: pathlib.Path, *given: pathlib.Path) -> None:
    """Refuse a folder in which a result would replace one of the user's files."""
    for path, name in itertools.product(given, _TABLES):
        if (out / name).exists() and (out / name).samefile(path):
            raise ValueError(f"--out would overwrite the input {path}. Choose another folder.")


def report(found: Findings) -> str:
    """The statistics, the indices of the first few outputs, and the chances."""
    model, moments, whole = found.polynomial, found.statistics, found.indices.by_field
    columns = {"mean": moments.mean, "std": moments.std}
    columns |= {f"{100 * level:g}%": moments.quantile(level) for level in moments.levels}
    title = f"Statistics, from a polynomial of {len(model.terms)} terms fitted to {model.runs} runs"
    parts = [by_field(title, columns | {"error of the fit": model.error_estimate})]
    for name in list(found.runs.fields)[:_PRINTED]:
        shares = {"first": whole.first[name], "total": whole.total[name]}
        pairs = [] if whole.second is None else largest_pairs(whole.names, whole.second[name])
        notes = [
            f"{label}: {whole.second[name][pair]:.3f} of second order" for label, pair in pairs
        ]
        limits = [whole.first_interval, whole.total_interval, whole.second_interval]
        margin = max(np.max(own[1][name] - own[0][name]) / 2 for own in limits if own is not None)
        notes.append(f"Sampling the polynomial leaves each within {max(margin, 0.001):.3f}.")
        parts.append(by_input(f"Sobol indices of {name}", whole.names, shares, notes, "z.3f"))
    if len(found.runs.fields) > _PRINTED:
        parts.append("The indices of the other outputs are in sobol_indices.csv.")
    if chances := found.chances:
        rows = [f"{tail.field} > {tail.threshold:.12g}" for tail in chances]
        values = {
            "probability": [chance(tail.probability) for tail in chances],
            "at least": [chance(tail.interval[0]) for tail in chances],
            "at most": [chance(tail.interval[1]) for tail in chances],
        }
        parts.append(table("Chances, with limits that allow for the fit's error", rows, values))
    return "\n".join(parts)


def write(out: pathlib.Path, found: Findings) -> None:
    """The tables, the polynomial and the figures."""
    moments, layout = found.statistics, Layout.of(found.statistics.mean)
    trees = moments.mean, moments.std, *map(moments.quantile, moments.levels)
    values = np.transpose([layout.flatten(tree) for tree in trees]).tolist()
    names = ["output", "mean", "std", *(f"quantile {level:g}" for level in moments.levels)]
    write_table(
        out / "statistics.csv", names, ([c, *row] for c, row in zip(found.runs.columns, values))
    )
    names = ["output", "input", "order", "index", "lower", "upper"]
    write_table(out / "sobol_indices.csv", names, _index_rows(found, layout))
    write_summary(out, _summary(found))
    polynomials.write(out / "polynomial.npz", found.polynomial, None, found.runs.columns)
    save_figures(out, _figures(found))


def _index_rows(found: Findings, layout: Layout) -> Iterator[list[Any]]:
    indices = found.indices
    singles = [(name, (i,)) for i, name in enumerate(indices.names)]
    pairs = [(f"{a} & {b}", i + j) for (a, i), (b, j) in itertools.combinations(singles, 2)]
    for order, places in ("first", singles), ("total", singles), ("second", pairs):
        if (tree := getattr(indices, order)) is not None:
            trees = tree, *getattr(indices, f"{order}_interval")
            shares = np.stack([layout.flatten(own) for own in trees], axis=-1)
            for value, column in enumerate(found.runs.columns):
                for name, place in places:
                    yield [column, name, order, *shares[*place, value].tolist()]


def _summary(found: Findings) -> dict[str, Any]:
    """For a profile, each statistic is a list, and the indices are those of the whole."""
    model, whole, outputs = found.polynomial, found.indices.by_field, {}
    for name in found.runs.fields:
        outputs[name] = {
            "mean": model.mean[name].tolist(),
            "std": model.std[name].tolist(),
            "error_estimate": float(model.error_estimate[name]),
            "sobol_first": dict(zip(whole.names, whole.first[name].tolist())),
            "sobol_total": dict(zip(whole.names, whole.total[name].tolist())),
        }
    chances = [
        {
            "output": c.field,
            "threshold": c.threshold,
            "probability": c.probability,
            "interval": c.interval,
        }
        for c in found.chances
    ]
    return {"runs": model.runs, "terms": len(model.terms), "outputs": outputs, "chances": chances}


def _figures(found: Findings) -> dict[str, Any]:
    plot = plots()
    import matplotlib.pyplot as plt

    def axes() -> Any:
        """None for a figure of all the fields, or the axes for as many as can be read."""
        if len(found.runs.fields) <= _DRAWN:
            return None
        figure, grid = plt.subplots(_DRAWN // 4, 4, figsize=(16, 20), layout="constrained")
        figure.suptitle(f"The first {_DRAWN} of {len(found.runs.fields)} outputs")
        return grid

    drawn = {
        "statistics": plot.statistics(found.statistics, ax=axes()),
        "sobol_indices": plot.sobol_indices(found.indices, ax=axes()),
    }
    if any(values.ndim > 1 for values in found.runs.fields.values()):
        drawn["sobol_profiles"] = plot.sobol_profiles(found.indices, ax=axes())
    return drawn | {f"threshold_{i}": plot.histogram(c) for i, c in enumerate(found.chances, 1)}
