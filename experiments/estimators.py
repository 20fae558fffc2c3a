"""How good the means and the chances are, and how often their intervals hold the truth."""

import pathlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import bifijax as bj
from experiments.common import experiment, report, timed_sweep
from experiments.reference import functions

KEY = jax.random.key


def multilevel(
    models: Sequence[Callable[..., Any]],
    inputs: bj.Inputs,
    budget: float,
    costs: Sequence[float],
    truth: tuple[Any, Any],
    trials: int,
) -> list[float]:
    """The gain in variance over Monte Carlo at equal cost, the coverage, and the bias.

    `truth` is the mean and the variance. The bias is in units of the error.
    """
    found = [
        bj.estimate_mean(models, inputs, budget, costs, key=KEY(10 + trial), progress=False)
        for trial in range(trials)
    ]
    errors = np.array([f.mean for f in found]) - truth[0]
    square = np.mean(errors**2)
    coverage = np.mean(np.abs(errors) < 2 * np.array([f.mean_error for f in found]))
    bias = np.sqrt(np.mean(errors.mean(axis=0) ** 2) / square)
    return [float(value) for value in (np.mean(truth[1]) / budget / square, coverage, bias)]


def control_variate(
    case: bj.Case, truth: tuple[Any, Any], trials: int, n: int = 1000, n_high: int = 10
) -> list[float]:
    """The cost in Boltzmann runs, the gain and the coverage, with Euler's surrogate of rank 25."""
    zs = case.inputs.sample(n, key=KEY(0))
    surrogate = bj.fit(case.low, case.high, zs, 25)
    found = [
        bj.control_variate_mean(surrogate, case.high, case.inputs, n, n_high, key=KEY(10 + trial))
        for trial in range(trials)
    ]
    limits = np.array([[limit.temperature for limit in f.interval] for f in found])
    square = np.mean([(f.mean.temperature - truth[0]) ** 2 for f in found])
    cheap, dear = (timed_sweep(model, zs)[1] for model in (surrogate, case.high))  # type: ignore[arg-type]
    cost = n_high + (n + n_high) * cheap / dear
    coverage = np.mean((limits[:, 0] < truth[0]) & (truth[0] < limits[:, 1]))
    return [float(value) for value in (cost, np.mean(truth[1]) / cost / square, coverage)]


def mixed_regime(trials: int, budget: float = 200) -> list[list[Any]]:
    """The mean temperature on 20 cells, with more and more helpers."""
    case = bj.cases.mixed_regime(cells=20)
    exact = bj.statistics(case.high, case.inputs, 2**15, key=KEY(1), design="sobol")
    truth = np.asarray(exact.mean.temperature), np.asarray(exact.std.temperature) ** 2
    solvers = [case.high, case.matched(bj.Shakhov), case.matched(bj.NavierStokes), case.low]
    zs = case.inputs.sample(1000, key=KEY(2))
    costs = np.median([[timed_sweep(model, zs)[1] for model in solvers] for _ in range(5)], axis=0)
    models = [lambda z, model=model: model(z).temperature for model in solvers]
    table = []
    for name, used in {"Euler": [0, 3], "Shakhov": [0, 1], "all three": [0, 1, 2, 3]}.items():
        prices = (costs[used] / costs[0]).tolist()
        found = multilevel([models[i] for i in used], case.inputs, budget, prices, truth, trials)
        table.append([f"{name} at {np.round(prices[1:], 4)}", budget, *found])
    return [*table, ["control variate", *control_variate(case, truth, trials), ""]]


def tail(bias: float, budget: int, trials: int, chance: float = 3e-3) -> list[Any]:
    """A standard normal output, and a cheap model with a bias that varies by half its size."""
    inputs, threshold = bj.Inputs(dict.fromkeys("abcd", stats.norm())), stats.norm.isf(chance)

    def high(z: Any) -> Any:
        return jnp.sum(z) / 2

    def low(z: Any) -> Any:
        return high(z) + bias * (1 + jnp.sin(z[0] - z[1]) / 2)

    found = [
        bj.exceedance(low, inputs, threshold, 200_000, key=KEY(trial), high=high, budget=budget)
        for trial in range(trials)
    ]
    alone, own = (np.array([[f.cheap_probability, f.probability] for f in found]) / chance - 1).T
    coverage = np.mean([f.interval[0] < chance < f.interval[1] for f in found])
    errors = np.abs(alone).mean(), np.abs(own).mean(), np.abs(own).max()
    return [bias, budget, *map(float, (*errors, coverage)), max(f.runs for f in found)]


@experiment("estimators")
def main(out: pathlib.Path, quick: bool) -> None:
    """Repeat each estimate with many keys."""
    trials, unit = 20 if quick else 200, bj.Inputs({"z": stats.uniform()})
    truth = functions.POWER_MEAN, functions.POWER_VARIANCE
    powers = multilevel(functions.POWERS, unit, 300, functions.POWER_COSTS, truth, trials)
    table = [["powers of z", 300, *powers], *mixed_regime(trials // 4)]
    report(out / "means", ["models", "cost", "gain in variance", "coverage", "bias"], table)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The budget")
        table = [tail(bias, budget, trials // 4) for bias in (-0.1, 0.1) for budget in (600, 50)]
    header = ["bias", "budget", "error alone", "error", "worst", "coverage", "most runs"]
    report(out / "chances", header, table)


if __name__ == "__main__":
    main()
