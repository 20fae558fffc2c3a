"""The multilevel best linear unbiased estimator of Schaden and Ullmann (2020).

A *group* is a set of models that are run at the same inputs, m_k times for group k. If C_k is
their covariance, and P_k its inverse with zeros for the other models, the best estimate of the
first model's mean is

    sum_k w_k . (the group's sample means),   w_k = m_k P_k q,   (sum_k m_k P_k) q = (1, 0, ..., 0),

and its variance is q_0. The weights add up to (1, 0, ..., 0), so the other models' means cancel.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bifijax.analysis.study import ratio

Group = tuple[int, ...]  # the models in it, in order
Covariance = Float[np.ndarray, "values models models"]
Values = Float[np.ndarray, " values"]

_ALL_GROUPS = 7  # models, up to which every subset is a candidate
_RIDGE = 1e-10  # on a correlation matrix, so that two models may be the same
_ITERATIONS = 1000
_BEND = 1.5  # standard errors, within which the move of `_bend` must lie
_NO_BEND = 1e-6  # of its variance, that is left of a square if the model has two values


class Sums:
    """The running sums and products of a group's outputs."""

    def __init__(self) -> None:
        self.count = 0
        self.first: Any = 0.0
        self.second: Any = 0.0
        self.third: Any = 0.0  # of y_i y_j^2
        self.fourth: Any = 0.0  # of y_j^4

    def add(self, outputs: Float[np.ndarray, "values models n"]) -> None:
        """Take in more runs, less an origin near their mean that all groups share."""
        self.count += outputs.shape[-1]
        self.first = self.first + outputs.sum(axis=-1)
        self.second = self.second + outputs @ outputs.swapaxes(1, 2)
        self.third = self.third + outputs @ (outputs**2).swapaxes(1, 2)
        self.fourth = self.fourth + np.sum(outputs**4, axis=-1)


def candidate_groups(costs: Float[np.ndarray, " models"]) -> list[Group]:
    """All the models first. Of many models: neighbours in cost, with and without the first."""
    models = range(len(costs))
    if len(costs) <= _ALL_GROUPS:
        sets: Iterable[Any] = (s for k in models for s in itertools.combinations(models, k + 1))
    else:
        order = np.argsort(-costs, kind="stable").tolist()
        spans = [order[i : j + 1] for i in models for j in models[i:]]
        sets = [*spans, *({0, *span} for span in spans)]
    return sorted({tuple(sorted(s)) for s in sets}, key=lambda group: (-len(group), group))


def allocate(
    covariance: Covariance, costs: Float[np.ndarray, " models"], budget: float, pilots: int
) -> dict[Group, int]:
    """The runs of each group that make the sum of the values' variances least.

    Given the weights, the variance is sum_k v_k / m_k with v_k = w_k' C_k w_k, and is least for m_k
    in proportion to sqrt(v_k / cost_k). Weights and runs are improved in turn. The problem is
    convex, and each turn lowers the variance. The group of all models keeps its `pilots` runs.
    """
    groups = candidate_groups(costs)
    prices = np.array([costs[list(group)].sum() for group in groups])
    inverses, importance = _inverses(covariance, groups), covariance[:, 0, 0]
    importance = ratio(importance, importance.sum()) if importance.any() else importance + 1
    runs, before = budget / len(groups) / prices, np.inf
    for _ in range(_ITERATIONS):
        q = _solution(inverses, runs)
        if (variance := importance @ q[:, 0]) > (1 - 1e-6) * before and before >= variance:
            break
        # The weights are w_k = m_k C_k^-1 q, so v_k = m_k^2 q' C_k^-1 q, summed over the values.
        v = runs**2 * np.einsum("v,vi,kvij,vj->k", importance, q, inverses, q, optimize=False)
        least = 1e-12 * runs[0] * np.sqrt(variance)  # so that no group is lost for good
        shares, before = np.sqrt(np.maximum(v, 0) / prices) + least, variance
        runs = shares * budget / (shares @ prices)
        if runs[0] < pilots:
            rest = max(budget - pilots * prices[0], 0) / (shares[1:] @ prices[1:])
            runs = np.append(pilots, shares[1:] * rest)
    whole = _rounded(runs, prices, budget, pilots)
    return {group: int(count) for group, count in zip(groups, whole) if count}


