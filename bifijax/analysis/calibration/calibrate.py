"""The inputs that best explain a measurement."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import precision, short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.printing import table
from bifijax.analysis.calibration.posterior import Posterior, Search, minimise
from bifijax.analysis.calibration.prior import Point, Prior
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.derivatives.steps import one_point
from bifijax.analysis.reports import unused_note
from bifijax.analysis.scales import spreads
from bifijax.analysis.study import as_result, shaped
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.sweep import Options

_TRIED, _RESTARTS = 16, 3
# A fit that is worse than typical may be a local maximum, and one that is suspect gets a warning.
_TYPICAL, _SUSPECT = 0.5, 1e-3


@dataclasses.dataclass(frozen=True, repr=False)
class Calibration(Result):
    """The most probable inputs, and how well they are known.

    Attributes:
        names: of the inputs.
        z: the most probable input.
        covariance: by Laplace's approximation, and in no direction wider than the inputs' own.
        std: the square root of its diagonal.
        prediction: the model's output at `z`.
        observed: shaped like it, with NaN where nothing was measured.
        misfit: the root mean square residual in units of the noise; near 1 for a good fit.
        converged: whether the search reached a maximum.
        steps: that the search took.
        unused: the names on which the observed values do not depend at all.
        message: how the search ended, and anything that casts doubt on the result.
        prior_median, prior_std: of each input, before the measurement.
        prior_support: the lower and the upper end of each.
    """

    names: tuple[str, ...]
    z: Float[Array, " dim"]
    covariance: Float[Array, "dim dim"]
    std: Float[Array, " dim"]
    prediction: PyTree
    observed: PyTree
    misfit: float
    converged: bool
    steps: int
    unused: tuple[str, ...]
    message: str
    prior_median: Float[np.ndarray, " dim"] | None = None
    prior_std: Float[np.ndarray, " dim"] | None = None
    prior_support: Float[np.ndarray, "2 dim"] | None = None

    def _frame_contents(self) -> Contents:
        prior = along("input", prior_median=self.prior_median, prior_std=self.prior_std)
        return Contents({"input": self.names}, {}, along("input", z=self.z, std=self.std) | prior)

    def _contents(self) -> Contents:
        axes = dict.fromkeys(("input", "other_input"), self.names)
        others = {**self._frame_contents().others, **along(*axes, covariance=self.covariance)}
        return Contents(axes, along(prediction=self.prediction, observed=self.observed), others)

    def _table(self) -> str:
        columns = {"most probable": self.z, "std": [f"{std:.2g}" for std in self.std]}
        if self.prior_std is not None:
            columns["std before"] = [f"{std:.2g}" if std else "fixed" for std in self.prior_std]
        return table(f"Calibration: {self.message}", self.names, columns)


def calibrate(
    model: Callable[..., PyTree],
    observed: PyTree,
    inputs: Inputs,
    noise: PyTree,
    *,
    initial: ArrayLike | None = None,
    max_steps: int = 100,
    **options: Any,
) -> Calibration:
    """Find the most probable z, given observations with independent Gaussian noise.

    With the inputs' joint density as the prior, it minimises::

        sum of ((model(z) - observed) / noise)^2 / 2 - log prior(z)

    A fixed input keeps its value. Anything doubtful about the result is also a warning.

    Args:
        model: any function from z to a pytree of arrays.
        observed: like the output and in its units, or a dict or table by field name. NaN, None or a
            missing field marks what was not measured.
        inputs: the entries of z.
        noise: the standard deviation: one number, or shaped as `observed`. It should include the
            model's own error, such as a surrogate's.
        initial: where to start, with shape (dim,). By default the inputs' medians, and up to three
            other points if the fit from there is worse than the noise usually allows.
        max_steps: of Gauss and Newton's method, from each start.
        options: those of `sweep`.

    Returns:
        A `Calibration`, in the inputs' units.

    Raises:
        SweepError: if the model fails at the start.
        ValueError: if nothing is observed, the noise is not positive, an input is discrete, or
            every input is fixed.

    Example:
        >>> x = jnp.linspace(0, 1, 20)
        >>> inputs = bj.Inputs({"rate": stats.uniform(0, 3)})
        >>> fitted = bj.calibrate(lambda z: jnp.exp(-z[0] * x), jnp.exp(-2 * x), inputs, noise=0.01)
        >>> print(f"{fitted.z[0]:.2f} +- {fitted.std[0]:.2f}")
        2.00 +- 0.01
    """
    check_inputs(inputs)
    max_steps = whole_number("max_steps", max_steps)
    start = one_point("initial", initial, inputs).astype(float)
    lower, upper = inputs.support.astype(precision())
    if np.any((start < lower) | (start > upper)):
        raise ValueError(
            "initial must lie within the support of the inputs, and have each fixed one's value."
        )
    if inputs.is_fixed.all():
        raise ValueError("Every input is fixed, so there is nothing to calibrate.")
    differentiate = Jacobians(model, inputs, Options(**options))
    study = differentiate.plain
    study(start[None])
    data = np.asarray(study.layout.vector("observed", observed, np.nan, scalars=False), float)
    sigma = np.asarray(study.layout.vector("noise", noise, np.nan), float)
    if np.isnan(data).all() or np.isinf(data).any():
        raise ValueError("observed must hold at least one number, and no infinity.")
    if not np.all(np.isnan(data) | ((sigma > 0) & np.isfinite(sigma))):
        raise ValueError("noise must be positive and finite for every observed value.")

    prior = Prior(inputs)
    posterior = Posterior(differentiate, data, sigma, prior)
    best, unused = _search(posterior, start, max_steps, may_restart=initial is None)
    if cornered := short_list(prior.cornered(best.z)):
        posterior = Posterior(differentiate, data, sigma, Prior(inputs, of_scores=True))
        best, unused = _search(posterior, start, max_steps, may_restart=initial is None)

    root = posterior.covariance_root(best.z, best.local)
    differentiate.differences.warn(unused)
    misfit = float(np.sqrt(np.mean(best.local.residuals**2)))
    # The data still inform an unused input through one that is correlated with it.
    tied = [{inputs.names[i] for i in members} for members in inputs.tied]
    informed = {name for names in tied if names - set(unused) for name in names}
    doubts = _doubts(posterior, best, misfit)
    doubts += unused_note([name for name in unused if name not in informed])
    if doubts:
        warnings.warn(" ".join(doubts), stacklevel=2)
    converged = f"Converged in {best.steps} steps, with misfit {misfit:.3g}."
    verdict = [] if best.trouble else [converged]
    is_edge = np.any(np.abs(best.z - posterior.bounds) < 1e-9 * best.local.scale, axis=0)
    if edge := short_list(np.array(inputs.names)[is_edge & ~inputs.is_fixed]):
        doubts.append(f"At the edge of the support, where the covariance is rough: {edge}.")
    if cornered:
        doubts.append(
            f"The density has no maximum within the range of {cornered}, so the correlated inputs "
            "are those of the most probable normal scores."
        )
    return Calibration(
        inputs.names,
        jnp.asarray(best.z, precision()),
        as_result(root @ root.T),
        jnp.asarray(np.linalg.norm(root, axis=1)),
        shaped(study.layout, study(best.z[None])[0]),
        shaped(study.layout, data),
        misfit,
        best.trouble is None,
        best.steps,
        unused,
        " ".join(verdict + doubts),
        one_point("z", None, inputs).astype(float),
        spreads(inputs),
        inputs.support,
    )


def _search(
    posterior: Posterior, start: Point, max_steps: int, may_restart: bool
) -> tuple[Search, tuple[str, ...]]:
    """The best maximum that is found, and the inputs on which the data do not depend."""
    inputs = posterior.inputs
    best = minimise(posterior, np.clip(start, *posterior.bounds), max_steps)
    is_flat = ~best.local.slopes.any(axis=1) & ~inputs.is_fixed
    unused = posterior.differentiate.unused(is_flat, posterior.seen)
    is_stuck = is_flat.sum() > len(unused)
    if may_restart and (is_stuck or _chance(best) < _TYPICAL):
        others = inputs.stream("sobol", np.random.default_rng(0))(_TRIED)
        others = np.clip(np.where(np.isin(inputs.names, unused), best.z, others), *posterior.bounds)
        values = np.array([posterior.value(z) for z in others])
        for z in others[np.argsort(values)[: min(_RESTARTS, np.isfinite(values).sum())]]:
            found = minimise(posterior, z, max_steps)
            best = found if found.local.value < best.local.value - 1e-3 else best
            if _chance(best) >= _TYPICAL:
                break
    return best, unused


def _chance(search: Search) -> float:
    """How often noise alone would leave residuals at least this large."""
    from scipy import stats

    residuals = search.local.residuals
    return float(stats.chi2.sf(residuals @ residuals, len(residuals)))


def _doubts(posterior: Posterior, search: Search, misfit: float) -> list[str]:
    doubts = []
    if search.trouble:
        doubts.append(f"The calibration has not converged: {search.trouble}.")
    if _chance(search) < _SUSPECT:
        doubts.append(
            f"The residuals are {misfit:.3g} times the noise, so the model does not explain the "
            "data and the covariance is too narrow. Check the noise, and the inputs' ranges."
        )
    if posterior.failed:
        first = short_list(f"{v:.4g}" for v in posterior.failed[0])
        doubts.append(
            f"The model failed at {len(posterior.failed)} trial points, first z = [{first}]."
        )
    return doubts
