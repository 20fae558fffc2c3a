"""What a wall's translation must meet, for the flow about it to count as steady."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import is_traced
from bifijax.gas.boundary_nodes import BoundaryNodes, owner_name
from bifijax.gas.boundary_table import (
    RETREAT,
    TRANSLATION_X,
    TRANSLATION_Y,
    BoundaryTable,
    given_table,
    whole_table,
)

if TYPE_CHECKING:
    from bifijax.gas.problem import SteadyProblem

# In units of sqrt(k T / m). A wall is held in its place, which is right to first order in this.
FASTEST = 0.2
_BALANCED = 1e-4  # of the volume that the walls sweep, the share that may be round-off


def speeds(problem: SteadyProblem, nodes: BoundaryNodes) -> Float[Array, " points"]:
    """Of each point's translation, over sqrt(T) of the initial gas.

    Of a side that was a function, only the part towards the gas is known apart from its sliding.
    """
    columns = given_table(problem.conditions(), nodes.owner).columns
    squares = sum(columns.get(part, 0.0) ** 2 for part in (TRANSLATION_X, TRANSLATION_Y, RETREAT))
    return jnp.sqrt(squares / problem.initial.temperature.mean())


def keeps_volume(table: BoundaryTable, nodes: BoundaryNodes) -> Bool[Array, ""] | bool:
    """Whether the gas has a way out, or its walls give up as much room as they take."""
    swept = nodes.areas * table[RETREAT]
    return bool(table.is_open.any()) or jnp.abs(swept.sum()) <= _BALANCED * jnp.abs(swept).sum()


TOO_FAST = (
    f"It must be slow beside the molecules, under {FASTEST:g} sqrt(k T / m), since the wall is "
    "held in its place. For a fast body, hold it still in a stream from an Inflow."
)
SEALED = (
    "The walls' translation would change the volume of a sealed gas, which then has no steady "
    "state. Give the gas a way out, such as a Reservoir."
)


def check_translations(problem: SteadyProblem) -> None:
    """Refuse those that are known to be impossible. The solver checks any that depend on z."""
    if not any({RETREAT, TRANSLATION_X} & {*each.columns} for each in problem.conditions()):
        return
    nodes = BoundaryNodes(problem.mesh)
    ratios: Any = speeds(problem, nodes)
    if not is_traced(ratios) and ratios.max() > FASTEST:
        raise ValueError(
            f"The translation of {owner_name(nodes.owner[ratios.argmax()])} is too fast, at "
            f"{ratios.max():.3g} sqrt(k T / m). {TOO_FAST}"
        )
    table = whole_table(problem.conditions(), nodes)
    if not is_traced(is_kept := keeps_volume(table, nodes)) and not is_kept:
        raise ValueError(SEALED)
