"""The mean of an expensive model, helped by any number of cheaper ones."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from bifijax._shared.arrays import fixed_number, short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.trees import Layout
from bifijax.analysis.means import blue
from bifijax.analysis.means.blue import Covariance, Group, Sums
from bifijax.analysis.means.costs import checked_costs, timed_costs
from bifijax.analysis.reports import by_field
from bifijax.analysis.study import Study, field_sums, ratio, shaped
from bifijax.analysis.tails import warn_of_rare_events
from bifijax.sampling.inputs import Inputs, check_inputs, generator
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options

# The pilot runs of each model: at least so many, and up to so many for each model while they
# take no more than the larger share of the budget. They always take the smaller share, since a
# difference between the models that the pilots miss is never looked for again.
_LEAST_PILOTS, _PILOTS_A_MODEL, _PILOT_SHARES = 10, 8, (0.1, 0.2)
_PLANNED_VALUES = 24  # of a field, for which the runs are planned


@dataclasses.dataclass(frozen=True, repr=False)
class MeanEstimate(Result):
    """The mean of the first model. Each array is shaped like the output.

    Attributes:
        names: of the inputs.
        mean, mean_error: the estimate and its standard error. That is widened if the models part
            in a tail that few of the first one's runs reach.
        plain_error: the standard error if the whole cost had gone to the first model.
        runs: of each model, with its pilot runs.
        costs: of one run of each model, given or timed, in runs of the first.
        cost: of all the runs, likewise.
    """

    names: tuple[str, ...]
    mean: PyTree
    mean_error: PyTree
    plain_error: PyTree
    runs: tuple[int, ...]
    costs: tuple[float, ...]
    cost: float

    def _contents(self) -> Contents:
        errors = along(mean_error=self.mean_error, plain_error=self.plain_error)
        return Contents({}, along(mean=self.mean) | errors)

    def _table(self) -> str:
        columns = {
            "mean": self.mean,
            "its error": self.mean_error,
            "error by Monte Carlo": self.plain_error,
        }
        costs = short_list(f"{cost:.2g}" for cost in self.costs)
        note = f"The models' runs are {short_list(self.runs)}, at costs of {costs}."
        return by_field(f"Multilevel mean, for the cost of {self.cost:.4g} runs", columns, [note])


def estimate_mean(
    models: Sequence[Callable[..., PyTree]],
    inputs: Inputs,
    budget: float,
    costs: Sequence[float] | None = None,
    *,
    key: PRNGKeyArray,
    pilots: int | None = None,
    **options: Any,
) -> MeanEstimate:
    """The mean of `models[0]`, helped by cheaper models that only lower its error.

    It is the multilevel best linear unbiased estimator of Schaden and Ullmann (2020). Pilot runs of
    all the models show how they correlate. The rest of the budget goes to those groups of models
    that lower the error most, with every field counting alike.

    Args:
        models: the one whose mean is wanted, and then any others that give the same fields.
        inputs: the entries of z.
        budget: the cost of all the runs together, in runs of `models[0]`.
        costs: of one run of each model, in any one unit. By default the pilot runs are timed, and
            the same key then need not give the same result.
        key: from `jax.random.key(seed)`.
        pilots: the runs of each model before the plan is made. By default they take a tenth to a
            fifth of the budget, and are at least 10. The fewest allowed is len(models) + 3.
        options: those of `sweep`. `store`, `version` and `executor` serve `models[0]` alone.

    Returns:
        A `MeanEstimate`, shaped like the output and in its units.

    Raises:
        SweepError: naming the samples at which a model failed.
        ValueError: if the budget is below the pilot runs, or the models' fields differ in number,
            shape or order.

    Example:
        >>> models = [lambda z: jnp.exp(z[0]), lambda z: 1 + z[0] + z[0] ** 2 / 2]
        >>> inputs, key = bj.Inputs.uniform(1), jax.random.key(0)
        >>> found = bj.estimate_mean(models, inputs, budget=200, costs=[1, 0.001], key=key)
        >>> print(f"{found.mean:.1f}", found.mean_error < found.plain_error / 5)
        1.2 True
    """
    check_inputs(inputs)
    if not isinstance(models, Sequence) or not models:
        raise ValueError(
            f"models must be a list, with the expensive one first, not {models!r:.60}."
        )
    budget, how, count = fixed_number("budget", budget), Options(**options), len(models)
    if pilots is None:
        least = max(_LEAST_PILOTS, count + 4)
    else:
        least = whole_number("pilots", pilots, count + 3)
    prices = None if costs is None else checked_costs(costs, count)
    _check_budget(budget, least, prices)

    runs, everyone = _Streams(models, inputs, how, generator(key)), tuple(range(count))
    if prices is None:
        runs.extend({everyone: least // 2})  # which compile the models, and so are not timed
        runs.extend({everyone: least // 2 * 2})
        prices = timed_costs([study.sweeper for study in runs.studies], how.store)
        _check_budget(budget, least, prices)
    if pilots is None:
        fewest, most = (int(share * budget / prices.sum()) for share in _PILOT_SHARES)
        pilots = max(least, fewest, min(_PILOTS_A_MODEL * count, most))
    runs.extend({everyone: pilots})
    covariance = _representatives(runs.layout, blue.covariance_of(runs.samples, count))
    runs.extend(blue.allocate(covariance, prices, budget, pilots))

    mean, error, std = blue.estimate(runs.samples, count)
    made = tuple(study.count for study in runs.studies)
    _warn_of_twins(runs, std)
    warn_of_rare_events(runs.layout, runs.origin[:, 0] + mean, std == 0, made[0], stacklevel=3)
    cost = min(float(prices @ made), budget)  # which only round-off can exceed
    flats = runs.origin[:, 0] + mean, error, std / np.sqrt(cost)
    mean, error, plain_error = (shaped(runs.layout, flat) for flat in flats)
    return MeanEstimate(inputs.names, mean, error, plain_error, made, tuple(prices.tolist()), cost)


def _check_budget(budget: float, pilots: int, prices: Float[np.ndarray, " models"] | None) -> None:
    needed = pilots * (1.0 if prices is None else prices.sum())
    if budget < needed * (1 - 1e-12):
        each = "" if prices is None else f" at costs of {short_list(f'{p:.2g}' for p in prices)}"
        raise ValueError(
            f"A budget of {budget:g} is below the pilot runs: {pilots} of each model{each} take "
            f"{needed:.4g} runs of the first. Give fewer models, or a budget of about "
            f"{5 * needed:.0f} or more."
        )


def _warn_of_twins(runs: _Streams, std: Float[np.ndarray, " values"]) -> None:
    """A model that never differed from the first is taken as exact, though it may differ rarely."""
    varies = field_sums(runs.layout, std) > 0
    for model in range(1, len(runs.studies)):
        is_same = varies & (field_sums(runs.layout, runs.differences[model]) == 0)
        if is_same.any():
            shared = sum(s.count for group, s in runs.samples.items() if {0, model} <= set(group))
            warnings.warn(
                f"models[{model}] gave exactly the first model's "
                f"{short_list(np.array(runs.layout.names)[is_same])} in all {shared} runs that "
                f"they share. They may still differ at {3 / shared:.1%} of the inputs, which "
                "mean_error leaves out. More pilots= would show it.",
                stacklevel=3,
            )


class _Streams:
    """The runs of each group so far. Each group has its own stream of inputs."""

    # Known after the first run:
    origin: Float[np.ndarray, "values models"]
    differences: Int[np.ndarray, "models values"]  # how often each has not given the first's value

    def __init__(
        self,
        models: Sequence[Callable[..., PyTree]],
        inputs: Inputs,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        local = options.for_cheap_model()._replace(jit=options.jit)
        self._first: tuple[int, Layout] | None = None  # the first model whose output was seen
        self.studies: list[Study] = []
        for i, model in enumerate(models):
            how, accept = local if i else options, functools.partial(self._accept, i)
            self.studies.append(Study(model, inputs, how, is_cheap=i > 0, accept=accept))
        self.samples: dict[Group, Sums] = {}
        self._inputs, self._progress = inputs, options.progress
        self._seed = int(rng.integers(2**63))
        self._streams: dict[Group, Callable[[int], np.ndarray]] = {}

    @property
    def layout(self) -> Layout:
        """That of the outputs."""
        return self.studies[0].layout

    def extend(self, plan: dict[Group, int]) -> None:
        """Bring each group to so many runs."""
        for group in plan.keys() - self.samples.keys():
            rng = np.random.default_rng([self._seed, sum(2**model for model in group)])
            self._streams[group] = self._inputs.stream("random", rng)
        for group, wanted in plan.items():
            sums = self.samples.setdefault(group, Sums())
            label = f"models {short_list(group)}"
            with progress_bar(wanted - sums.count, self._progress, label) as advance:
                for model in group:
                    self.studies[model].advance = advance if model == group[0] else lambda _: None
                while sums.count < wanted:
                    size = min(wanted - sums.count, self.studies[0].chunk)
                    sums.add(self._outputs(group, self._streams[group](size)))

    def _accept(self, model: int, layout: Layout) -> None:
        other, known = self._first = self._first or (model, layout)
        if not layout.matches(known):
            raise ValueError(
                f"models[{model}] gives {layout}, but models[{other}] gives {known}. Let all "
                "give the same fields, interpolated to one mesh."
            )

    def _outputs(self, group: Group, zs: np.ndarray) -> Float[np.ndarray, "values models n"]:
        # The last models come first, so that a fault of theirs shows before the dearest is run.
        flats = [self.studies[model](zs).T for model in group[::-1]][::-1]
        outputs = np.stack(flats, axis=1)
        if not hasattr(self, "origin"):
            self.origin = outputs[..., 0]
            self.differences = np.zeros(self.origin.T.shape, int)
        if group[0] == 0:
            self.differences[list(group)] += np.sum(outputs != outputs[:, :1], axis=-1).T
        return outputs - self.origin[:, group, None]


def _representatives(layout: Layout, covariance: Covariance) -> Covariance:
    """A few values of each field, scaled so that the fields' variances count alike.

    Each is picked as often as its share of its field's variance, and all then count the same.
    """
    variances = covariance[:, 0, 0]
    shares = ratio(variances, np.repeat(field_sums(layout, variances), layout.sizes))
    if not shares.any():
        return covariance[:1]
    count = min(_PLANNED_VALUES * len(layout.sizes), 4 * _PLANNED_VALUES)
    marks = (np.arange(count) + 0.5) / count * shares.sum()
    picks, times = np.unique(np.searchsorted(np.cumsum(shares), marks), return_counts=True)
    return covariance[picks] * (times / variances[picks])[:, None, None]
