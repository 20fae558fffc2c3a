"""The coarse system on a rectangle, solved directly.

For the amounts a of Grad's functions in one element, with its own matrix A,

    A a = defect + entry * entering,    leaving = exits @ a.

The scheme is upwind, so an element knows its neighbours only by the fluxes that enter its four
sides. That gives three levels, and no matrix larger than the side of a column:

1. Each element is inverted alone, which gives the fluxes that leave it for those that enter.
2. The elements of a column are a `Chain`, which gives the same for the column's two long sides.
3. The columns are a `Chain` too.

Columns lie along the axis with fewer elements. For n x m elements with m <= n, the time goes as
n m^3 and the memory as n m^2.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax.solvers.steady.dense import inverse, inverse_by_blocks
from bifijax.solvers.steady.elements import NONE, Elements
from bifijax.solvers.steady.plane.chain import Chain, add_unit, factor_chain
from bifijax.solvers.steady.transport import CoarseSystem

Unknowns = Float[Array, "elements points*k columns"]


class Factors(NamedTuple):
    """An element's sides are ordered (across, along) here, each as (low, high)."""

    inverses: Float[Array, "elements points*k points*k"]
    exits: Float[Array, "elements 4 side k k"]  # the flux of each function to a neighbour
    turns_along: Float[Array, "columns elements 2*port 2*port"]  # of what enters across
    turns_across: Float[Array, "columns elements 2*port 2*port"]  # of what enters along
    within: Chain  # for each column
    between: Chain
    sensors: Float[Array, "totals unknowns"]
    additions: Float[Array, "unknowns totals"]  # steady states that add one to a pinned total


