"""Grad's thirteen moments, less those that vanish by symmetry, in three velocity dimensions.

The moments of f are its integrals against

    1,    v_i,    |v|^2 / 2,    v_i v_j,    v_i |v|^2 / 2,

for the axes i and j along which the gas moves. Grad's functions are the Maxwellian times the
Hermite polynomials that span the same moments (Grad, Comm. Pure Appl. Math. 2, 331, 1949).
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.gas.moments import Conserved, Primitives, conserved_from, primitives
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace, Orders, State, integrate

Rows = Float[Array, "moments cells"]
Function = dict[Orders, float]  # by its Hermite moments

_XX, _YY, _ZZ = (2, 0, 0), (0, 2, 0), (0, 0, 2)


class Moment(NamedTuple):
    """The integral of f against one polynomial in v."""

    polynomial: dict[tuple[int, str], float]  # {(power of v_x, name in `TRANSVERSE`): coefficient}
    function: Function  # the one of Grad's that goes with it
    is_conserved: bool = False
    needs_y: bool = False  # whether it counts only in a gas that moves along y
    along_y: Mapping[str, float] = {}  # the polynomial's derivative in v_y, by the moments' names


def heat_flux_function(axis: int, dim: int) -> Function:
    """M c_i (c^2 / T - d - 2) / ((d + 2) p T), which has unit heat flux along axis i."""
    unit = np.eye(3, dtype=int)
    function = {}
    for other in range(dim):
        i, j, k = (unit[axis] + 2 * unit[other]).tolist()
        function[i, j, k] = (6 if other == axis else 2) / (dim + 2)
    return function


# The conserved moments come first, as a space's `conserved` gives them.
MONATOMIC = {
    "mass": Moment({(0, "mass"): 1}, {(0, 0, 0): 1}, is_conserved=True),
    "momentum x": Moment({(1, "mass"): 1}, {(1, 0, 0): 1}, is_conserved=True),
    "momentum y": Moment({(0, "y"): 1}, {(0, 1, 0): 1}, True, needs_y=True, along_y={"mass": 1}),
    "energy": Moment(
        {(2, "mass"): 0.5, (0, "energy"): 1},
        {_XX: 1, _YY: 1, _ZZ: 1},
        is_conserved=True,
        along_y={"momentum y": 1},
    ),
    "xx": Moment({(2, "mass"): 1}, {_XX: 2, _YY: -1, _ZZ: -1}),
    "energy flux x": Moment(
        {(3, "mass"): 0.5, (1, "energy"): 1}, heat_flux_function(0, 3), along_y={"xy": 1}
    ),
    "xy": Moment({(1, "y"): 1}, {(1, 1, 0): 1}, needs_y=True, along_y={"momentum x": 1}),
    "yy": Moment({(0, "yy"): 1}, {_YY: 1, _ZZ: -1}, needs_y=True, along_y={"momentum y": 2}),
    "energy flux y": Moment(
        {(2, "y"): 0.5, (0, "y energy"): 1},
        heat_flux_function(1, 3),
        needs_y=True,
        along_y={"energy": 1, "yy": 1},
    ),
}


class Fields(NamedTuple):
    """What the moments say of the gas, on the axes along which it moves."""

    gas: Primitives  # with the translational temperature
    stress: Float[Array, "axes axes cells"]  # the pressure tensor less its isotropic part
    heat_flux: Float[Array, "axes cells"]  # of all the energy
    internal: Float[Array, " cells"] | None = None  # as in a `State`
    internal_flux: Float[Array, "axes cells"] | None = None  # that energy's part of the heat flux


class GradBasis(eqx.Module):
    """Grad's functions about the gas at each point. Each is a short sum of products,

    function_s = sum over i and p of coefficients[s, i, p] along[i](v_x) across[p](v_y, v_z).
    """

    along: Float[Array, "orders vx cells"]
    across: Float[Array, "parts components cells"]
    functions: tuple[tuple[tuple[int, int, float], ...], ...] = eqx.field(static=True)  # (i, p, c)

    @property
    def coefficients(self) -> Float[np.ndarray, "functions orders parts"]:
        """As an array."""
        table = np.zeros((len(self.functions), len(self.along), len(self.across)))
        for row, terms in zip(table, self.functions):
            for order, part, coefficient in terms:
                row[order, part] = coefficient
        return table

    def combine(self, amounts: Rows) -> Field:
        """The sum of the first functions, each times its amount at each point."""
        across, by_order = jnp.unstack(self.across), dict[int, Any]()
        for terms, amount in zip(self.functions, jnp.unstack(amounts[:, None])):
            for order, part, c in terms:
                term = (amount if c == 1 else c * amount) * across[part]
                by_order[order] = by_order[order] + term if order in by_order else term
        along = jnp.unstack(self.along[:, None])
        sums = [materialise(a)[:, None] for a in by_order.values()]
        return sum_of_products(sums, [along[order] for order in by_order])

    def integrate(self, weights: Float[np.ndarray, "*rows components vx"]) -> Array:
        """The integrals of each function, as [*rows, function, cell].

        Each row of weights is a sum of few products too, so the integrals are one-dimensional.
        """
        left, sizes, right = np.linalg.svd(weights, full_matrices=False)
        rank = int(np.max(np.sum(sizes > 1e-13 * sizes[..., :1], axis=-1)))
        across = einsum("...ct,pcx->tp...x", (left * sizes[..., None, :])[..., :rank], self.across)
        along = einsum("...tv,ivx->ti...x", right[..., :rank, :], self.along)
        orders, parts = np.nonzero(self.coefficients.any(axis=0))
        products = sum_of_products(along[:, orders], across[:, parts])
        return einsum("sn,n...x->...sx", self.coefficients[:, orders, parts], products)

    def at(self, points: Int[np.ndarray, " points"]) -> Float[Array, "functions components vx _"]:
        """The functions' values at some of the points."""
        across = einsum("sip,pcx->iscx", self.coefficients, self.across[..., points])
        return sum_of_products(across[:, :, :, None], self.along[:, None, None, :, points])