def _rounded(
    runs: Float[np.ndarray, " groups"],
    prices: Float[np.ndarray, " groups"],
    budget: float,
    pilots: int,
) -> Int[np.ndarray, " groups"]:
    """Round down from the dearest group to the cheapest, which share what the dearer ones leave."""
    whole, waiting = np.zeros(len(runs), int), np.ones(len(runs), bool)
    left = budget if np.all(prices % 1 == 0) else budget * (1 - 1e-12)  # round-off must not add
    for k in np.argsort(-prices, kind="stable"):
        wanted = runs[waiting] @ prices[waiting]
        count = left / prices[k] * (runs[k] * prices[k] / wanted) if wanted > 0 else 0
        whole[k] = max(int(count), pilots if k == 0 else 0)
        left, waiting[k] = left - whole[k] * prices[k], False
    return whole


def estimate(samples: Mapping[Group, Sums], models: int) -> tuple[Values, Values, Values]:
    """The first model's mean less the origin, its standard error, and the model's deviation.

    The error is not q_0, which is only as good as the covariance. It is the scatter of each
    group's weighted sum, in all the runs that show it, allowing for the weights fitted to them.
    """
    groups, counts = list(samples), np.array([sums.count for sums in samples.values()])
    covariance = covariance_of(samples, models)
    inverses = _inverses(covariance, groups)
    weights = np.einsum("k,kvij,vj->kvi", counts, inverses, _solution(inverses, counts))
    deviations = _deviations(covariance)
    weights *= deviations[:, :1] / deviations  # from units of each model's deviation
    weights[0] += np.eye(models)[0] - weights.sum(axis=0)  # what round-off has left of the sum
    mean, variance = np.zeros((2, len(covariance)))
    for (group, sums), weight in zip(samples.items(), weights):
        w, (count, scatter) = weight[:, group], _pooled(samples, group)
        mean += np.sum(w * sums.first, axis=1) / sums.count
        fitted = len(group) - 1  # the factor is that of a regression on so many normal variables
        widening = (count - 1) / (count - 1 - fitted) * (count - 2) / (count - 2 - fitted)
        variance += widening * np.einsum("vi,vij,vj->v", w, scatter, w) / sums.count
    error = np.maximum(np.sqrt(np.maximum(variance, 0)), _bend(samples) / _BEND)
    return mean, error, np.sqrt(covariance[:, 0, 0])


def _bend(samples: Mapping[Group, Sums]) -> Values:
    """How far the mean would move if the first model were also regressed on another's square.

    The weights suppose that the models follow each other along a line. With a skewed output they
    may part in a tail that only the cheap model's many runs reach, which the scatter cannot show.
    This is the largest such move of any one model, in the largest group that has the first.
    """
    shared = [group for group in samples if group[0] == 0 and len(group) > 1]
    moves = np.zeros(len(next(iter(samples.values())).first))
    if not shared:
        return moves
    group = max(shared, key=lambda group: samples[group].count)
    own = _joined(samples, group)
    mean, covariance = own.first / own.count, _pooled(samples, group)[1] * (1 - 1 / own.count)
    unit = _deviations(covariance)[:, 1:]
    inverse = _inverses(covariance[:, 1:, 1:], [tuple(range(len(group) - 1))])[0]
    inverse /= unit[:, None] * unit[..., None]
    for j in range(1, len(group)):
        many, square = _joined(samples, (group[j],)), own.second[:, j, j] / own.count
        mixed = own.third[..., j] / own.count - mean * square[:, None]  # cov(y_i, y_j^2)
        slopes = np.einsum("vik,vk->vi", inverse, mixed[:, 1:])
        # q is what of y_j^2 the cheap models do not explain. Its mean is taken along y_j alone.
        spread = own.fourth[:, j] / own.count - square**2
        left = spread - np.sum(slopes * mixed[:, 1:], axis=1)
        along = mixed[:, 0] - np.sum(slopes * covariance[:, 1:, 0], axis=1)
        curvature = ratio(along, np.where(left > _NO_BEND * spread, left, 0))
        slope = ratio(mixed[:, j], covariance[:, j, j])
        gap = many.second[:, 0, 0] / many.count - square
        gap -= slope * (many.first[:, 0] / many.count - mean[:, j])
        moves = np.maximum(moves, np.abs(curvature * gap))
    return moves


