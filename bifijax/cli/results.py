"""What `bifijax run` prints and writes for every case."""

import json
import pathlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PyTree

from bifijax._shared.trees import field_names
from bifijax.analysis.statistics import Statistics
from bifijax.cases import Case
from bifijax.files.tables.writing import write_table
from bifijax.sampling.archives import atomic
from bifijax.solvers.model import describe_solver
from bifijax.surrogate.surrogate import Surrogate
from bifijax.surrogate.validation import Validation, first_answer


class Results(NamedTuple):
    """A finished study."""

    case: Case
    low: str  # the cheap model's name
    surrogate: Surrogate
    validation: Validation
    statistics: Statistics
    sampled: Any  # what the statistics are of: the surrogate, or a polynomial of it

    def sample(self) -> dict[str, PyTree]:
        """Each model's output at the first fresh input."""
        runs = self.validation.high_outputs, self.validation.low_outputs
        high, cheap = jax.tree.map(lambda rows: rows[0], runs)
        return {"Boltzmann": high, self.low: cheap, "surrogate": first_answer(self.validation)}


def summarise(flags: dict[str, Any], results: Results, costs: dict[str, Any]) -> dict[str, Any]:
    """The contents of summary.json."""
    validation = results.validation
    errors = {
        "low": validation.low_error,
        "surrogate": validation.error,
        "estimate": validation.estimate,
    }
    return {
        "settings": {name: value for name, value in flags.items() if name not in ("out", "store")},
        "solver": describe_solver(results.case.high.solver),
        "rank": results.surrogate.rank,
        "indices": results.surrogate.indices.tolist(),
        "errors": {
            name: dict(zip(field_names(tree), map(float, jax.tree.leaves(tree))))
            for name, tree in errors.items()
        },
        "seconds": costs,
    }


def report(summary: dict[str, Any], low: str, units: Mapping[str, str], answer: list[str]) -> str:
    """The errors, the lines of the case's own `answer`, and the costs."""
    flags, errors, seconds = summary["settings"], summary["errors"], summary["seconds"]
    lines = [
        f"{flags['case']}: {summary['rank']} Boltzmann runs "
        f"from {flags['candidates']} candidates ({flags['method']})",
        f"Mean L2 error on {flags['test_samples']} fresh samples:",
        f"  {'':<12}{low:>14}{'surrogate':>12}{'its estimate':>14}",
    ]
    for field in errors["low"]:
        cheap, own, estimate = (column[field] for column in errors.values())
        row = f"  {field:<12}{cheap:>14.2e}{own:>12.2e}{estimate:>14.2e}  {units.get(field, '')}"
        lines.append(row.rstrip())
    high = "not timed, since the store had runs"
    if seconds["high"] is not None:
        times = seconds["high"] / seconds["low"]
        high = f"{1e3 * seconds['high']:.1f} ms ({times:.0f} times as much)"
    cost = f"Cost of a sample: {low} {1e3 * seconds['low']:.2f} ms, Boltzmann {high}"
    return "\n".join([*lines, *answer, cost, f"Total: {seconds['total']:.0f} s"])


def write_summary(out: pathlib.Path, summary: dict[str, Any]) -> None:
    """summary.json."""
    with atomic(out / "summary.json") as file:
        file.write(json.dumps(summary, indent=2).encode())


def write_profiles(
    out: pathlib.Path, positions: dict[str, Any], mean: dict[str, Any], std: dict[str, Any]
) -> None:
    """statistics.csv: the mean and the deviation of each field, with a row for each point."""
    columns = positions | {f"{name}_mean": values for name, values in mean.items()}
    columns |= {f"{name}_std": values for name, values in std.items()}
    rows = np.transpose([np.ravel(values) for values in columns.values()])
    write_table(out / "statistics.csv", list(columns), rows)


def plots() -> Any:
    """`bifijax.plot`, drawing to files."""
    import matplotlib

    matplotlib.use("agg")
    from bifijax import plot

    return plot


def save_figures(out: pathlib.Path, drawn: Mapping[str, Any]) -> None:
    """Write the figure of each axes, or array of axes, under its name."""
    import matplotlib.pyplot as plt

    for name, axes in drawn.items():
        figure = np.ravel(axes)[0].figure
        with atomic(out / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=150)
        plt.close(figure)


def write_moments(out: pathlib.Path, results: Results) -> None:
    """The table and the figures of a case whose output is `Moments`."""

    def columns(gas: Any) -> dict[str, Array]:
        velocities = {f"velocity_{axis}": values for axis, values in zip("xyz", gas.velocity.T)}
        return {"density": gas.density, **velocities, "temperature": gas.temperature}

    x, moments, plot = results.case.mesh.centers, results.statistics, plots()
    write_profiles(out, {"x": x}, columns(moments.mean), columns(moments.std))
    drawn = {
        "error_by_rank": plot.error_by_rank(results.validation, low=results.low),
        "profiles": plot.profiles(results.sample(), x),
        "statistics": plot.statistics(moments, x),
    }
    save_figures(out, drawn)
