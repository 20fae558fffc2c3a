"""The collision kernel, and the rates and transport coefficients that follow from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Bool, Float

from bifijax._shared.arrays import checked_array, is_literal, is_traced, positive_array, real_array

_points, _weights = np.polynomial.legendre.leggauss(48)
_ANGLES, _ANGLE_WEIGHTS = np.pi / 2 * (_points + 1), np.pi / 2 * _weights


class VHS(eqx.Module):
    """The variable-hard-sphere collision kernel, for the relative velocity g.

    In the solver's units::

        B = strength * angular(cos theta) * |g|^exponent

    The measure on the sphere is not normalised, so Maxwell molecules in two velocity dimensions
    collide at the frequency 2 pi * strength * density. A `RealGas` makes its own kernel.

    All three arguments may depend on z. A literal exponent of 0 or 1 stays a Python number, for
    which `equinox.filter_grad` gives None; write `jnp.asarray(1.0)` to get its derivative.

    Args:
        strength: a positive scalar.
        exponent: a scalar in (-velocity_dim, 1]; 0 gives Maxwell molecules and 1 hard spheres.
        angular: a non-negative function of one cosine, written in `jax.numpy`.

    Raises:
        ValueError: if an argument is out of range. If it depends on z, the run fails instead.
    """

    strength: Float[Array, ""]
    exponent: Float[Array, ""] | float
    angular: Callable[[Array], ArrayLike] | None

    def __init__(
        self,
        strength: ArrayLike = 1.0,
        exponent: ArrayLike = 0.0,
        angular: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self.strength = positive_array("The kernel's strength", strength, max_ndim=0)
        # A literal 0 or 1 stays a Python number, which lets the solver take a shorter sum.
        if is_literal(exponent, 0, 1):
            self.exponent = 1.0 if exponent else 0.0
        else:
            self.exponent = _checked_exponent(exponent, dim=3)
        if angular is not None and not callable(angular):
            raise ValueError(
                "angular must be a function of cos(theta), such as lambda c: 1 + 0.5 * c**2."
            )
        self.angular = angular

    def __check_init__(self) -> None:
        if self.angular is not None:
            values = self.angular_values(np.cos(_ANGLES))
            if not is_traced(values) and not _acceptable(values):
                raise ValueError(
                    "The kernel's angular factor must be finite, non-negative and not all zero "
                    f"for cos(theta) in [-1, 1], but it reaches {values.min():g}."
                )

    def angular_values(self, cosines: Float[np.ndarray, " n"]) -> Float[Array, " n"]:
        """The angular factor at each cosine."""
        if self.angular is None:
            return jnp.ones(len(cosines))
        values = real_array("angular", jax.vmap(self.angular)(real_array("cosines", cosines)))
        if values.ndim != 1:
            raise ValueError("angular must return one number for one cosine.")
        return values


def check_exponent(kernel: VHS, dim: int) -> None:
    """Refuse a known exponent for which the collision frequency is infinite."""
    _checked_exponent(kernel.exponent, dim)


def is_admissible(kernel: VHS, dim: int) -> Bool[Array, ""]:
    """The constructor's checks, for values that are only known when the program runs."""
    in_range = (kernel.strength > 0) & (kernel.exponent > -dim) & (kernel.exponent <= 1)
    return in_range & _acceptable(kernel.angular_values(np.cos(_ANGLES)))


def frequency_bound(
    kernel: VHS, dim: int, cutoff: float
) -> Callable[[Array, Array], Float[Array, " cells"]]:
    """(density, temperature) -> beta, a smooth bound on the collision frequency.

    With gamma for the exponent, a molecule at the mean velocity collides at the rate

        scale * density * temperature^(gamma / 2),

    where scale is the kernel's integral over the sphere, times the mean of |c|^gamma at unit
    temperature. Soft molecules collide no more often than that. Hard ones do, the faster they move,
    up to about `cutoff`, where the operator ends Carleman's r and s. So that rate gains a factor

        tail = (1 + cutoff^2 / (dim * temperature))^hardness,

    where hardness goes smoothly from 0 for soft molecules to gamma / 2 for hard ones.
    """
    gamma = kernel.exponent
    scale = _sphere_integral(kernel, dim, 0) * _speed_moment(gamma, dim) * 2 ** (gamma / 2)
    if is_literal(gamma, 0):
        return lambda density, temperature: scale * density
    hardness = jnp.maximum(gamma, 0) * jnp.tanh(gamma / 0.15) / 2

    def bound(density: Array, temperature: Array) -> Float[Array, " cells"]:
        tail = (1 + cutoff**2 / (dim * temperature)) ** hardness
        return scale * density * temperature ** (gamma / 2) * tail

    return bound


