"""Initial data on a velocity grid: their values and their moments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, real_array
from bifijax.gas.initial import Distribution, InitialData, Maxwellian
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Conserved, conserved_from
from bifijax.velocity.grids import VelocityGrid


def initial_conserved(
    initial: InitialData, mesh: Mesh, grid: VelocityGrid | None, dim: int, moving: int
) -> Conserved:
    """The mass, momentum and energy that every solver starts from."""
    terms = [
        conserved_from(part.primitives(mesh.cells, moving), dim)
        if isinstance(part, Maxwellian)
        else _integrated(part, mesh, quadrature_grid(part, grid), dim)
        for part in initial.parts()
    ]
    return sum(terms[1:], terms[0])


def quadrature_grid(data: Distribution, solver_grid: VelocityGrid | None) -> VelocityGrid:
    """The grid on which the moments of `data` are integrated."""
    if data.grid is not None:
        return data.grid
    if callable(data.f):
        box = solver_grid or VelocityGrid(64, 12.0)
        return VelocityGrid(max(box.nodes, 48), box.half_width)
    if solver_grid is None:
        raise ValueError(
            "This solver has no velocity grid, so it cannot tell where the values of f lie. "
            "Write Distribution(f, grid)."
        )
    return solver_grid


def per_cell(
    data: Distribution, reduce: Callable[[Array], Array], mesh: Mesh, grid: VelocityGrid, dim: int
) -> Array:
    """Apply `reduce` to f[v_x, v_y(, v_z)] one cell at a time, and stack with cells last."""
    shape = (grid.nodes,) * dim
    if callable(f := data.f):
        nodes = real_array("nodes", _velocities(grid, dim))

        def in_cell(x: Array) -> Array:
            values = real_array("f(x, v)", jax.vmap(f, (None, 0))(x, nodes))
            if values.size != len(nodes):
                raise ValueError("f(x, v) must return one number for one x and one vector v.")
            return reduce(values.reshape(shape))

        return jnp.moveaxis(jax.lax.map(in_cell, mesh.centers), 0, -1)
    if f.shape not in (shape, (mesh.cells, *shape)) or data.grid not in (None, grid):
        raise ValueError(
            f"The values of f have shape {f.shape} on {data.grid or 'the solver grid'}, but "
            f"the solver needs {(mesh.cells, *shape)} on {grid}. Give f as a function to "
            "use it on any grid."
        )
    return jax.vmap(reduce, out_axes=-1)(jnp.broadcast_to(f, (mesh.cells, *shape)))


def _integrated(data: Distribution, mesh: Mesh, grid: VelocityGrid, dim: int) -> Conserved:
    """Mass, momentum and energy by quadrature."""
    v = _velocities(grid, dim)
    weights = np.vstack([np.ones(len(v)), v.T, np.sum(v * v, axis=1) / 2]) * grid.spacing**dim
    return per_cell(data, lambda f: einsum("mv,v->m", weights, f.ravel()), mesh, grid, dim)


def _velocities(grid: VelocityGrid, dim: int) -> Float[np.ndarray, "nodes dim"]:
    return np.stack(np.meshgrid(*[grid.centers] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
