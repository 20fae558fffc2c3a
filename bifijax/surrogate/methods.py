"""The three methods: what a surrogate is made from, and how each turns that into an answer."""

import functools
from typing import NamedTuple

import jax
from jaxtyping import Array, Float, Int, PyTree, UInt32

from bifijax._shared.arrays import matmul
from bifijax._shared.trees import Layout
from bifijax.surrogate.informed.blend import Blend, features_of
from bifijax.surrogate.informed.survey import Survey
from bifijax.surrogate.projection import Projection

METHODS = ("projection", "corrected", "informed")


class Runs(NamedTuple):
    """All that a surrogate is made from. Whatever is None is unknown."""

    low: Float[Array, "rank low"]
    high: Float[Array, "rank high"]
    scales: Float[Array, " low"]  # square roots of the weights
    round_off: Float[Array, ""]  # of the cheap snapshots, relative
    indices: Int[Array, " rank"]
    points: Float[Array, "rank dim"] | None = None
    reach: Float[Array, " rank"] | None = None  # of the farthest candidate after each pick
    bounds: Float[Array, "2 dim"] | None = None  # of the inputs that the candidates cover


class Parts(NamedTuple):
    """What the rest of the package reads of a surrogate, and its users do not."""

    low_layout: Layout
    high_layout: Layout
    runs: Runs
    projection: Projection
    errors: Float[Array, " fields"]
    origin: UInt32[Array, " 4"] | None  # see `origin_of`
    survey: Survey | None


@functools.partial(jax.jit, static_argnums=(1, 2))
def projected_answer(
    basis: Projection, layouts: tuple[Layout, Layout], corrected: bool, output: PyTree
) -> PyTree:
    """By projection, to which the corrected method adds alpha times the cheap `output`."""
    low = layouts[0].flatten(output)
    high = matmul(basis.coordinates(low), basis.lifted)
    return layouts[1].unflatten(high + layouts[1].spread(basis.alpha) * low if corrected else high)


@functools.partial(jax.jit, static_argnums=3)
def informed_answer(
    basis: Projection,
    survey: Survey,
    mean: Blend,
    layouts: tuple[Layout, Layout],
    output: PyTree,
    z: Float[Array, "*batch dim"],
) -> PyTree:
    """For the cheap `output` at `z`."""
    low = layouts[0].flatten(output)
    c = mean.coefficients(features_of(basis, survey, low, z))
    return layouts[1].unflatten(mean.answer(layouts[1], c, low))


def check_method(method: str, low: Layout | None = None, high: Layout | None = None) -> None:
    """Refuse an unknown method, or one that does not suit outputs with these layouts."""
    if method not in METHODS:
        raise ValueError(f'method must be "projection", "corrected" or "informed", not {method!r}.')
    if method != "projection" and low is not None and high is not None and not low.matches(high):
        raise ValueError(
            f'method="{method}" adds the cheap output to the answer, so both models must give '
            f"the same fields and shapes, but low gives {low} and high gives {high}. "
            'Interpolate the cheap output, or use method="projection".'
        )