class Coarse:
    """The factoring and the solve for one geometry."""

    def __init__(self, elements: Elements, entry: Float[Array, "elements 4 #side"]) -> None:
        self.elements = elements
        self.across = int(elements.numbers.shape[1] > elements.numbers.shape[0])
        self.sides = np.roll(np.arange(4), 2 * self.across)
        self.on_side = elements.on_side[self.sides]
        self.entry = entry[:, self.sides]

    def factor(self, system: CoarseSystem, matrices: Array, exits: Array) -> Factors:
        """Factor the matrix that has these `blocks`.

        Where a total is pinned the matrix is singular. So one element is made to leak, which
        changes no solution, since a defect adds nothing to that total in all. The answer to a
        source in that element is the steady state with more of it.
        """
        _, _, rows, contents, is_pinned = system
        elements, (totals, k, _) = self.elements, contents.shape
        sensors = (contents * elements.volumes).swapaxes(1, 2)
        sensors = sensors.reshape(totals, elements.count, -1)
        sizes, areas = elements.sizes, elements.widths.prod(axis=0)
        leak, uniform = sizes.argmax(), np.tile(np.eye(k)[:, rows], (elements.points**2, 1))
        source = is_pinned * uniform / (sizes * areas**0.5)[leak]  # about as fast as a side leaks
        matrices = matrices.at[leak].add(matmul(source, sensors[:, leak]))

        inverses, exits = inverse_by_blocks(matrices, elements.points * k), exits[:, self.sides]
        joined, sensors = self._join(inverses, exits), sensors.reshape(totals, -1)
        factors = Factors(inverses, exits, *joined, sensors, additions=sensors.T)

        sources = jnp.zeros((elements.count, *source.shape)).at[leak].set(source)
        additions = self._solve(factors, sources).reshape(-1, totals)
        added = jnp.where(
            jnp.outer(is_pinned, is_pinned), matmul(sensors, additions), np.eye(totals)
        )
        return factors._replace(additions=matmul(additions, inverse(added)))

    def solve(
        self, factors: Factors, defect: Float[Array, "k cells"], missing: Float[Array, " totals"]
    ) -> Float[Array, "k cells"]:
        """The amounts that cancel `defect`, and add what is `missing` from each pinned total."""
        amounts = self._solve(factors, defect.T.reshape(self.elements.count, -1, 1)).ravel()
        missing -= matmul(factors.sensors, amounts)
        return (amounts + matmul(factors.additions, missing)).reshape(defect.shape[::-1]).T

    def _join(self, inverses: Array, exits: Array) -> tuple[Array, Array, Chain, Chain]:
        """The turns and the chains, from what each element sends out for what enters it."""
        count, size, _ = inverses.shape
        entered = inverses.reshape(count, size, self.elements.points**2, -1)[:, :, self.on_side]
        entered = (entered * self.entry[:, None, :, :, None]).reshape(count, size, -1)
        responses = self._in_columns(self._leaving(exits, entered))
        half = responses.shape[-1] // 2
        no_reflection = jnp.zeros((responses.shape[1] * half // 2,) * 2)
        within, between = jax.lax.scan(_add_column, no_reflection, responses)[1]
        return responses[..., half:, :half], responses[..., :half, half:], within, between

    def _solve(self, factors: Factors, sources: Unknowns) -> Unknowns:
        """Pass the fluxes along each column, then across all, then along each again."""
        made = self._in_columns(self._leaving(factors.exits, matmul(factors.inverses, sources)))
        made_across, made_along = jnp.split(made, 2, axis=2)
        within = jax.vmap(_within_column)
        made_across += matmul(factors.turns_across, within(factors.within, made_along))
        across = _by_element(factors.between.solve(_by_column(made_across)), made.shape[1])
        along = within(factors.within, made_along + matmul(factors.turns_along, across))

        entering = jnp.moveaxis(jnp.concatenate([across, along], axis=2), 0, self.across)
        entering = entering[*self.elements.places].reshape(*factors.exits.shape[:3], -1)
        placed = np.eye(self.elements.points**2)[self.on_side]
        entered = einsum("tsar,sap->tpr", entering * self.entry[..., None], placed)
        return matmul(factors.inverses, sources + entered.reshape(sources.shape))

    def _leaving(self, exits: Array, amounts: Unknowns) -> Float[Array, "elements 4*port columns"]:
        """The fluxes that these amounts send to the neighbours."""
        count, _, columns = amounts.shape
        on_sides = amounts.reshape(count, self.elements.points**2, -1, columns)[:, self.on_side]
        return matmul(exits, on_sides).reshape(count, -1, columns)

    def _in_columns(
        self, values: Float[Array, "elements *rest"]
    ) -> Float[Array, "columns _ *rest"]:
        return jnp.moveaxis(self.elements.on_grid(values), self.across, 0)


def blocks(
    elements: Elements, system: CoarseSystem
) -> tuple[Float[Array, "elements size size"], Float[Array, "elements 4 side k k"]]:
    """Each straight element's own matrix, with rows and columns [point, moment], and its exits."""
    pointwise, size = system.pointwise, elements.points**2 * len(system.pointwise)
    # [element, side, point, ...]
    fluxes = jnp.moveaxis(elements.split(system.fluxes), (3, 4), (0, 2))
    widths = elements.widths.repeat(2, axis=0).T[..., None, None, None]
    parts = [*jnp.unstack(fluxes / widths, axis=1)]
    parts += [jnp.moveaxis(elements.split(pointwise), (2, 3), (0, 1))]
    # The upwind derivative, on a unit element, of what moves towards each side.
    upwind = np.flip(elements.block), elements.block
    slopes = [elements.along(axis, block) for axis in (0, 1) for block in upwind]
    couplings = np.repeat([*slopes, np.eye(elements.points**2)], len(pointwise), axis=-1)
    terms = [
        coupling[:, None] * part.swapaxes(1, 2).reshape(elements.count, 1, -1, size)
        for coupling, part in zip(couplings, parts)
    ]
    is_joined = (elements.neighbours != NONE).T[..., None, None, None]
    exits = is_joined * fluxes[:, np.arange(4)[:, None], elements.on_side]
    return sum(terms[1:], terms[0]).reshape(elements.count, size, size), exits


def _add_column(reflection: Array, responses: Array) -> tuple[Array, tuple[Chain, Chain]]:
    """Join one column's elements, and put it beside the columns before."""
    length, half = len(responses), responses.shape[-1] // 2
    port = half // 2
    within = factor_chain(responses[:, half:, half:].reshape(length, 2, port, 2, port))
    # What each element sends out for a unit flux into the long sides, with one column for each.
    own_place = np.eye(length)[:, None, None, :, None]
    made = responses[:, :, :half].reshape(length, -1, 2, 1, port) * own_place
    made_across, made_along = jnp.split(made.reshape(length, 2 * half, -1), 2, axis=1)
    leaving = made_across + matmul(responses[:, :half, half:], _within_column(within, made_along))
    whole = _by_column(leaving[None]).reshape(2, len(reflection), 2, -1)
    reflection, between = add_unit(reflection, whole, port)
    return reflection, (within, between)


def _within_column(chain: Chain, made: Float[Array, "elements 2*port columns"]) -> Array:
    return chain.solve(made.reshape(len(made), 2, -1, made.shape[-1])).reshape(made.shape)


def _by_column(values: Float[Array, "columns elements 2*port n"]) -> Float[Array, "columns 2 _ n"]:
    """Gather the elements' ports into those of their columns."""
    count, length, _, n = values.shape
    return values.reshape(count, length, 2, -1, n).swapaxes(1, 2).reshape(count, 2, -1, n)


def _by_element(values: Float[Array, "columns 2 _ n"], length: int) -> Array:
    count, n = len(values), values.shape[-1]
    return values.reshape(count, 2, length, -1, n).swapaxes(1, 2).reshape(count, length, -1, n)
