"""`bifijax analyse`: statistics and Sobol indices from runs that were made elsewhere."""

import dataclasses
import pathlib
import warnings
from typing import Any

import click
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax._shared.arrays import short_list
from bifijax.analysis.exceedance import Exceedance, exceedance
from bifijax.analysis.intervals import binomial_interval
from bifijax.analysis.sobol import sobol_indices
from bifijax.analysis.statistics import statistics
from bifijax.cli import findings
from bifijax.cli.reading import FILE, FOLDER, Reader, table_flags
from bifijax.files.distributions import read_inputs
from bifijax.files.tables.cells import number
from bifijax.files.tables.names import key, without_unit
from bifijax.files.tables.runs import PairedTables
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.polynomial.chaos import Polynomial

_LEVELS = (0.05, 0.5, 0.95)
_TAIL_SAMPLES = 500_000
# Samples of the polynomial: as many as keep the samples of all its values within a bound.
_FEWEST, _MOST, _MOST_VALUES = 2**10, 2**14, 2**19


@click.command()
@click.argument("inputs", type=FILE)
@click.argument("outputs", type=FILE)
@click.argument("distributions", type=FILE)
@click.option(
    "--threshold",
    multiple=True,
    metavar="[OUTPUT=]VALUE",
    help="Also give the chance that an output exceeds this. It may be repeated.",
)
@click.option("--second-order", is_flag=True, help="Also give the index of each pair of inputs.")
@click.option(
    "--degree",
    type=click.IntRange(1),
    help="Fit every term up to this degree, and not those that cross-validation chooses.",
)
@click.option(
    "--drop-failed", is_flag=True, help="Leave out the runs with an output that is not a number."
)
@click.option(
    "--failed-value",
    type=float,
    multiple=True,
    help="A code, such as -1, that marks a failed run in any output. It implies --drop-failed.",
)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0)
@table_flags
@click.option("--out", type=FOLDER, default="results/analyse", help="The folder for the results.")
def analyse(
    inputs: pathlib.Path,
    outputs: pathlib.Path,
    distributions: pathlib.Path,
    threshold: tuple[str, ...],
    second_order: bool,
    degree: int | None,
    drop_failed: bool,
    failed_value: tuple[float, ...],
    seed: int,
    out: pathlib.Path,
    **flags: Any,
) -> None:
    """Statistics and Sobol indices of your runs, from a polynomial that is fitted to them.

    INPUTS and OUTPUTS are tables with one run a row, and may be one file. DISTRIBUTIONS is a
    file in TOML or JSON that has a line for each input:

    \b
        [inputs]
        density = {distribution = "lognormal", median = 4e21, sigma = 0.2}
        hot = {distribution = "normal", mean = 353, std = 3}
        cold = {distribution = "uniform", low = 290, high = 296}
        gap = 1e-3
        [correlation]
        hot.cold = 0.5

    There are also "loguniform" (low, high), "triangular" (low, mode, high), and the
    distributions of scipy.stats with their own parameters.
    """
    findings.check_folder(out, inputs, outputs, distributions)
    uncertain, reader = read_inputs(distributions), Reader(flags, inputs, outputs)
    drop_failed, (z_table, output_table) = drop_failed or bool(failed_value), reader.tables
    runs = PairedTables(uncertain, z_table, output_table, drop_failed, failed_value)
    limits = [_limit(given, runs) for given in threshold]
    reader.report()
    if not inputs.samefile(outputs):
        click.echo(runs.account, err=True)
    for doubt in runs.doubts:
        warnings.warn(doubt, stacklevel=1)
    out.mkdir(parents=True, exist_ok=True)

    model = Polynomial.from_data(uncertain, runs.zs, runs.fields, degree, drop_failed=drop_failed)
    keys = jax.random.split(jax.random.key(seed), 3)
    n = 1 << int(np.log2(np.clip(_MOST_VALUES / len(runs.columns), _FEWEST, _MOST)))
    sampled = statistics(model, uncertain, 4 * n, key=keys[0], design="sobol", quantiles=_LEVELS)
    with warnings.catch_warnings():  # a polynomial has no term for an input that matters too little
        warnings.filterwarnings("ignore", "The model does not depend on")
        groups = _groups(uncertain)
        indices = sobol_indices(
            model, uncertain, n, key=keys[1], groups=groups, second_order=second_order
        )
    found = findings.Findings(
        runs,
        model,
        dataclasses.replace(sampled, mean=model.mean, std=model.std),
        indices,
        [_chance(model, uncertain, *limit, keys[2]) for limit in limits],
    )
    findings.write(out, found)
    click.echo(f"{findings.report(found)}\nResults are in {out}")


def _limit(given: str, runs: PairedTables) -> tuple[str, float]:
    """The output and the value of a --threshold."""
    name, _, text = given.rpartition("=")
    scalars = [own for own, values in runs.fields.items() if values.ndim == 1]
    found = [own for own in scalars if own == name] or [
        own for own in scalars if not name or key(without_unit(own)) == key(without_unit(name))
    ]
    if len(found) != 1:
        raise ValueError(
            f"--threshold needs one scalar output, as OUTPUT=VALUE, and not {given!r}. The scalars "
            f"are: {short_list(scalars) or 'none'}."
        )
    if "," in text or not np.isfinite(value := number(text.strip())):
        raise ValueError(f"--threshold needs a number such as 1250.5, and not {text!r}.")
    return found[0], value


def _groups(inputs: Inputs) -> dict[str, list[str]]:
    """Those of the file, each set of correlated inputs, and every other uncertain input alone."""
    groups = {name: list(members) for name, members in inputs.groups.items()}
    grouped = {name for members in groups.values() for name in members}
    tied = {i: members for members in inputs.tied for i in members}
    for i in np.flatnonzero(~inputs.is_fixed).tolist():
        members = [inputs.names[j] for j in tied.get(i, [i])]
        if not grouped & set(members):
            name = " + ".join(members)
            if name in groups:
                raise ValueError(f"The group {name} has the name of an input that is not in it.")
            groups[name], grouped = members, grouped | set(members)
    if not groups:
        raise ValueError("Every input is fixed, so there is nothing to analyse.")
    return groups


def _chance(
    model: Polynomial, inputs: Inputs, name: str, threshold: float, key: PRNGKeyArray
) -> Exceedance:
    """Its interval is widened by moving the threshold by twice the polynomial's error."""
    found = exceedance(lambda z: {name: model(z)[name]}, inputs, threshold, _TAIL_SAMPLES, key=key)
    error = 2 * float(model.error_estimate[name])
    hits = np.array([np.sum(found.samples > threshold + shift) for shift in (error, -error)])
    lower, upper = binomial_interval(hits, found.n, found.level).diagonal().tolist()
    return dataclasses.replace(found, interval=(lower, upper))