def covariance_of(samples: Mapping[Group, Sums], models: int) -> Covariance:
    """From all the runs, as a chain of regressions (Anderson, 1957).

    The model with the most runs comes first. Each later one is regressed on those before it, in
    all the runs that have them all. Unlike a matrix that is put together from pairs, the result is
    a covariance, and keeps the small differences between models that the estimator lives on.
    """
    runs = [sum(s.count for group, s in samples.items() if i in group) for i in range(models)]
    order = np.argsort(runs, kind="stable")[::-1].tolist()
    found = np.zeros((len(next(iter(samples.values())).first), models, models))
    for j in range(models):
        scatter = _pooled(samples, tuple(order[: j + 1]))[1]
        unit = _deviations(scatter)[:, :j]
        inverse = _inverses(scatter[:, :j, :j], [tuple(range(j))])[0] / (
            unit[:, None] * unit[..., None]
        )
        slopes = np.einsum("vik,vk->vi", inverse, scatter[:, :j, j])
        unexplained = np.maximum(scatter[:, j, j] - np.sum(slopes * scatter[:, :j, j], axis=1), 0)
        found[:, j, :j] = found[:, :j, j] = np.einsum("vi,vik->vk", slopes, found[:, :j, :j])
        found[:, j, j] = np.sum(slopes * found[:, j, :j], axis=1) + unexplained
    back = np.argsort(order)
    return found[:, back][:, :, back]


def _joined(samples: Mapping[Group, Sums], models: Group) -> Sums:
    """The sums of all the runs that have these models."""
    total = Sums()
    for group, sums in samples.items():
        if set(models) <= set(group):
            places = [group.index(model) for model in models]
            total.count, total.first = total.count + sums.count, total.first + sums.first[:, places]
            total.second = total.second + sums.second[:, places][:, :, places]
            total.third = total.third + sums.third[:, places][:, :, places]
            total.fourth = total.fourth + sums.fourth[:, places]
    return total


def _pooled(samples: Mapping[Group, Sums], models: Group) -> tuple[int, Covariance]:
    """The number and the covariance of all the runs that have these models."""
    total = _joined(samples, models)
    centred = total.second - total.first[:, None] * total.first[..., None] / total.count
    return total.count, centred / (total.count - 1)


def _deviations(covariance: Covariance) -> Float[np.ndarray, "values models"]:
    """Each model's, or one where it is constant."""
    variances = np.einsum("vii->vi", covariance)
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _inverses(
    covariance: Covariance, groups: list[Group]
) -> Float[np.ndarray, "groups values models models"]:
    """Each P_k, with every model in units of its own deviation."""
    unit, models = _deviations(covariance), covariance.shape[-1]
    correlation = covariance / (unit[:, None] * unit[..., None])
    correlation[:, range(models), range(models)] = 1 + _RIDGE
    inverses = np.zeros((len(groups), *covariance.shape))
    for inverse, group in zip(inverses, groups):
        block = (slice(None), *np.ix_(np.array(group, int), np.array(group, int)))
        inverse[block] = np.linalg.inv(correlation[block])
    return inverses


def _solution(inverses: np.ndarray, runs: np.ndarray) -> Float[np.ndarray, "values models"]:
    """q, for these runs of each group."""
    first = np.eye(inverses.shape[-1])[0]
    return np.linalg.solve(np.tensordot(runs, inverses, 1), first)
