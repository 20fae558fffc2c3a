"""Mean, deviation and quantiles with their sampling errors, and an unbiased mean."""

from __future__ import annotations

import dataclasses
import functools
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import require_memory, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax.analysis.power_sums import PowerSums
from bifijax.analysis.reports import by_field
from bifijax.analysis.study import Flat, Study, check_level, ratio, shaped
from bifijax.analysis.tails import warn_of_tails
from bifijax.sampling.inputs import Inputs, check_inputs, generator
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options

# The points of a Sobol or Latin design are not independent, so its error is found from this
# many independent copies.
_REPLICATES = 8
_HISTOGRAM = 20_000  # samples of a scalar that are kept
_STUDENT = 1.21  # widens an error from so few, so that two of it still make 95%


@dataclasses.dataclass(frozen=True, repr=False)
class Statistics(Result):
    """Statistics of a model's output. Each is shaped like the output.

    Attributes:
        names: of the inputs.
        n: the number of samples.
        mean, std: the mean and the standard deviation.
        mean_error, std_error: their standard errors, from sampling alone. For "sobol" and "lhs"
            they come from only eight copies, and are widened by 1.21 so that two still cover 95%.
        levels: those of the quantiles.
        quantiles, quantile_errors: with a leading axis for the levels, or None without any.
        samples: for a histogram, up to 20,000 samples of each scalar field, by name.
    """

    names: tuple[str, ...]
    n: int
    mean: PyTree
    std: PyTree
    mean_error: PyTree
    std_error: PyTree
    levels: tuple[float, ...]
    quantiles: PyTree
    quantile_errors: PyTree
    samples: Mapping[str, Float[np.ndarray, " samples"]] | None = None

    def quantile(self, level: float) -> PyTree:
        """That at one of `levels`, shaped like the output."""
        if level not in self.levels:
            raise ValueError(f"level must be one of those asked for, {self.levels}, not {level}.")
        return jax.tree.map(operator.itemgetter(self.levels.index(level)), self.quantiles)

    def _contents(self) -> Contents:
        levels = along("level", quantile=self.quantiles, quantile_error=self.quantile_errors)
        return Contents({"level": self.levels} if levels else {}, self._moments() | levels)

    def _frame_contents(self) -> Contents:
        levels = {f"{100 * level:g}%": self.quantile(level) for level in self.levels}
        return Contents({}, self._moments() | along(**levels))

    def _moments(self) -> dict[str, Any]:
        errors = along(mean_error=self.mean_error, std_error=self.std_error)
        return along(mean=self.mean, std=self.std) | errors

    def _table(self) -> str:
        columns = {"mean": self.mean, "its error": self.mean_error, "std": self.std}
        columns |= {f"{100 * level:g}%": self.quantile(level) for level in self.levels[:5]}
        inputs = f"{len(self.names)} input{'s' * (len(self.names) > 1)}"
        return by_field(f"Statistics of {self.n} samples of {inputs}", columns)


