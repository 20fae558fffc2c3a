"""The velocities across an axis, as a speed c and an angle a from the outward radius.

    v_r = c cos(a),    v_z = c sin(a),    for 0 < a < pi, since the gas has no swirl.

In free flight c stays and a only falls. So the streaming term is

    v . grad f = div(v f) + turning(f) / r,    turning(f) = -c d(sin(a) f)/da,

where the divergence is that of cylindrical coordinates. `turning` is taken by finite volumes in a,
which keeps mass and energy exactly, and a gas that does not depend on a. The value between two
angles follows from the weighted diamond rule (Morel and Montry, Transport Theory Stat. Phys. 13,
615, 1984), which is exact for an f that is linear in cos(a), as that of a dense gas is:

    f_m = share_m between_(m+1) + (1 - share_m) between_m.

The rule starts from one more direction, straight at the axis, which has no weight. So each angle
depends on the earlier ones alone, and a sweep takes them in turn.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise
from bifijax._shared.inverses import gauss_jordan
from bifijax.velocity.equilibrium import moments_about
from bifijax.velocity.grids import half_line_rule

# The powers of v_r - u and of v_z^2 whose moments a function can be given: all up to the third.
MATCHED = np.array([[0, 1, 2, 3, 0, 1], [0, 0, 0, 0, 1, 1]])
_NARROWEST = 1.6  # thermal speeds of the coldest Gaussian at rest, times the number of speeds


class DiscGaussian(NamedTuple):
    """A Gaussian on the disc in each cell, ready to be given any low moments."""

    values: Float[Array, "nodes cells"]
    mean: Float[Array, " cells"]
    inverse: Float[Array, "6 6 cells"]  # of its matrix of central moments


class Disc:
    """Nodes as [angle, speed] flattened. Each quadrant has Gauss's rule in the angle.

    Attributes:
        radial, around: v_r and v_z at each node.
        weights: that integrate over the whole plane of those two.
        shares, own, earlier: for each angle, turning / c = own f + earlier between.
    """

    def __init__(self, speeds: int, angles: int, crowding: float) -> None:
        self.speeds, self.speed_gaps = half_line_rule(speeds, crowding)
        s, w = legendre.leggauss(angles // 2)
        angle, w = np.pi * (1 - np.r_[s + 1, s + 3] / 4), np.r_[w, w] / 4
        edges, through = (
            -np.cos(np.pi * np.r_[0, np.cumsum(w)]),
            np.r_[0, -np.cumsum(w * np.cos(angle))],
        )
        share, through[-1] = (np.cos(angle) - edges[:-1]) / np.diff(edges), 0.0
        self.shares, self.own = np.r_[1, share], np.r_[1, through[1:] / share / w]
        self.earlier = np.r_[0, -(through[1:] * (1 - share) / share + through[:-1]) / w]

        self.angles, self.angle_gaps = np.r_[np.pi, angle], np.pi * np.r_[w[0], w]
        self.shape = len(self.angles), speeds
        self.radial = np.outer(np.cos(self.angles), self.speeds).ravel()
        self.around = np.outer(np.r_[0, np.sin(angle)], self.speeds).ravel()
        self.sizes = 2 * np.outer(self.angle_gaps, self.speeds * self.speed_gaps).ravel()
        self.weights = self.sizes * (self.around > 0)

    @property
    def turning(self) -> Float[np.ndarray, "angles angles"]:
        """The matrix of `turned`, over the speed."""
        rows, between = [], np.zeros(len(self.angles))
        for f, share, own, earlier in zip(
            np.eye(len(between)), self.shares, self.own, self.earlier
        ):
            rows.append(own * f + earlier * between)
            between = (f - (1 - share) * between) / share
        return np.array(rows)

    def turned(self, f: Float[Array, "components ..."]) -> Array:
        """turning(f), where the components are any layers of the disc's nodes."""
        split = f.reshape(-1, *self.shape, f[0].size)
        # On differences, so that a gas which is nearly uniform leaves no round-off of its own size.
        change = einsum("mn,lncx->lmcx", self.turning, split - split[:, :1])
        change -= np.cos(self.angles)[:, None, None] * split[:, :1]
        return (self.speeds[:, None] * change).reshape(f.shape)

    def reflected(self, f: Float[Array, "components ..."]) -> Array:
        """With v_r reversed. The starting direction takes the image that is nearest."""
        split = f.reshape(-1, *self.shape, *f.shape[1:])
        return jnp.concatenate([split[:, -1:], split[:, :0:-1]], axis=1).reshape(f.shape)

    def gaussian(self, mean: Float[Array, " cells"], temperature: Array) -> DiscGaussian:
        """As `discrete_gaussian` does on one axis. Far out the nodes are sparse, so it is wider."""
        floor = (_NARROWEST / self.shape[1]) ** 2 * (1 + mean**2)
        larger = jnp.maximum(temperature, floor)
        width = larger * ((jnp.minimum(temperature, floor) / larger) ** 16 + 1) ** (1 / 16)
        values = materialise(jnp.exp(-0.5 / width * self._squares(mean)))
        powers = np.arange(7)[:, None, None], 2 * np.arange(3)[:, None]
        rows = self.weights * self.radial ** powers[0] * self.around ** powers[1]
        raw = materialise(matmul(rows.reshape(21, -1), values)).reshape(7, -1)
        sums = materialise(moments_about(jnp.tile(mean, 3), raw)).reshape(7, 3, 1, -1)
        matrices = sums[*(np.add.outer(power, power) for power in MATCHED)]
        return DiscGaussian(values, mean, materialise(gauss_jordan(matrices)[:, :, 0]))

    def hermite(self, base: DiscGaussian, temperature: Array, j: int, k: int) -> Array:
        """The multiple of `base` whose Hermite moment (j, k) in (v_r, v_z) alone is one."""
        along: dict[int, Any] = {j: 1.0} | ({j + 2: (2 * j + 1) * temperature} if j < 2 else {})
        across: dict[int, Any] = {0: 1.0, 1: temperature} if k == 0 else {1: 1.0}
        terms = [
            column * (along[p] * across[q])
            for column, p, q in zip(jnp.unstack(base.inverse), *MATCHED)
            if p in along and q in across
        ]
        a0, a1, a2, a3, b0, b1 = materialise(sum(terms[1:], terms[0]))
        c, square = self.radial[:, None] - base.mean, self.around[:, None] ** 2
        return materialise(
            base.values * (a0 + c * (a1 + c * (a2 + c * a3)) + square * (b0 + c * b1))
        )

    def moment_maps(self, mean: Array, temperature: Array) -> tuple[Array, Array]:
        """At each cell, the matrix from values to their `MATCHED` moments, and one back."""
        base, c = self.gaussian(mean, temperature), self.radial - mean[:, None]
        monomials = jnp.stack(
            [c**p * self.around ** (2 * q) for p, q in MATCHED.T.tolist()], axis=1
        )
        shapes = einsum("nmk,mln->nkl", monomials, base.inverse) * base.values.T[..., None]
        return monomials * self.weights, shapes

    def quadrature_error(self, mean: Array, temperature: Array) -> Float[Array, " cells"]:
        """The worst relative error in the moments 0, 2 and 4 of a Gaussian on the nodes."""
        squares = self._squares(mean) / temperature
        values = jnp.exp(-squares / 2) / (2 * np.pi * temperature)
        sampled = jnp.stack([values, squares * values / 2, squares**2 * values / 8])
        return jnp.max(jnp.abs(matmul(self.weights, sampled) - 1), axis=0)

    def _squares(self, mean: Array) -> Float[Array, "nodes cells"]:
        return (self.radial[:, None] - mean) ** 2 + self.around[:, None] ** 2
