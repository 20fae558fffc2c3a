"""What a problem's own data make zero. A result that small could not be told from round-off."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from bifijax._shared.arrays import precision
from bifijax.gas.boundary_table import DENSITY, RETREAT, TEMPERATURE, VELOCITY_X, VELOCITY_Y
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.equations import Equations

_ROUNDINGS = 4  # by which two places or two parameters may differ, and count as equal
_SAME_SLOPE = 1e-4


def is_sheared(equations: Equations) -> Bool[Array, ""]:
    """Whether a force or the boundary drives the gas along y."""
    table, is_felt = equations.law.table, equations.law.exchange.energy > 0
    return _varies(table[VELOCITY_Y], is_felt) | (equations.problem.force != 0)


def is_driven(equations: Equations) -> Bool[Array, ""]:
    """Whether anything keeps the gas from equilibrium."""
    table, is_felt = equations.law.table, equations.law.exchange.energy > 0
    found = _varies(table[TEMPERATURE], is_felt) | _varies(table[VELOCITY_X], is_felt)
    found |= _varies(table[DENSITY], table.is_open) | jnp.any(table[RETREAT] != 0)
    return found | is_sheared(equations)


def _varies(values: Array, where: Array | np.ndarray) -> Bool[Array, ""]:
    return values.max(where=where, initial=-jnp.inf) > values.min(where=where, initial=jnp.inf)


def feels_no_force(equations: Equations, axis: int) -> Bool[Array, " owners"]:
    """The sides and blocks that are their own mirror image along `axis`, in a problem that is."""
    elements, table, problem = equations.elements, equations.law.table, equations.problem
    owner, owners = elements.nodes.owner, np.arange(len(problem.given.conditions()))
    image = _mirror_images(elements, axis) if elements.dim > 1 and elements.radial != axis else None
    if image is None or problem.given.knudsen.ndim or np.any(table.is_open != table.is_open[image]):
        return jnp.zeros(len(owners), bool)

    def is_same(values: Array, others: Array) -> Array:
        allowed = _ROUNDINGS * jnp.finfo(precision()).eps * jnp.abs(values).max()
        return jnp.all(jnp.abs(values - others) <= allowed)

    edges, reversed_ = jnp.asarray(elements.axes[axis].edges), (VELOCITY_X, VELOCITY_Y)[axis]
    found = is_same(edges, edges[0] + edges[-1] - edges[::-1]) & (axis * problem.force == 0)
    for parameter, values in table.columns.items():
        found &= is_same(values, -values[image] if parameter == reversed_ else values[image])
    if (directions := elements.nodes.directions) is not None:
        normals = directions[0] * np.where(np.arange(2) == axis, -1, 1)[:, None]
        found &= jnp.all(jnp.abs(normals[:, image] - directions[0]) < _SAME_SLOPE)
    return found & ~np.isin(owners, owner[owner != owner[image]])


def _mirror_images(elements: Elements, axis: int) -> Int[np.ndarray, " points"] | None:
    """For each of the boundary's nodes the one opposite, if the gas fills its elements evenly."""
    nodes, is_gas = elements.nodes, elements.numbers >= 0
    if np.any(is_gas != np.flip(is_gas, axis)):
        return None
    is_across, element = nodes.side // 2 == axis, nodes.element.copy()
    element[axis] = is_gas.shape[axis] - 1 - element[axis]
    place = np.where(is_across, nodes.place, nodes.points - 1 - nodes.place)
    numbers = np.zeros((*is_gas.shape, 4, nodes.points), int)
    numbers[*nodes.element, nodes.side, nodes.place] = np.arange(len(place))
    return numbers[*element, nodes.side ^ is_across, place]
