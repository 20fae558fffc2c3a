"""The fields of a result that lie on a `Rectangle`, for pictures and for files."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import short_list
from bifijax._shared.trees import field_names
from bifijax.gas.meshes import is_moved
from bifijax.gas.problem import check_type
from bifijax.gas.rectangle import Rectangle, warp_of
from bifijax.solvers.solution import CELL_FIELDS, Solution


def true_mesh(result: PyTree, mesh: Rectangle | None) -> Rectangle:
    """A `Solution`'s own mesh if that was reshaped or none is given, and else the given one."""
    own = result.mesh if isinstance(result, Solution) else None
    if isinstance(own, Rectangle):
        is_reshaped = is_moved(own.x) or is_moved(own.y) or warp_of(own) is not None
        if mesh is None or (isinstance(mesh, Rectangle) and is_reshaped):
            return own
    return check_type("mesh", mesh, Rectangle)


def plane_fields(result: PyTree, mesh: Rectangle) -> dict[str, Float[np.ndarray, "nx ny ..."]]:
    """By name, the arrays of `result` whose first axes are the mesh's. They are zero in solids."""
    named = _of_solution(result) if isinstance(result, Solution) else _leaves(result)
    found = {name: leaf for name, leaf in named.items() if np.shape(leaf)[:2] == mesh.shape}
    if not found:
        shapes = short_list(f"{name} {np.shape(leaf)}" for name, leaf in named.items())
        raise ValueError(
            f"No field has the mesh's shape {mesh.shape}: there is {shapes or 'none'}. Of a sweep, "
            "take one row, and of an analysis one of its fields."
        )
    # What a user's own formula makes of the zeros in a solid, such as 0 / 0, means nothing.
    is_gas = mesh.is_gas.T
    return {name: np.where(is_gas, np.asarray(a, float).T, 0.0).T for name, a in found.items()}


def _of_solution(solution: Solution) -> dict[str, Any]:
    if np.ndim(solution.status) == 0 and solution.status:
        raise ValueError(f"The run failed, so its fields are NaN. {solution.message}")
    others = {name: getattr(solution, name) for name in CELL_FIELDS}
    return _leaves(solution.moments) | _leaves(others)


def _leaves(tree: PyTree) -> dict[str, Any]:
    return dict(zip(field_names(tree), jax.tree.leaves(tree)))
