"""Warning of a result that is largely error.

Only a model's output knows which loads matter, and how they combine. So it is evaluated again on
the solution plus its `Errors`, and each of its fields is compared with itself.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun
from jaxtyping import Array, Bool, PyTree

from bifijax._shared.cautions import Flags
from bifijax._shared.trees import field_names
from bifijax.solvers.solution import Solution
from bifijax.solvers.steady.failures.diagnosis import FLOAT64
from bifijax.solvers.steady.loads.errors import Errors
from bifijax.solvers.steady.loads.round_off import DOUBTFUL

LOST = (
    "The flow is driven so weakly, or the gas is so dense, that round-off in float32 is a large "
    f"part of every heat flux, shear and flow. {FLOAT64}"
)


def read_with_doubts(
    read: Callable[[Solution], PyTree], solution: Solution, errors: Errors, is_line: bool
) -> tuple[PyTree, Flags]:
    """`read(solution)`, and a flag for each field of it that more than a tenth is error."""
    program, shapes = jax.make_jaxpr(read, return_shape=True)(solution)
    evaluate, leaves = jaxpr_as_fun(program), jax.tree.leaves(solution)
    fields, names = evaluate(*leaves), field_names(shapes)

    def moved_by(error: Solution | None, signs: Callable[..., Any] | None = None) -> dict[int, Any]:
        """Whether each field that reads a value with this error moves by much."""
        shifts = _aligned(error, solution)
        readers = _readers(program.jaxpr, [shift is not None for shift in shifts])
        if not (places := [i for i in readers if jnp.issubdtype(fields[i].dtype, np.floating)]):
            return {}
        shifted = [
            leaf if shift is None else leaf + (shift * signs(shift) if signs else shift)
            for leaf, shift in zip(jax.lax.stop_gradient(leaves), shifts)
        ]
        others = evaluate(*shifted)
        return {i: _is_far(jax.lax.stop_gradient(fields[i]), others[i]) for i in places}

    # Round-off has no known sign. It may be alike everywhere, which a difference would not show.
    generator = np.random.default_rng(0)
    alike = moved_by(errors.round_off)
    unlike = moved_by(errors.round_off, lambda x: generator.uniform(-2, 2, x.shape).astype(x.dtype))
    lost = {i: alike[i] | unlike[i] for i in alike}
    flags = {_of_round_off(names[i]): flag for i, flag in lost.items()}
    # A solution that is returned whole has a profile for every side, of which most do not matter.
    paths = [path for path, _ in jax.tree.leaves_with_path(shapes)]
    for i, flag in moved_by(errors.mesh).items():
        if jax.tree_util.GetAttrKey("walls") not in paths[i]:
            flags[_of_mesh(names[i], is_line)] = flag & ~lost[i] if i in lost else flag
    return jax.tree.unflatten(jax.tree.structure(shapes), fields), flags


def _aligned(error: Solution | None, solution: Solution) -> list[Array | None]:
    """For each leaf of the solution, its error or None."""
    known = dict(jax.tree.leaves_with_path(error and dataclasses.replace(error, held_mesh=None)))
    return [known.get(path) for path, _ in jax.tree.leaves_with_path(solution)]


def _readers(program: Any, is_marked: list[bool]) -> list[int]:
    """The outputs that may depend on the marked inputs."""
    reached = {variable for variable, flag in zip(program.invars, is_marked) if flag}

    def is_reached(operand: Any) -> bool:
        return not isinstance(operand, Literal) and operand in reached

    for equation in program.eqns:
        reached.update(equation.outvars if any(map(is_reached, equation.invars)) else ())
    return [i for i, variable in enumerate(program.outvars) if is_reached(variable)]


def _is_far(field: Array, other: Array) -> Bool[Array, ""]:
    """In the sum of absolute values, so that a small component beside a large one counts little."""
    return jnp.sum(jnp.abs(other - field)) > DOUBTFUL * jnp.sum(jnp.abs(field))


def _subject(name: str) -> str:
    return "The model's output" if name == "output" else f"The field {name} of the model's output"


def _of_round_off(name: str) -> str:
    return f"{_subject(name)} may be more than a tenth round-off, in float32. {FLOAT64}"


def _of_mesh(name: str, is_line: bool) -> str:
    remedy = "Use Rectangle.around, with a higher fineness if need be"
    remedy = "Use more elements, such as GradedMesh(24)" if is_line else remedy
    return (
        f"{_subject(name)} may be more than a tenth error: the mesh is too coarse for a load that "
        f"it reads. {remedy}, or use resolve(..., mesh=True). If the load is truly near zero, its "
        "force_error, heat_error or mass_flow_error says how near."
    )