def viscosity_law(kernel: VHS, dim: int) -> Callable[[Array], Array]:
    """Temperature -> viscosity at a Knudsen number of one.

    Chapman and Cowling's first approximation, which is exact for Maxwell molecules, is

        viscosity = temperature^(1 - gamma / 2) / rate,
        rate = dim / (2 (dim - 1)) * deflection * 2^gamma * <|v|^gamma>.

    Here gamma is the exponent, deflection is the integral over the sphere of
    strength * angular * sin(theta)^2, and the mean is under exp(-|v|^2) in dim + 4 dimensions. In
    three velocity dimensions the viscosity is multiplied by their `second_order` factor.
    """
    gamma = kernel.exponent
    deflection = _sphere_integral(kernel, dim, 2)
    rate = dim / (2 * (dim - 1)) * deflection * 2**gamma * _speed_moment(gamma, dim + 4)
    scale = second_order(gamma, dim)[0] / rate
    if is_literal(gamma, 0):
        return lambda temperature: scale * temperature
    return lambda temperature: scale * temperature ** (1 - gamma / 2)


def prandtl_number(kernel: VHS, dim: int) -> Float[Array, ""] | float:
    """(dim - 1) / dim * viscous / thermal, with the `second_order` factors."""
    viscous, thermal = second_order(kernel.exponent, dim)
    return (dim - 1) / dim * viscous / thermal


def second_order(gamma: Any, dim: int) -> tuple[Any, Any]:
    """The factors by which Chapman and Cowling's second approximation exceeds their first.

    They are for the viscosity and the conductivity of power-law molecules, in three dimensions:

        viscous = 1 + 3 gamma^2 / (196 + 6 gamma),    thermal = 1 + gamma^2 / (42 + 2 gamma).
    """
    if dim == 2:
        return 1.0, 1.0
    viscous = 1 + 3 * gamma**2 / (196 + 6 * gamma)
    thermal = 1 + gamma**2 / (42 + 2 * gamma)
    return viscous, thermal


def _sphere_integral(kernel: VHS, dim: int, power: int) -> Float[Array, ""]:
    """The integral over the sphere of strength * angular * sin(theta)^power."""
    ring = 2.0 if dim == 2 else 2 * np.pi
    weights = ring * _ANGLE_WEIGHTS * np.sin(_ANGLES) ** (dim - 2 + power)
    return kernel.strength * jnp.sum(weights * kernel.angular_values(np.cos(_ANGLES)))


def _speed_moment(gamma: Any, dim: int) -> Any:
    """The mean of |v|^gamma under exp(-|v|^2): Gamma((dim + gamma) / 2) / Gamma(dim / 2)."""
    if is_literal(gamma, 0, 1):
        return math.gamma((dim + gamma) / 2) / math.gamma(dim / 2)
    return jnp.exp(gammaln((dim + gamma) / 2) - math.lgamma(dim / 2))


def _acceptable(values: Float[Array, " n"]) -> Bool[Array, ""]:
    return jnp.all((values >= 0) & jnp.isfinite(values)) & jnp.any(values > 0)


def _checked_exponent(exponent: Any, dim: int) -> Array:
    return checked_array(
        "The kernel's exponent",
        exponent,
        max_ndim=0,
        valid=lambda x: (x > -dim) & (x <= 1),
        rule=f"in (-{dim}, 1] in {dim} velocity dimensions",
    )
