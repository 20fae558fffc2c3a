"""The posterior of a calibration, and the search for its most probable point."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.errors import SweepError
from bifijax.analysis.jacobians import Jacobians, spreads

Point = Float[np.ndarray, " dim"]

_LEAST_DAMPING = 1e-10
_NEGLIGIBLE = 1e-2  # a gain in log probability; it is a move of 0.14 standard deviations


class Local(NamedTuple):
    """The negative log posterior near a point, per standard deviation of each input."""

    value: float
    gradient: Point
    curvature: Float[np.ndarray, "dim dim"]  # Gauss and Newton's
    residuals: Float[np.ndarray, " seen"]
    slopes: Float[np.ndarray, "dim seen"]


class Posterior:
    """Gaussian noise on the observed values, times the inputs' own densities."""

    def __init__(self, differentiate: Jacobians, observed: np.ndarray, noise: np.ndarray) -> None:
        self.differentiate, self.inputs = differentiate, differentiate.inputs
        self.seen = ~np.isnan(observed)
        self.observed, self.noise = observed[self.seen], noise[self.seen]
        self.scale, self.failed = spreads(self.inputs), list[Point]()
        # An edge at which the density is zero or infinite is moved just inside.
        edges = self.inputs.support
        inside = self.inputs.quantile(np.array([[1e-6], [1 - 1e-6]]) * np.ones(self.inputs.dim))
        self.bounds = np.where(np.isinf(edges) | np.isfinite(self._prior(edges)), edges, inside)

    def value(self, z: Point) -> float:
        """The negative log posterior, which is infinite where the model fails."""
        try:
            residuals = self._residuals(self.differentiate.plain(z[None])[0])
        except SweepError:
            self.failed.append(z)
            return np.inf
        return float(residuals @ residuals / 2 + self._prior(z).sum())

    def expand(self, z: Point) -> Local:
        """The value, with its first and second derivatives."""
        (values,), (slopes,) = self.differentiate(z[None])
        residuals = self._residuals(values)
        slopes = slopes[:, self.seen] / self.noise * self.scale[:, None]
        # SciPy's densities cannot be traced, so the prior's part comes from differences.
        step = 1e-4
        reach = step * self.scale
        center = np.clip(z, self.bounds[0] + 1.01 * reach, self.bounds[1] - 1.01 * reach)
        before, at, after = self._prior(center + np.array([[-1], [0], [1]]) * reach)
        gradient = slopes @ residuals + (after - before) / (2 * step)
        curvature = slopes @ slopes.T + np.diag(np.maximum(after - 2 * at + before, 0) / step**2)
        value = float(residuals @ residuals / 2 + self._prior(z).sum())
        return Local(value, gradient, curvature, residuals, slopes)

    def _residuals(self, flat: np.ndarray) -> Float[np.ndarray, " seen"]:
        return (flat[self.seen] - self.observed) / self.noise

    def _prior(self, zs: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logs = [d.logpdf(z) for d, z in zip(self.inputs.distributions, zs.T)]
        return -np.array(logs).T


class Search(NamedTuple):
    """Where a search ended, and why if it has not converged."""

    z: Point
    local: Local
    steps: int
    trouble: str | None


def minimise(posterior: Posterior, z: Point, max_steps: int) -> Search:
    """Damped Gauss-Newton steps inside the support, with Optax's backtracking line search."""
    import optax

    def value_fn(move: Array) -> Array:
        with jax.disable_jit(False):
            return jax.numpy.asarray(posterior.value(moved(move)) - local.value)

    def moved(move: Array | np.ndarray) -> Point:
        return np.clip(z + posterior.scale * np.asarray(move), *posterior.bounds)

    search = optax.scale_by_backtracking_linesearch(12, decrease_factor=0.3, increase_factor=np.inf)
    origin, damping = jax.numpy.zeros(len(z)), _LEAST_DAMPING
    small = np.sqrt(posterior.differentiate.plain.eps)
    for steps in range(max_steps + 1):
        local, room = posterior.expand(z), (posterior.bounds - z) / posterior.scale
        full = _step(local, room, _LEAST_DAMPING)
        gain = -(local.gradient + local.curvature @ full / 2) @ full
        if np.abs(full).max() < 10 * small or gain <= small * min(1, np.sum(local.residuals**2)):
            return Search(z, local, steps, None)
        if steps == max_steps:
            trouble = f"it used all {max_steps} steps. Raise max_steps, or give a better initial z"
            break
        direction = jax.numpy.asarray(_step(local, room, damping))
        # Without jit, the line search can call a model that is not JAX, or one that fails.
        with jax.disable_jit():
            move, _ = search.update(
                direction,
                search.init(origin),
                origin,
                value=jax.numpy.zeros(()),
                grad=jax.numpy.asarray(local.gradient),
                value_fn=value_fn,
            )
        if not posterior.value(moved(move)) < local.value:
            trouble = (
                "no step along the derivatives lowers the misfit. The model may have kinks or "
                "round-off at the size of the noise: use a smooth reconstruction, or float64"
            )
            break
        damping = (
            max(_LEAST_DAMPING, damping / 10) if np.allclose(move, direction) else damping * 30
        )
        z = moved(move)
    return Search(z, local, steps, None if gain <= _NEGLIGIBLE else trouble)


def _step(local: Local, room: Float[np.ndarray, "2 dim"], damping: float) -> Point:
    """The least of the damped quadratic model within the support."""
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(local.curvature)
    size = values[-1] if values[-1] > 0 else 1.0
    roots = np.sqrt(np.maximum(values, 0) / size + damping)
    target = -(local.gradient @ vectors) / (roots * size)
    return lsq_linear(roots[:, None] * vectors.T, target, tuple(room), method="bvls", tol=1e-14).x
