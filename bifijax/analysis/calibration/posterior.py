"""The posterior of a calibration, and the search for its most probable point."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.errors import SweepError
from bifijax.analysis.calibration.prior import Point, Prior
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.scales import LocalScales

_LEAST_DAMPING = 1e-10
_NEGLIGIBLE = 1e-2  # a gain in log probability; it is a move of 0.14 standard deviations


class Local(NamedTuple):
    """The negative log posterior near a point, per unit of each input's `scale` there."""

    scale: Point
    value: float
    gradient: Point
    curvature: Float[np.ndarray, "dim dim"]  # Gauss and Newton's
    residuals: Float[np.ndarray, " seen"]
    slopes: Float[np.ndarray, "dim seen"]


class Posterior:
    """Gaussian noise on the observed values, times the inputs' own density."""

    def __init__(
        self, differentiate: Jacobians, observed: np.ndarray, noise: np.ndarray, prior: Prior
    ) -> None:
        self.differentiate, self.inputs = differentiate, differentiate.inputs
        self.seen = ~np.isnan(observed)
        self.observed, self.noise = observed[self.seen], noise[self.seen]
        self._scales, self.failed = LocalScales(self.inputs), list[Point]()
        self._prior, self.bounds = prior, prior.bounds

    def value(self, z: Point) -> float:
        """The negative log posterior, which is infinite where the model fails."""
        try:
            residuals = self._residuals(self.differentiate.plain(z[None])[0])
        except SweepError:
            self.failed.append(z)
            return np.inf
        return float(residuals @ residuals / 2 + self._prior(z))

    def expand(self, z: Point) -> Local:
        """The value, with its first and second derivatives."""
        (values,), (slopes,) = self.differentiate(z[None])
        residuals, scale = self._residuals(values), self._scales(z)
        slopes = slopes[:, self.seen] / self.noise * scale[:, None]
        slope, bend, _ = self._prior.derivatives(z, scale)
        gradient, curvature = slopes @ residuals + slope, slopes @ slopes.T + bend
        value = float(residuals @ residuals / 2 + self._prior(z))
        return Local(scale, value, gradient, curvature, residuals, slopes)

    def covariance_root(self, z: Point, local: Local) -> Float[np.ndarray, "dim dim"]:
        """R, where R R' is Laplace's covariance, cut to be nowhere wider than the inputs' own."""
        bends, directions = np.linalg.eigh(self._prior.derivatives(z, local.scale)[2])
        # The curvature is never formed, since that would square its range of sizes.
        factor = np.vstack([local.slopes.T, (directions * np.sqrt(np.maximum(bends, 0))).T])
        _, values, vectors = np.linalg.svd(factor / local.scale @ self._prior.root, False)
        return self._prior.root @ vectors.T / np.maximum(values, 1)

    def _residuals(self, flat: np.ndarray) -> Float[np.ndarray, " seen"]:
        return (flat[self.seen] - self.observed) / self.noise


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
        return np.clip(z + local.scale * np.asarray(move), *posterior.bounds)

    search = optax.scale_by_backtracking_linesearch(12, decrease_factor=0.3, increase_factor=np.inf)
    origin, damping = jax.numpy.zeros(len(z)), _LEAST_DAMPING
    small = np.sqrt(posterior.differentiate.plain.eps)
    for steps in range(max_steps + 1):
        local = posterior.expand(z)
        room = (posterior.bounds - z) / local.scale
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
    """The least of the damped quadratic model within the support.

    Each input is measured by its own curvature (Marquardt, 1963), so that one which the data fix
    sharply does not damp the others.
    """
    from scipy.optimize import lsq_linear

    unit = 1 / np.sqrt(np.maximum(np.diag(local.curvature), 1))
    values, vectors = np.linalg.eigh(unit[:, None] * local.curvature * unit)
    roots = np.sqrt(np.maximum(values, 0) + damping * max(values[-1], 1e-3))
    target = -((unit * local.gradient) @ vectors) / roots
    is_free, step = room[0] < room[1], np.zeros(len(unit))  # a fixed input has no room
    matrix, limits = (roots[:, None] * vectors.T)[:, is_free], (room / unit)[:, is_free]
    step[is_free] = lsq_linear(matrix, target, tuple(limits), "bvls", tol=1e-14).x
    return unit * step
