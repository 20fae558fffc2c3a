"""The linearised collision operator, which stands in for the whole one between evaluations.

In the local box the Maxwellian M is always the same. So for a departure G from it,

    Q(M + G, M + G) = K G - nu G + Q(G, G),    K G = sum_t (left_t * M)(right_t * G) + ...,

where K is one matrix for all points: it also has the terms with left and right exchanged, and
-M (loss * G). K keeps the parity of G in each axis, so it has a block for each way of being even or
odd, from the Fourier modes of that parity to the nodes at positive c in the core of the box.

Only the speed of an iteration depends on this. So it is taken in float32. It must have the whole
operator's own box and sum, however: with fewer modes, an iteration is no faster than without it.
"""

import functools
from typing import NamedTuple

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

MOST_MODES = 24  # K then takes 16 MB, and it grows as the sixth power
_REACH = 5.4  # thermal speeds, beyond which too few molecules are gained to matter

_single = functools.partial(jax.tree.map, lambda array: array.astype(np.float32))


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

    @property
    def core(self) -> int:
        """How many positive nodes of an axis K reaches."""
        return _core(self.box)

    def frozen(self, gas: Primitives) -> Frozen:
        """About the Maxwellian of this gas."""
        maps, thermal = self.box.maps(gas), jnp.sqrt(gas.temperature)
        scale, axes = gas.density * thermal**self.exponent, _ByParity.of(self.box)
        mirrored = False, *axes.mirrored[::-1]
        read = [matmul(axes.to_modes(m), each) for m, each in zip(mirrored, maps.read)]
        write = [
            matmul(each, axes.from_parts(m, self.core)) for m, each in zip(mirrored, maps.write)
        ]
        write += maps.write[len(write) :]
        write[0] *= (scale / thermal**3)[:, None, None]
        excess = jnp.broadcast_to(self.frequency - self.far, (len(scale), *self.frequency.shape))
        plain, excess = _single((maps.write_plain, excess))
        frequency = _single(self.far) + to_nodes(plain, excess, self.box.is_round)
        return _single(Frozen(read, write, _single(scale) * frequency))

    def apply(self, frozen: Frozen, departure: Field) -> Field:
        """K G - nu G, in float32."""
        g = materialise(_single(departure)).reshape(frozen.frequency.shape)
        modes, (x, y, _, size) = to_box(frozen.read, jnp.moveaxis(g, -1, 0)), self.blocks.shape
        cells, half, core = len(modes), modes.shape[-1], self.core
        modes = modes.reshape(cells, x, half, y, half, half).transpose(1, 3, 2, 4, 5, 0)
        parts = matmul(self.blocks, modes.reshape(x, y, size, cells))
        parts = parts.reshape(x, y, core, core, core, cells).transpose(5, 2, 1, 3, 0, 4)
        parts = parts.reshape(cells, core, y * core, x * core)
        gained = to_nodes(frozen.write, parts, self.box.is_round)
        return (gained - frozen.frequency * g).reshape(departure.shape)


def linear_part(whole: LocalBox, kernel: VHS) -> LinearPart:
    """That of the operator in `whole`."""
    box = whole.box
    axes, (pairs, loss) = _ByParity.of(box), multipliers(box.grid, kernel, 3, whole.quadrature)
    # For a literal exponent XLA would work all this out while compiling, a hundred times slower.
    pairs, loss = jax.lax.optimization_barrier((pairs, loss))
    blocks, core = jnp.zeros((), np.float32), _core(box)
    for parity, terms in pairs.items():
        own, others = (t.reshape(-1, *t.shape[2:]) for t in (terms, terms[:, ::-1]))
        factors = axes.convolved(box.unit, others, parity)
        if not any(parity):
            own, factors = jnp.vstack([own, loss[None]]), jnp.vstack([factors, -box.unit[None]])
        blocks += axes.blocks(factors, own, parity, core)
    frequency = whole.unit_frequency[..., 0]
    return LinearPart(blocks, frequency, whole.far_frequency, kernel.exponent, box)


def _core(box: Box) -> int:
    return int(np.sum((box.grid.centers > 0) & (box.grid.centers < _REACH)))


class _ByParity(Transform):
    """The convolutions as matrices. Arrays are [z, y, x], and z is mirrored."""

    @classmethod
    def of(cls, box: Box) -> "_ByParity":
        """On the nodes of this box."""
        return cls(box.grid.nodes, box.space.mirrored, box.grid.nodes)

    def to_modes(self, mirrored: bool) -> Float[np.ndarray, "modes nodes"]:
        """The cosines, which are even, and then the sines."""
        return self._analysis(mirrored)

    def from_parts(self, mirrored: bool, core: int) -> Float[np.ndarray, "nodes parts"]:
        """A function on an axis, from its even and its odd part at the first positive nodes."""
        unit = np.eye(self.nodes // 2, core)
        return unit if mirrored else np.block([[unit[::-1], -unit[::-1]], [unit, unit]])

    def convolved(self, f: np.ndarray, stack: Float[Array, "n *modes"], parity: Parity) -> Array:
        """The convolution of f with each multiplier."""
        mirrored = *self.mirrored, False
        modes = np.einsum("zyx,cz,by,ax->cba", f, *map(self._analysis, mirrored), optimize=True)
        waves = map(self._synthesis, mirrored, parity)
        return einsum("ncba,zc,yb,xa->nzyx", self._at_modes(stack) * modes, *waves)

    def blocks(
        self, factors: Array, stack: Array, parity: Parity, core: int
    ) -> Float[Array, "x y to from"]:
        """The matrix of G -> sum of factor (multiplier * G), from modes [x, y, z] to nodes."""
        half, mirrored = self.nodes // 2, (*self.mirrored, False)
        waves = [
            self._synthesis(m, odd)[-half:][:core].reshape(core, -1, half).swapaxes(0, 1)
            for m, odd in zip(mirrored, parity)
        ]  # each [cosine or sine, node, mode]
        (z,), y, x = _single([*map(jnp.asarray, waves)])
        stack = self._at_modes(stack).reshape(len(stack), half, len(y), half, len(x), half)
        stack = stack.transpose(4, 2, 0, 5, 3, 1).reshape(len(x), len(y), len(stack), -1)
        factors = factors[:, -half:, -half:, -half:][:, :core, :core, :core].reshape(-1, core**3).T
        factors = jnp.broadcast_to(factors, (len(x), len(y), *factors.shape))
        sums = matmul(_single(factors), _single(stack))
        # Each is spread over all the modes first, so that the product is one long loop.
        along_x = jnp.repeat(x, half**2, axis=-1)[:, None, None]
        across = einsum("qYb,Zc->qZYbc", y, z).reshape(len(y), core**2, 1, -1)
        sums = sums.reshape(len(x), len(y), core**2, core, -1)
        waves_across = materialise(jnp.tile(across, half))
        return (sums * materialise(along_x) * waves_across).reshape(len(x), len(y), core**3, -1)
