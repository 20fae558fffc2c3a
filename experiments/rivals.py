"""Polynomials and Sobol indices beside those of chaospy and SALib, from equally many runs.

bifijax does not depend on either. First: pip install SALib chaospy scikit-learn
"""

import functools
import itertools
import math
import pathlib
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import chaospy
import jax
import numpy as np
from jaxtyping import Float
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_design
from sklearn.linear_model import LassoLarsCV

import bifijax as bj
from experiments.common import experiment, report
from experiments.reference import functions
from experiments.reference.functions import Function

_MOST_TERMS = 500  # that the lasso chooses among


class Answer(NamedTuple):
    """What a method makes of its runs."""

    total: Float[np.ndarray, " dim"]
    emulator: Callable[[np.ndarray], np.ndarray] | None = None  # of many rows
    seconds: float = math.nan  # that the fit took


def runs_of(function: Function, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The random points that every polynomial is fitted to, and the outputs there."""
    zs = function.inputs.sample(n, key=jax.random.key(seed), design="random")
    return np.asarray(zs), np.asarray(bj.sweep(function.model, zs, progress=False))


def own_polynomial(function: Function, n: int, seed: int) -> Answer:
    """With every default."""
    runs, start = runs_of(function, n, seed), time.perf_counter()
    fitted = bj.Polynomial.from_data(function.inputs, *runs)
    elapsed = time.perf_counter() - start
    indices = bj.sobol_indices(
        fitted, function.inputs, 2**14, key=jax.random.key(seed), progress=False
    )
    return Answer(np.asarray(indices.total), lambda zs: bj.sweep(fitted, zs), elapsed)


@functools.cache
def _expansion(bounds: tuple[tuple[float, float], ...], most: float) -> tuple[Any, np.ndarray]:
    """chaospy's orthonormal terms of the highest total degree that has at most so many."""
    dim = len(bounds)
    degree = next(k for k in itertools.count(1) if math.comb(dim + k + 1, dim) > most)
    joint = chaospy.J(*(chaospy.Uniform(*limits) for limits in bounds))
    terms = chaospy.generate_expansion(degree, joint, normed=True)
    return terms, chaospy.lead_exponent(terms, graded=True)


def chaospy_polynomial(function: Function, n: int, seed: int, is_sparse: bool = False) -> Answer:
    """Least squares with two runs for each term, or the lasso with cross-validation."""
    bounds = tuple(map(tuple, function.inputs.support.T.tolist()))
    terms, degrees = _expansion(bounds, _MOST_TERMS if is_sparse else n / 2)
    (zs, outputs), start = runs_of(function, n, seed), time.perf_counter()
    offset = outputs.mean()  # so that the lasso need not pay for the constant
    model = LassoLarsCV(fit_intercept=False) if is_sparse else None
    fitted, coefficients = chaospy.fit_regression(terms, zs.T, outputs - offset, model, retall=1)
    elapsed = time.perf_counter() - start
    squares = coefficients**2 * degrees.any(axis=1)
    return Answer(squares @ (degrees > 0) / squares.sum(), lambda z: fitted(*z.T) + offset, elapsed)


def own_sampling(function: Function, n: int, seed: int) -> Answer:
    """No polynomial: the runs go to Saltelli's design."""
    rows, key = n // (function.inputs.dim + 2), jax.random.key(seed)
    found = bj.sobol_indices(function.model, function.inputs, rows, key=key, progress=False)
    return Answer(np.asarray(found.total))


def salib_sampling(function: Function, n: int, seed: int) -> Answer:
    """The same design, by SALib."""
    found = _salib(function, n // (function.inputs.dim + 2), seed, second_order=False)
    return Answer(found["ST"])


def _salib(function: Function, rows: int, seed: int, second_order: bool) -> Any:
    inputs = function.inputs
    problem = {"num_vars": inputs.dim, "names": list(inputs.names), "bounds": inputs.support.T}
    zs = salib_design.sample(problem, rows, calc_second_order=second_order, seed=seed)
    outputs = np.asarray(bj.sweep(function.model, zs, progress=False))
    return salib_analysis.analyze(problem, outputs, calc_second_order=second_order, seed=seed)


METHODS: dict[str, Callable[[Function, int, int], Answer]] = {
    "bifijax polynomial": own_polynomial,
    "chaospy, least squares": chaospy_polynomial,
    "chaospy, lasso": functools.partial(chaospy_polynomial, is_sparse=True),
    "bifijax sampling": own_sampling,
    "SALib sampling": salib_sampling,
}


def judged(function: Function, answer: Answer) -> list[float]:
    """The error over the deviation, the largest error of a total index, and the seconds."""
    error = math.nan
    if answer.emulator is not None:
        zs, exact = runs_of(function, 4000, seed=1000)
        error = np.sqrt(np.mean((answer.emulator(zs) - exact) ** 2)) / function.std
    return [error, np.abs(answer.total - function.total).max(), answer.seconds]


def second_order(function: Function, rows: int, seed: int) -> list[float]:
    """The largest error of a second-order index, by bifijax and by SALib."""
    key = jax.random.key(seed)
    own = bj.sobol_indices(function.model, function.inputs, rows, key=key, second_order=True).second
    theirs = _salib(function, rows, seed, second_order=True)["S2"]
    return [float(np.nanmax(np.abs(found - function.second))) for found in (own, theirs)]


@experiment("rivals")
def main(out: pathlib.Path, quick: bool) -> None:
    """Compare on three functions with known indices. Each figure is a median over seeds."""
    warnings.simplefilter("ignore")  # every library has its doubts about so few runs
    seeds, table = range(1 if quick else 5), []
    cases = {
        "Ishigami": functions.ishigami(),
        "g-function": functions.g_function(),
        "exponential": functions.exponential(),
    }
    for (name, function), n, (label, method) in itertools.product(
        cases.items(), (200, 1000), METHODS.items()
    ):
        found = [judged(function, method(function, n, seed)) for seed in seeds]
        table.append([name, n, label, *np.median(found, axis=0).tolist()])
    report(out / "indices", ["function", "runs", "method", "error", "of indices", "seconds"], table)
    table = []
    for rows in 1024, 8192:
        errors = [second_order(cases["Ishigami"], rows, seed) for seed in seeds]
        table.append([8 * rows, *np.median(errors, axis=0).tolist()])
    report(out / "second_order", ["runs", "bifijax", "SALib"], table)


if __name__ == "__main__":
    main()
