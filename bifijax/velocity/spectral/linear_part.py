"""The linearised collision operator, which stands in for the whole one between evaluations.

In the local box the Maxwellian M is always the same. So for a departure G from it,

    Q(M + G, M + G) = K G - nu G + Q(G, G),    K G = sum_t (left_t * M)(right_t * G) + ...,

where K is one matrix for all points: it also has the terms with left and right exchanged, and
-M (loss * G). K keeps the parity of G in each axis, so it has a block for each way of being even or
odd, from the Fourier modes of that parity to the nodes at positive c.

Only the speed of an iteration depends on this. So it is taken in float32. It must have the whole
operator's own box and sum, however: with fewer modes, an iteration is no faster than without it.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.kernel import VHS
from bifijax.gas.moments import Primitives
from bifijax.velocity.spaces import Field
from bifijax.velocity.spectral.box_maps import Box, Matrices, to_box, to_nodes
from bifijax.velocity.spectral.carleman import Parity, multipliers
from bifijax.velocity.spectral.local_box import LocalBox
from bifijax.velocity.spectral.transforms import Transform

MOST_MODES = 24  # K then takes 48 MB, and it grows as the sixth power


class Frozen(NamedTuple):
    """What the linear part takes from the gas at each point."""

    read: list[Matrices]  # to the modes
    write: list[Matrices]  # from the even and the odd part
    frequency: Float[Array, "z y x cells"]


class LinearPart(eqx.Module):
    """K and nu, at unit strength."""

    blocks: Float[Array, "x y to from"]  # of K, for each parity in x and in y
    frequency: Float[Array, "z y x"]  # nu in the box
    far: Float[Array, ""]  # and beyond its core
    exponent: Float[Array, ""] | float
    box: Box = eqx.field(static=True)

    def frozen(self, gas: Primitives) -> Frozen:
        """About the Maxwellian of this gas."""
        maps, thermal = self.box.maps(gas), jnp.sqrt(gas.temperature)
        scale, axes = gas.density * thermal**self.exponent, _ByParity.of(self.box)
        mirrored = False, *axes.mirrored[::-1]
        read = [matmul(axes.to_modes(m), each) for m, each in zip(mirrored, maps.read)]
        write = [matmul(each, axes.from_parts(m)) for m, each in zip(mirrored, maps.write)]
        write[0] *= (scale / thermal**3)[:, None, None]
        excess = jnp.broadcast_to(self.frequency - self.far, (len(scale), *self.frequency.shape))
        frequency = _single(self.far) + to_nodes(*_single((maps.write_plain, excess)))
        return _single(Frozen(read, write, _single(scale) * frequency))

    def apply(self, frozen: Frozen, departure: Field) -> Field:
        """K G - nu G, in float32."""
        g = materialise(_single(departure)).reshape(frozen.frequency.shape)
        modes, (x, y, size, _) = to_box(frozen.read, jnp.moveaxis(g, -1, 0)), self.blocks.shape
        cells, half = len(modes), modes.shape[-1]
        modes = modes.reshape(cells, x, half, y, half, half).transpose(1, 3, 2, 4, 5, 0)
        parts = matmul(self.blocks, modes.reshape(x, y, size, cells))
        parts = parts.reshape(x, y, half, half, half, cells).transpose(5, 2, 1, 3, 0, 4)
        gained = to_nodes(frozen.write, parts.reshape(cells, half, y * half, x * half))
        return (gained - frozen.frequency * g).reshape(departure.shape)


def linear_part(whole: LocalBox, kernel: VHS) -> LinearPart:
    """That of the operator in `whole`."""
    box, even = whole.box, (0, 0, 0)
    axes, (pairs, loss) = _ByParity.of(box), multipliers(box.grid, kernel, 3, whole.quadrature)
    # For a literal exponent XLA would work all this out while compiling, a hundred times slower.
    pairs, loss = jax.lax.optimization_barrier((pairs, loss))
    blocks = axes.blocks(-box.unit[None], loss[None], even)
    for parity, terms in pairs.items():
        own, others = (t.reshape(-1, *t.shape[2:]) for t in (terms, terms[:, ::-1]))
        blocks += axes.blocks(axes.convolved(box.unit, others, parity), own, parity)
    return LinearPart(
        blocks, whole.unit_frequency[..., 0], whole.far_frequency, kernel.exponent, box
    )


class _ByParity(Transform):
    """The convolutions as matrices. Arrays are [z, y, x], and z is mirrored."""

    @classmethod
    def of(cls, box: Box) -> "_ByParity":
        """On the nodes of this box."""
        return cls(box.grid.nodes, box.space.mirrored, box.grid.nodes)

    def to_modes(self, mirrored: bool) -> Float[np.ndarray, "modes nodes"]:
        """The cosines, which are even, and then the sines."""
        return self._analysis(mirrored)

    def from_parts(self, mirrored: bool) -> Float[np.ndarray, "nodes parts"]:
        """A function on an axis, from its even and its odd part at the positive nodes."""
        unit = np.eye(self.nodes // 2)
        return unit if mirrored else np.block([[unit[::-1], -unit[::-1]], [unit, unit]])

    def convolved(self, f: np.ndarray, stack: Float[Array, "n *modes"], parity: Parity) -> Array:
        """The convolution of f with each multiplier."""
        mirrored = *self.mirrored, False
        modes = np.einsum("zyx,cz,by,ax->cba", f, *map(self._analysis, mirrored), optimize=True)
        waves = map(self._synthesis, mirrored, parity)
        return einsum("ncba,zc,yb,xa->nzyx", self._at_modes(stack) * modes, *waves)

    def blocks(self, factors: Any, stack: Array, parity: Parity) -> Float[Array, "x y to from"]:
        """The matrix of G -> sum of factor (multiplier * G), from modes [x, y, z] to nodes."""
        half, mirrored = self.nodes // 2, (*self.mirrored, False)
        waves = [
            self._synthesis(m, odd)[-half:].reshape(half, -1, half).swapaxes(0, 1)
            for m, odd in zip(mirrored, parity)
        ]  # each [cosine or sine, node, mode]
        (z,), y, x = _single([*map(jnp.asarray, waves)])
        stack = self._at_modes(stack).reshape(len(stack), half, len(y), half, len(x), half)
        stack = stack.transpose(4, 2, 0, 5, 3, 1).reshape(len(x), len(y), len(stack), -1)
        factors = jnp.asarray(factors[:, -half:, -half:, -half:]).reshape(-1, half**3).T
        sums = matmul(
            *_single((jnp.broadcast_to(factors, (len(x), len(y), *factors.shape)), stack))
        )
        # Each is spread over all the modes first, so that the product is one long loop.
        along_x = jnp.repeat(x, half**2, axis=-1)[:, None, None]
        across = einsum("qYb,Zc->qZYbc", y, z).reshape(len(y), half**2, 1, -1)
        sums = sums.reshape(len(x), len(y), half**2, half, -1)
        waves_across = materialise(jnp.tile(across, half))
        return (sums * materialise(along_x) * waves_across).reshape(len(x), len(y), half**3, -1)


_single = functools.partial(jax.tree.map, lambda array: array.astype(np.float32))
