"""The chance of passing a limit, with its confidence interval."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from bifijax._shared.arrays import fixed_number, require_memory, short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.printing import chance, table
from bifijax._shared.trees import Layout, by_name
from bifijax.analysis.close_calls import Count, Values, decide
from bifijax.analysis.intervals import binomial_interval
from bifijax.analysis.study import Study, check_level
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs, check_inputs, generator
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options


@dataclasses.dataclass(frozen=True, repr=False)
class Exceedance(Result):
    """The chance that a scalar is greater than `threshold`.

    Attributes:
        names: of the inputs.
        field: the scalar's name.
        probability: the share of the `n` samples that pass.
        interval: its lower and upper confidence limits at `level`. They allow for the sampling
            and for the undecided samples. Without `high`, they take the model as exact.
        runs: of the expensive model.
        undecided: the samples that were still too close to call when the budget ended.
        cheap_probability: the share by the cheap model alone.
        samples: the scalar at each sample, by `model` alone.
    """

    names: tuple[str, ...]
    field: str
    threshold: float
    n: int
    probability: float
    level: float
    interval: tuple[float, float]
    runs: int
    undecided: int
    cheap_probability: float
    samples: Values

    def _contents(self) -> Contents:
        lower, upper = self.interval
        numbers = {"threshold": self.threshold, "probability": self.probability}
        numbers |= {"lower": lower, "upper": upper, "runs": self.runs, "undecided": self.undecided}
        columns = along("output", **{name: [value] for name, value in numbers.items()})
        return Contents({"output": [self.field]}, {}, columns)

    def _table(self) -> str:
        rows = {
            "probability": chance(self.probability),
            f"{100 * self.level:g}% interval": " to ".join(map(chance, self.interval)),
        }
        if self.runs:
            rows["cheap model alone"] = chance(self.cheap_probability)
            rows |= {"expensive runs": str(self.runs), "undecided samples": str(self.undecided)}
        title = f"Exceedance: {self.field} > {self.threshold:.12g}, in {self.n} samples"
        return table(title, list(rows), {"": list(rows.values())})


def exceedance(
    model: Callable[..., PyTree],
    inputs: Inputs,
    threshold: float,
    n: int,
    *,
    key: PRNGKeyArray,
    high: Callable[..., PyTree] | None = None,
    budget: int = 100,
    field: str | None = None,
    design: str = "random",
    level: float = 0.95,
    **options: Any,
) -> Exceedance:
    """The chance that a scalar output is greater than a threshold.

    With `high` it is the hybrid method of Li and Xiu (2010).

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z.
        threshold: one number, in the scalar's unit.
        n: the number of samples. A chance p takes about 100 / p for a standard error of 10%.
        key: from `jax.random.key(seed)`.
        high: the expensive model, for which `model` stands in. It decides the samples that are too
            close to call. It cannot find a way to pass the threshold that `model` misses by far
            more than its errors near the threshold.
        budget: the most runs of `high`. If they do not suffice, the interval is wider and a warning
            says so.
        field: the name of the scalar, if the output has several fields.
        design: as for `Inputs.sample`. The interval assumes independent samples, so for "sobol"
            and "lhs" it is usually wider than it need be.
        level: of the confidence interval.
        options: those of `sweep`, for `high` if it is given and otherwise for `model`.

    Returns:
        An `Exceedance`.

    Raises:
        SweepError: naming the samples at which a model failed.
        ValueError: if it is not clear which scalar is meant.

    Example:
        >>> inputs = bj.Inputs({"hot": stats.norm(353, 3)})
        >>> risk = bj.exceedance(lambda z: z[0], inputs, 356.0, 100_000, key=jax.random.key(0))
        >>> print(f"{risk.probability:.2f}")
        0.16
    """
    check_inputs(inputs)
    if np.ndim(threshold) or isinstance(threshold, dict):
        raise ValueError(
            f"threshold must be one number, for one scalar output, not {threshold!r:.60}."
        )
    threshold = fixed_number("threshold", threshold, positive=False)
    n, level, how = whole_number("n", n), check_level(level), Options(**options)
    require_memory(48 * n * (inputs.dim + 1), f"A sample of {n} inputs", "Ask for fewer.")
    cheap = _Scalar(
        model, inputs, how if high is None else how.for_cheap_model(), field, high is not None
    )
    if high is not None:
        budget, dear = whole_number("budget", budget), _Scalar(high, inputs, how, field)
    zs = inputs.stream(design, generator(key))(n)
    with progress_bar(n, how.progress, "samples") as cheap.study.advance:
        values = cheap(zs)

    passed = int(np.sum(values > threshold))
    count = Count(passed, passed, passed, 0)
    if high is not None:
        with progress_bar(budget, how.progress, "expensive model") as dear.study.advance:
            count = decide(lambda rows: dear(zs[rows], rows), values, threshold, budget, level)
    lower, _ = binomial_interval(np.array(count.least), n, level)
    _, upper = binomial_interval(np.array(count.most), n, level)
    sampling = float(np.ptp(binomial_interval(np.array(count.best), n, level)))
    if high is None:
        _warn_of_bias(model, cheap.name, values - threshold, sampling)
    elif upper - lower > 1.25 * sampling:
        warnings.warn(
            f"The budget of {budget} runs ended with {count.undecided} samples still too close to "
            f"call, so the interval is {(upper - lower) / sampling:.2g} times as wide. Raise the "
            "budget, or use a better cheap model or fewer samples.",
            stacklevel=2,
        )
    return Exceedance(
        inputs.names,
        field or cheap.name,
        threshold,
        n,
        count.best / n,
        level,
        (float(lower), float(upper)),
        0 if high is None else dear.study.count,
        count.undecided,
        passed / n,
        values,
    )


class _Scalar:
    """One value of a model's output."""

    name: str  # known after the first run

    def __init__(
        self,
        model: Callable[..., PyTree],
        inputs: Inputs,
        options: Options,
        field: str | None,
        is_cheap: bool = False,
    ) -> None:
        self._field, self._place = field, 0
        self.study = Study(model, inputs, options, is_cheap=is_cheap, accept=self._find)

    def __call__(self, zs: Rows, labels: np.ndarray | None = None) -> Values:
        values, done = np.empty(len(zs)), 0
        while done < len(zs):
            part = slice(done, done + self.study.chunk)
            flat = self.study(zs[part], None if labels is None else labels[part])
            values[part], done = flat[:, self._place], done + len(flat)
        return values

    def _find(self, layout: Layout) -> None:
        names, field = layout.names, self._field
        scalars = [name for name, size in zip(names, layout.sizes) if size == 1]
        # A bare number needs no name, and so pairs with a model that gives more.
        is_clear = names == ["output"] or (len(names) == 1 and field is None)
        self.name = names[0] if is_clear else str(field)
        if self.name not in scalars:
            asked = "" if field is None else f", and field is {field!r}"
            remedy = "Let it return one number, such as a maximum or a mean."
            raise ValueError(
                f"A threshold needs one scalar output, but the model gives {layout}{asked}. "
                + (f"Choose one with field=: {short_list(scalars)}." if scalars else remedy)
            )
        self._place = sum(layout.sizes[: names.index(self.name)])


def _warn_of_bias(model: Any, name: str, offsets: Values, width: float) -> None:
    """A surrogate knows its own error, which may move the chance by more than the sampling does."""
    error = by_name(getattr(model, "error_estimate", None)).get(name)
    if error is not None and (share := np.mean(np.abs(offsets) < float(error))) > width:
        warnings.warn(
            f"The model's own error, about {float(error):.2g}, could move the probability by "
            f"{share / 2:.1g}, which the interval leaves out. Pass the expensive model as high=.",
            stacklevel=3,
        )