class MomentSystem:
    """The named moments of a monatomic gas in a kinetic space.

    Attributes:
        names: of the rows of moments. Only this class knows their order.
        conserved: the names of those that collisions conserve, which are the first.
        is_in_state: whether a `State` holds each moment. Those are the first too.
        weights: that integrate f to each moment.
    """

    every_moment: ClassVar[Mapping[str, Moment]] = MONATOMIC

    def __init__(self, space: KineticSpace) -> None:
        self.space, self.axes = space, "xy"[: 1 + space.moving]
        self.table = {n: m for n, m in self.every_moment.items() if space.moving or not m.needs_y}
        self.names = tuple(self.table)
        self.is_conserved = np.array([m.is_conserved for m in self.table.values()])
        self.conserved = self.names[: self.is_conserved.sum()]
        self.is_in_state = self.is_conserved
        self.weights: Float[np.ndarray, "moments components vx"] = np.array(
            [
                sum(c * space.integral(*term) for term, c in moment.polynomial.items())
                for moment in self.table.values()
            ]
        )

    def rows(self, names: Iterable[str]) -> Int[np.ndarray, " names"]:
        """Where these moments are."""
        return np.array([self.names.index(name) for name in names])

    def moments(self, f: Field) -> Rows:
        """Integrate f."""
        return integrate(self.weights, f)

    def state(self, moments: Rows | Conserved) -> State:
        """From all the moments, or from a space's `elastic_conserved`."""
        return State(primitives(moments[: len(self.conserved)], 3))

    def conserved_of(self, state: State) -> Conserved:
        """The mass, momentum and energy."""
        return conserved_from(state.gas, 3)

    def fields(self, moments: Rows) -> Fields:
        """Take out the motion: P = <v v> - n u u, and q = <v v^2 / 2> - P u - E u."""
        (gas, internal), named = self.state(moments), dict(zip(self.names, jnp.unstack(moments)))
        second = jnp.array([[named["".join(sorted(i + j))] for j in self.axes] for i in self.axes])
        flux = jnp.stack([named[f"energy flux {i}"] for i in self.axes])
        pressure = second - gas.density * gas.velocity * gas.velocity[:, None]
        heat_flux = flux - sum_of_products(pressure, gas.velocity) - named["energy"] * gas.velocity
        isotropic = gas.density * gas.temperature * np.eye(len(self.axes))[..., None]
        return Fields(gas, pressure - isotropic, heat_flux, internal)

    def from_tensors(
        self,
        second: Float[Array, "axes axes cells"],
        energy_flux: Float[Array, "axes cells"],
        others: Mapping[str, Array] = {},
    ) -> Rows:
        """The rows that have these second moments, energy fluxes and others, and no more."""
        named = {f"energy flux {i}": row for i, row in zip(self.axes, jnp.unstack(energy_flux))}
        pairs = [i + j for i in self.axes for j in self.axes]
        named |= dict(zip(pairs, jnp.unstack(second.reshape(len(pairs), -1)))) | dict(others)
        zero = jnp.zeros(second.shape[-1])
        return jnp.stack([named.get(name, zero) for name in self.names])

    @property
    def acceleration(self) -> Float[np.ndarray, "moments moments"]:
        """The matrix by which the moments change under a unit acceleration along y.

        By parts, the moment of a polynomial gains the moment of its derivative in v_y.
        """
        return np.array([[m.along_y.get(n, 0.0) for n in self.names] for m in self.table.values()])

    def basis(self, local: Equilibrium) -> GradBasis:
        """Grad's functions about `local`. Those of a `State` span the Maxwellians near it."""
        space, functions = self.space, [moment.function for moment in self.table.values()]
        parts = sorted({space.parts(orders)[1] for function in functions for orders in function})
        across = jnp.stack([space.hermite_across(local, j, k) for j, k in parts])[:, :, 0]
        split = [[(*space.parts(orders), c) for orders, c in each.items()] for each in functions]
        terms = tuple(tuple((i, parts.index(part), c) for i, part, c in each) for each in split)
        along = space.hermite_along(local, list(np.eye(4)[:, :, None, None]))
        return GradBasis(materialise(along), materialise(across), terms)

    def equilibrium_amounts(self, about: State, conserved: Conserved) -> Conserved:
        """How much of each of the first functions holds these `elastic_conserved` moments."""
        mass, momentum, excess = self.space.central(about.gas, conserved)
        return jnp.concatenate([mass[None], momentum, excess[None]])


class GradSpace(KineticSpace):
    """A space that holds all of Grad's moments, as a steady solve of Shakhov's model needs."""

    @functools.cached_property
    def system(self) -> MomentSystem:
        """Its moments."""
        return MomentSystem(self)

    def conserved(self, f: Field) -> Conserved:
        return integrate(self.invariants, f)

    def heat_flux(self, f: Field, gas: Primitives) -> Float[Array, "axes cells"]:
        """Along x and, if the gas moves that way, along y."""
        return materialise(self.system.fields(self.system.moments(f)).heat_flux)
