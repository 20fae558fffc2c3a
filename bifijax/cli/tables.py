"""The commands that work on files alone."""

import importlib
import pathlib
import sys
import warnings
from typing import Any

import click
import numpy as np

from bifijax._shared.arrays import short_list
from bifijax._shared.frames import value_names
from bifijax._shared.trees import Layout
from bifijax.cli.reading import FILE, Reader, table_flags
from bifijax.files.saving import read_model
from bifijax.files.tables.pairing import snapshot_rows
from bifijax.files.tables.runs import input_rows
from bifijax.files.tables.table import Choices, Table, read_table
from bifijax.files.tables.writing import write_table
from bifijax.sampling.sweep import Options, run_cheap, sweep
from bifijax.surrogate import selection
from bifijax.surrogate.cheap_runs import required
from bifijax.surrogate.polynomial.chaos import Polynomial
from bifijax.surrogate.surrogate import Surrogate

_out = click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=pathlib.Path),
    help="A .csv, .npy or .npz file to write, in place of CSV on the standard output.",
)


@click.command()
@click.argument("low", type=FILE)
@click.option("--rank", type=click.IntRange(1), required=True, help="How many rows to pick.")
@table_flags
@_out
def select(low: pathlib.Path, rank: int, out: pathlib.Path | None, **flags: Any) -> None:
    """Name the rows at which to run the expensive solver.

    LOW holds one snapshot of the cheap solver a row. Rows of data count from 0.
    """
    _check_output(out, low)
    reader = Reader(flags, low)
    picks = selection.select(reader.tables[0].data(), rank)
    reader.report()
    write_table(out, ["row", "distance"], zip(picks.indices.tolist(), picks.distances.tolist()))


@click.command()
@click.argument("low", type=FILE)
@click.argument("high", type=FILE)
@click.argument("new", type=FILE)
@click.option("--rows", type=FILE, help="The rows of LOW that HIGH holds, as from select.")
@click.option("--method", type=click.Choice(["projection", "corrected"]), default="projection")
@table_flags
@_out
def reconstruct(
    low: pathlib.Path,
    high: pathlib.Path,
    new: pathlib.Path,
    rows: pathlib.Path | None,
    method: str,
    out: pathlib.Path | None,
    **flags: Any,
) -> None:
    """Estimate the expensive solver's results from new cheap snapshots.

    LOW is the table that select read. HIGH holds the expensive results for the rows that it
    named: in that order, or with a column called "row". NEW holds the new cheap snapshots.
    """
    _check_output(out, low, high, new, rows)
    reader = Reader(flags, low, high, new)
    cheap, expensive, fresh = reader.tables
    snapshots, names = cheap.data(), expensive.names
    width, owner = snapshots.shape[1], str(low)
    if method == "corrected":
        results, names = expensive.matching(cheap.names, width, owner), cheap.names or names
    else:
        results = expensive.data()
    labelled = snapshot_rows(cheap, expensive)
    if rows is not None and labelled is not None:
        named = _picked_rows(snapshots, expensive, rows)
        labelled = labelled if sorted(named) == sorted(labelled) else None
    picked = snapshots[_picked_rows(snapshots, expensive, rows) if labelled is None else labelled]
    surrogate = Surrogate.from_snapshots(None, picked, results, method)
    answers = surrogate.reconstruct(fresh.matching(cheap.names, width, owner))
    reader.report()
    write_table(out, names, np.asarray(answers))
    click.echo(f"Error estimate (root mean square): {surrogate.error_estimate:.2g}", err=True)


@click.command()
@click.argument("surrogate", type=FILE)
@click.argument("inputs", type=FILE)
@click.option("--low", metavar="MODULE:NAME", help="The cheap model to import, if it is your own.")
@table_flags
@_out
def evaluate(
    surrogate: pathlib.Path,
    inputs: pathlib.Path,
    low: str | None,
    out: pathlib.Path | None,
    **flags: Any,
) -> None:
    """Run a saved SURROGATE, or polynomial, at each row of the table INPUTS."""
    _check_output(out, surrogate, inputs)
    reader = Reader(flags, inputs)
    (table,) = reader.tables
    model, names, bounds, columns = read_model(surrogate, None if low is None else _imported(low))
    if isinstance(model, Polynomial):
        assert bounds is not None
        zs = input_rows(table, model.names, bounds, "the polynomial")
    elif model.points is None:
        zs = table.data()
    else:
        zs = table.matching(names, model.points.shape[1], "the surrogate", are_inputs=True)
    reader.report()
    if bounds is not None and (outside := (zs < bounds[0]) | (zs > bounds[1])).any():
        row, column = np.argwhere(outside)[0]
        rows = short_list(np.flatnonzero(outside.any(axis=1)))
        warnings.warn(
            f"Inputs lie outside the surrogate's range in row {rows} "
            f"of the data, counting from 0, so those answers are extrapolated. In row {row}, "
            f"{names[column] if names else f'input {column}'} is {zs[row, column]:g}, and the "
            f"range is [{bounds[0, column]:.3g}, {bounds[1, column]:.3g}].",
            stacklevel=1,
        )
    if isinstance(model, Polynomial):
        answers = sweep(model, zs)
    else:
        answers = model.reconstruct(run_cheap(required(model.low), zs, Options()), zs)
    layout = Layout.of(answers, 1)
    columns = columns or value_names(layout.names, layout.shapes)
    write_table(out, columns, np.asarray(layout.flatten(answers)))


def _picked_rows(snapshots: np.ndarray, high: Table, path: pathlib.Path | None) -> np.ndarray:
    """The row of the cheap snapshots that goes with each expensive result."""
    rows = high.column("row")
    if rows is None and path is not None:
        table = read_table(path)
        rows = table.column("row")
        rows = read_table(path, Choices(keep=("1",))).data()[:, 0] if rows is None else rows
    if rows is None:
        if len(high) > len(snapshots):
            raise ValueError(f"{high.path} has more rows than the cheap snapshots. Give LOW first.")
        if len(high) == len(snapshots):
            warnings.warn(
                "LOW and HIGH have equally many rows, so they are paired in order.", stacklevel=1
            )
            return np.arange(len(high))
        return np.asarray(selection.select(snapshots, len(high)).indices)
    if len(rows) != len(high):
        raise ValueError(f"{path} names {len(rows)} rows, but {high.path} has {len(high)}.")
    if (bad := rows[~np.isin(rows, np.arange(len(snapshots)))]).size:
        raise ValueError(
            f"There is no row {bad[0]:g} of LOW, whose rows are 0 to {len(snapshots) - 1}."
        )
    return rows.astype(int)


def _check_output(out: pathlib.Path | None, *inputs: pathlib.Path | None) -> None:
    if out is None:
        return
    if not out.absolute().parent.is_dir():
        raise ValueError(f"The folder {out.parent} for --out does not exist.")
    if out.exists() and any(path and out.samefile(path) for path in inputs):
        raise ValueError(f"--out would overwrite the input {out}. Choose another name.")


def _imported(target: str) -> Any:
    module, _, name = target.partition(":")
    sys.path.insert(0, "")
    try:
        return getattr(importlib.import_module(module.removesuffix(".py")), name)
    except (ImportError, AttributeError, TypeError) as error:
        raise ValueError(f"--low must be MODULE:NAME, but {target!r} gives: {error}") from None
