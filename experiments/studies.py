"""What whole studies cost: many candidates, a Sobol study, and an unbiased mean."""

import pathlib

import jax
import numpy as np

import bifijax as bj
from experiments.common import experiment, in_new_process, report, seconds

KEY = jax.random.key


def fit_seconds(count: int) -> float:
    """Fit the mixed regime from `count` candidates, with compiling of the models left out."""
    case = bj.cases.mixed_regime()
    zs = case.inputs.sample(count, key=KEY(0))
    bj.fit(case.low, case.high, zs[:25], 25, progress=False)
    return seconds(lambda: bj.fit(case.low, case.high, zs, 25))


def sobol_seconds(n: int) -> float:
    """Fit the mixed regime and find its 15 inputs' indices, with compiling."""
    case = bj.cases.mixed_regime()

    def work() -> None:
        zs = case.inputs.sample(1000, key=KEY(0))
        surrogate = bj.fit(case.matched(bj.Shakhov), case.high, zs, 10, "corrected")
        bj.sobol_indices(surrogate, case.inputs, n, key=KEY(1))

    return seconds(work)


def control_variate(trials: int, n: int = 1000, n_high: int = 10) -> list[float]:
    """Coverage, and the gain in variance over plain Monte Carlo at equal cost, on 20 cells."""
    case = bj.cases.mixed_regime(cells=20)
    surrogate = bj.fit(case.low, case.high, case.inputs.sample(1000, key=KEY(0)), 25)
    truth = bj.statistics(case.high, case.inputs, 8192, key=KEY(1), design="sobol")
    exact, zs = np.asarray(truth.mean.temperature), case.inputs.sample(n, key=KEY(2))
    found = [
        bj.control_variate_mean(surrogate, case.high, case.inputs, n, n_high, key=KEY(3 + trial))
        for trial in range(trials)
    ]
    lower, upper = np.array([[limit.temperature for limit in f.interval] for f in found]).swapaxes(
        0, 1
    )
    error = np.sqrt(np.mean([(f.mean.temperature - exact) ** 2 for f in found]))
    cheap, dear = (seconds(lambda m=m: bj.sweep(m, zs)) for m in (surrogate, case.high))  # type: ignore[misc]
    runs = n_high + (n + n_high) * cheap / dear
    plain = np.sqrt(np.mean(truth.std.temperature**2) / runs)
    coverage = np.mean((lower < exact) & (exact < upper))
    return [float(value) for value in (coverage, error, runs, plain, (plain / error) ** 2)]


@experiment("studies")
def main(out: pathlib.Path, quick: bool) -> None:
    """Measure time and peak memory, each in a new process, and test the control variate."""
    shrink = 10 if quick else 1
    jobs = [(fit_seconds, count // shrink) for count in (10_000, 30_000, 100_000)]
    jobs += [(sobol_seconds, 1024 // shrink)]  # type: ignore[list-item]
    table = [[work.__name__, size, *in_new_process(work, size)] for work, size in jobs]
    report(out / "costs", ["work", "size", "seconds", "peak memory (GB)"], table)
    header = ["coverage", "error", "runs of equal cost", "plain error", "gain in variance"]
    report(out / "control_variate", header, [control_variate(200 // shrink)])


if __name__ == "__main__":
    main()