def statistics(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    design: str = "random",
    quantiles: Sequence[float] = (),
    **options: Any,
) -> Statistics:
    """The mean, the standard deviation and quantiles of a model's output, with their errors.

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z.
        n: the number of samples. Memory does not grow with it unless quantiles are wanted.
        key: from `jax.random.key(seed)`.
        design: "random" gives the rows of `inputs.sample(n, key=key)`. "sobol" and "lhs" are drawn
            as eight independent copies, whose spread gives the errors.
        quantiles: levels between 0 and 1, such as (0.05, 0.5, 0.95).
        options: those of `sweep`.

    Returns:
        `Statistics`, each shaped like the output and in its units. A warning says if a rare event
            or a long tail makes their errors doubtful.

    Raises:
        SweepError: naming the samples at which the model failed. None is dropped.

    Example:
        >>> inputs = bj.Inputs({"hot": stats.norm(353, 3), "cold": stats.norm(293, 4)})
        >>> result = bj.statistics(lambda z: z[0] - z[1], inputs, 4096, key=jax.random.key(0))
        >>> print(f"{result.mean:.0f} +- {result.std:.0f} K")
        60 +- 5 K
    """
    check_inputs(inputs)
    n, how, rng = whole_number("n", n, least=2), Options(**options), generator(key)
    levels = _levels(quantiles)
    copies = 1 if design == "random" else min(_REPLICATES, n)
    total, parts, kept, scalars = PowerSums(), [], [], []
    with progress_bar(n, how.progress, "samples") as advance:
        study = Study(model, inputs, how, advance)
        for size in np.diff(np.arange(copies + 1) * n // copies).tolist():
            parts.append(PowerSums())
            for _, flat in study.chunks(inputs.stream(design, rng), size):
                is_scalar = np.repeat(np.equal(study.layout.sizes, 1), study.layout.sizes)
                if (room := _HISTOGRAM - total.count) > 0:
                    scalars.append(flat[:room, is_scalar])
                total.add(flat)
                parts[-1].add(flat)
                if levels.size:
                    size = 24 * n * flat.shape[1]
                    require_memory(size, f"Quantiles of {n} samples", "Use fewer, or no quantiles.")
                    kept.append(flat)

    warn_of_tails(study.layout, total)
    if copies == 1:
        mean_error, variance_error = total.mean_error, total.variance_error
    else:
        estimates = [(part.mean, part.about(total.mean)) for part in parts]
        mean_error, variance_error = _STUDENT * np.std(estimates, axis=0, ddof=1) / copies**0.5
    flats = [total.mean, total.std, mean_error, ratio(variance_error, 2 * total.std)]
    mean, std, mean_error, std_error = (shaped(study.layout, flat) for flat in flats)
    values = errors = None
    if levels.size:
        found = _quantiles(np.concatenate(kept), levels, [part.count for part in parts])
        values, errors = (shaped(study.layout, flat) for flat in found)
    names = [name for name, size in zip(study.layout.names, study.layout.sizes) if size == 1]
    samples = dict(zip(names, np.concatenate(scalars).T))
    moments = mean, std, mean_error, std_error
    return Statistics(inputs.names, n, *moments, tuple(levels.tolist()), values, errors, samples)


@dataclasses.dataclass(frozen=True, repr=False)
class ControlVariateMean(Result):
    """An unbiased estimate of the expensive model's mean. Each array is shaped like the output.

    Attributes:
        names: of the inputs.
        mean, mean_error: the estimate and its standard error.
        interval: its lower and upper confidence limits, at `level`.
        correction: the mean of the expensive model less the surrogate, which `mean` includes.
        plain_error: the standard error that the expensive runs would have on their own.
    """

    names: tuple[str, ...]
    mean: PyTree
    mean_error: PyTree
    level: float
    interval: tuple[PyTree, PyTree]
    correction: PyTree
    plain_error: PyTree

    def _contents(self) -> Contents:
        lower, upper = self.interval
        found = along(mean=self.mean, mean_error=self.mean_error, lower=lower, upper=upper)
        return Contents({}, found | along(correction=self.correction, plain_error=self.plain_error))

    def _table(self) -> str:
        columns = {
            "mean": self.mean,
            "its error": self.mean_error,
            "error without surrogate": self.plain_error,
            "correction": self.correction,
        }
        return by_field("Control-variate mean", columns)


def control_variate_mean(
    surrogate: Callable[..., PyTree],
    high: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    n_high: int,
    *,
    key: PRNGKeyArray,
    level: float = 0.95,
    **options: Any,
) -> ControlVariateMean:
    """The mean of a surrogate, plus its mean error in fresh runs of the expensive model.

    The first is a mean over n samples, and the second over n_high::

        mean = mean(surrogate) + mean(high - surrogate)
        mean_error^2 = var(surrogate) / n + var(high - surrogate) / n_high

    It is unbiased however poor the surrogate is. The two samples are independent of each other and
    of `inputs.sample(..., key=key)`.

    Args:
        surrogate, high: the cheap and the expensive model, which give the same fields.
        inputs: the entries of z.
        n, n_high: the sizes of the two samples. The surrogate runs at both.
        key: from `jax.random.key(seed)`.
        level: of the confidence interval.
        options: those of `sweep`, for `high`.

    Returns:
        A `ControlVariateMean`, shaped like the output and in its units.

    Raises:
        SweepError: naming the samples at which a model failed.
    """
    check_inputs(inputs)
    n, n_high = whole_number("n", n, least=2), whole_number("n_high", n_high, least=2)
    level, how, (first, second) = check_level(level), Options(**options), generator(key).spawn(2)
    many, missed, plain = PowerSums(), PowerSums(), PowerSums()
    with progress_bar(n, how.progress, "surrogate") as advance:
        cheap = Study(surrogate, inputs, how.for_cheap_model(), advance, is_cheap=True)
        for _, flat in cheap.chunks(inputs.stream("random", first), n):
            many.add(flat)
    with progress_bar(n_high, how.progress, "expensive model") as advance:
        study, cheap.advance = Study(high, inputs, how, advance), lambda count: None
        for zs, flat in study.chunks(inputs.stream("random", second), n_high):
            if not study.layout.matches(cheap.layout):
                raise ValueError(f"high gives {study.layout}, but surrogate gives {cheap.layout}.")
            missed.add(flat - cheap(zs))
            plain.add(flat)

    warn_of_tails(study.layout, many)
    mean, error = many.mean + missed.mean, np.hypot(many.mean_error, missed.mean_error)
    below, above = np.hypot(many.scatter.margins(level), missed.scatter.margins(level))
    like_output = functools.partial(shaped, study.layout)
    return ControlVariateMean(
        inputs.names,
        mean=like_output(mean),
        mean_error=like_output(error),
        level=level,
        interval=(like_output(mean - below), like_output(mean + above)),
        correction=like_output(missed.mean),
        plain_error=like_output(plain.mean_error),
    )


def _quantiles(
    samples: Flat, levels: Float[np.ndarray, " levels"], copies: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles and their standard errors, from designs of these sizes laid end to end.

    The error is that of the share of samples below the quantile, over the density there. For
    independent samples that share is binomial. Otherwise its scatter over the copies shows it.
    """
    n = len(samples)
    if (beyond := levels[n * np.minimum(levels, 1 - levels) < 0.5]).size:
        warnings.warn(
            f"{n} samples do not reach the quantile {beyond[0]:g}, so it and its error are too "
            f"narrow. Use at least {10 / min(beyond[0], 1 - beyond[0]):.0f} samples.",
            stacklevel=3,
        )
    binomial = np.sqrt(levels * (1 - levels) / n)
    window = np.clip(levels + np.array([[-1], [0], [1]]) * binomial, 0, 1)
    below, at, above = np.quantile(samples, window, axis=0)
    per_share = (above - below) / (window[2] - window[0])[:, None]
    if len(copies) == 1:
        return at, per_share * binomial[:, None]
    parts = np.split(samples, np.cumsum(copies)[:-1])
    shares = [[np.mean(part <= value, axis=0) for value in at] for part in parts]
    # Even a perfect design leaves the gap between two neighbouring samples.
    scatter = _STUDENT * np.std(shares, axis=0, ddof=1) / np.sqrt(len(copies))
    return at, per_share * np.hypot(scatter, 0.5 / n)


def _levels(quantiles: Sequence[float]) -> Float[np.ndarray, " levels"]:
    levels = np.atleast_1d(np.asarray(quantiles))
    if levels.ndim > 1 or levels.dtype.kind not in "fi" or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"quantiles must be levels between 0 and 1, not {quantiles!r:.60}.")
    return levels.astype(float)
