"""The spectral operator for a gas on uneven nodes, in a box that follows it from point to point.

A VHS kernel has no scale of its own. With c = (v - u) / sqrt(T) and f = n T^(-3/2) F(c),

    Q(f, f) = n^2 T^((exponent - 3) / 2) Q(F, F).

So one small box serves a cold wall and a hot one alike, and the Maxwellian is always the same
one, whose gain and frequency are found once. Only f - M is carried into the box. The gain and the
frequency are smooth, and come back from it. The loss is taken on the nodes themselves, so it keeps
the jump of f at v_x = 0.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bifijax._shared.arrays import real_array
from bifijax._shared.fusion import in_blocks, materialise
from bifijax.gas.kernel import VHS
from bifijax.gas.moments import Primitives
from bifijax.velocity.collisions import check_memory, gain_and_frequency
from bifijax.velocity.full import FullSpace
from bifijax.velocity.round.space import RoundSpace
from bifijax.velocity.spaces import Equilibrium, Field
from bifijax.velocity.spectral.box_maps import CORE, Box, to_box, to_nodes
from bifijax.velocity.spectral.carleman import Quadrature, default_quadrature
from bifijax.velocity.spectral.transforms import fastest_transform

# On a large mesh the points collide in blocks, whose transforms stay in a CPU's cache.
_MOST_AT_ONCE, _BLOCK = 128, 32


class LocalBox:
    """The collisions of a gas in `space`, at unit strength."""

    def __init__(
        self, space: FullSpace | RoundSpace, modes: int, kernel: VHS, cells: int, compress: bool
    ) -> None:
        self.space, self.exponent, self.box = space, kernel.exponent, Box(space, modes)
        check_memory(self.box.grid, 3, min(cells, _MOST_AT_ONCE) * modes**3 // 2)
        transform = fastest_transform(modes, space.mirrored, modes)
        self.modes, self.quadrature = modes, _quadrature(modes, kernel, compress)
        parts = gain_and_frequency(
            self.box.grid, kernel, transform, self.quadrature, recompute=False
        )
        self.parts = jax.jit(lambda f: [transform.finish(materialise(part)) for part in parts(f)])
        self.unit = real_array("M", self.box.unit[..., None])
        self.unit_gain, self.unit_frequency = self.parts(self.unit)
        self.central_frequency = self.unit_frequency.ravel()[np.argmax(self.box.unit)]

    @property
    def far_frequency(self) -> Array:
        """That of the molecules beyond the core of the box."""
        return self._model_frequency(CORE**2)

    def difference(self, f: Field, local: Equilibrium) -> Field:
        """Q(f, f) - Q(M, M)."""
        departure, gas = f - self.space.values(local), local.gas
        if f.shape[-1] <= _MOST_AT_ONCE:
            return self._difference(departure, *gas)
        return in_blocks(self._difference, _BLOCK, departure, *gas)

    def _difference(self, departure: Field, *fields: Array) -> Field:
        gas, shape, far = Primitives(*fields), departure.shape, self.far_frequency
        thermal, maps, is_round = jnp.sqrt(gas.temperature), self.box.maps(gas), self.box.is_round
        departure = departure.reshape(*self.space.shape, -1)
        in_box = to_box(maps.read, jnp.moveaxis(departure, -1, 0)).T
        gain, frequency = self.parts(self.unit + materialise(in_box / gas.density))
        # With F = M + G:  Q(F, F) - Q(M, M) = smooth - G * frequency.
        smooth = gain - self.unit_gain - self.unit * (frequency - self.unit_frequency)
        frequency = far + to_nodes(maps.write_plain, jnp.moveaxis(frequency - far, -1, 0), is_round)
        gained = to_nodes(maps.write, jnp.moveaxis(materialise(smooth), -1, 0), is_round)
        change = gas.density / thermal**3 * gained - departure * frequency
        return (gas.density * thermal**self.exponent * change).reshape(shape)

    def frequency(self, gas: Primitives, is_uniform_in_y: bool) -> Field:
        """Roughly how often each molecule collides; or that for one typical v_y."""
        x, y, z = (c * c for c in self.box.offsets(gas))
        y = jnp.full_like(y, 4.0) if is_uniform_in_y else y
        across = (z + y)[:, None] if self.box.is_round else z[:, None, None] + y[:, None]
        shape = self._model_frequency(jnp.minimum(across + x, CORE**2))
        scale = gas.density * gas.temperature ** (self.exponent / 2)
        return (scale * shape).reshape(-1, *x.shape)

    def _model_frequency(self, squared_speed: Any) -> Array:
        """central_frequency (1 + c^2 / 3)^(exponent / 2), which has the true growth at large c."""
        return self.central_frequency * (1 + squared_speed / 3) ** (self.exponent / 2)


def _quadrature(modes: int, kernel: VHS, compress: bool) -> Quadrature:
    """The jump of f at v_x = 0 needs more directions than a smooth gas does."""
    degree = (7, 9, 11, 13, 17)[int(np.searchsorted([16, 20, 24, 32], modes))]
    return default_quadrature(modes, kernel, 3, compress)._replace(degree=degree)
