"""How a value at the centre of a cell is carried to its downwind face."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array


class Reconstruction(eqx.Module):
    """A three-point upwind reconstruction."""

    # The largest speed * dt / dx that is accepted, at first and at second order in time.
    courant_limits: eqx.AbstractClassVar[tuple[float, float]]

    @abc.abstractmethod
    def face(self, upwind: Array, center: Array, downwind: Array) -> Array:
        """The value on the face between `center` and `downwind`."""


class Minmod(Reconstruction):
    """MUSCL with the minmod limiter (van Leer, 1979), as a solver's `reconstruction`.

    With the differences back = center - upwind and ahead = downwind - center::

        face = center + (the smaller of back and ahead) / 2

    and face = center if their signs differ. It makes no new extrema, but it is not smooth, so it
    puts kinks into z -> solution. It takes no arguments.
    """

    courant_limits: ClassVar[tuple[float, float]] = (0.7, 0.9)

    def face(self, upwind: Array, center: Array, downwind: Array) -> Array:
        back, ahead = center - upwind, downwind - center
        smaller = jnp.where(jnp.abs(back) < jnp.abs(ahead), back, ahead)
        return center + jnp.where((back > 0) == (ahead > 0), smaller / 2, 0.0)


class Unlimited(Reconstruction):
    """The third-order upwind-biased slope, as a solver's `reconstruction`.

    From the values in three cells::

        face = center + (center - upwind) / 6 + (downwind - center) / 3

    It is linear in the data, and only for smooth flows: at a jump it rings, and the run may break
    down. It takes no arguments.
    """

    courant_limits: ClassVar[tuple[float, float]] = (0.35, 0.8)

    def face(self, upwind: Array, center: Array, downwind: Array) -> Array:
        return center + (center - upwind) / 6 + (downwind - center) / 3


class WENO(Reconstruction):
    """Third-order WENO, as a solver's `reconstruction`. It takes no arguments.

    It blends the differences back = center - upwind and ahead = downwind - center, with weights of
    the kind of Yamaleev and Carpenter (2009)::

        face = center + (share * back + (1 - share) * ahead) / 2
        share : (1 - share) = (1 + jump / rough_back) : 2 (1 + jump / rough_ahead)
        jump = (ahead - back)^4,    rough = (difference^2 + 0.001)^2

    Here the three values are scaled so that their squares sum to one. It is a smooth function of
    the data, which suits surrogates and derivatives. It stays close to `Unlimited` until the second
    difference reaches a few percent of the values themselves, and turns away from larger jumps.
    """

    courant_limits: ClassVar[tuple[float, float]] = (0.45, 0.8)

    def face(self, upwind: Array, center: Array, downwind: Array) -> Array:
        back, ahead = center - upwind, downwind - center
        # Dividing by the size of the data first keeps the weights and their derivatives finite.
        floor = jnp.finfo(center.dtype).tiny ** 0.25
        scale = 1 / (upwind * upwind + center * center + downwind * downwind + floor)
        jump = ((ahead - back) ** 2 * scale) ** 2
        rough_back, rough_ahead = ((slope * slope * scale + 1e-3) ** 2 for slope in (back, ahead))
        weight_back = (rough_back + jump) * rough_ahead
        weight_ahead = 2 * (rough_ahead + jump) * rough_back
        share = weight_back / (weight_back + weight_ahead)
        return center + (ahead + share * (back - ahead)) / 2
