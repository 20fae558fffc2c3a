"""Initial data: Maxwellians, their mixtures, and arbitrary distributions."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._arrays import checked_array, einsum, positive_array, real_array
from bifijax.gas.grids import Mesh, VelocityGrid
from bifijax.gas.moments import Conserved, Primitives, conserved_from


class InitialData(eqx.Module):
    """A distribution of velocities in each cell. `a + b` is the mixture of two."""

    @abc.abstractmethod
    def parts(self) -> tuple["Maxwellian | Distribution", ...]:
        """The terms of the mixture."""

    def __add__(self, other: "InitialData") -> "Mixture":
        if not isinstance(other, InitialData):
            return NotImplemented
        return Mixture(self.parts() + other.parts())

    def __radd__(self, other: int) -> "InitialData":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()


class Maxwellian(InitialData):
    """A gas in local equilibrium. Each argument is a scalar or one value a cell.

    Args:
        density: positive.
        velocity: along x.
        temperature: positive; the pressure is density * temperature.
        transverse: the velocity along y. Leave it out if there is none: the kinetic solvers
            then store only half of the velocities.
    """

    density: Float[Array, "..."]
    velocity: Float[Array, "..."]
    temperature: Float[Array, "..."]
    transverse: Float[Array, "..."] | None

    def __init__(
        self,
        density: ArrayLike,
        velocity: ArrayLike,
        temperature: ArrayLike,
        transverse: ArrayLike | None = None,
    ) -> None:
        self.density = positive_array("density", density)
        self.velocity = checked_array("velocity (along x)", velocity, max_ndim=1)
        self.temperature = positive_array("temperature", temperature)
        self.transverse = (
            None if transverse is None else checked_array("transverse", transverse, max_ndim=1)
        )

    def parts(self) -> tuple["Maxwellian"]:
        return (self,)

    def profiles(self) -> dict[str, Array]:
        """The arguments that were given, by name."""
        names = ("density", "velocity", "temperature", "transverse")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def primitives(self, cells: int, moving: int) -> Primitives:
        """The gas in each cell, with rows for `moving` transverse velocities."""
        rows = [self.velocity, 0.0 if self.transverse is None else self.transverse, 0.0]
        density, temperature, *velocity = (
            jnp.broadcast_to(row, cells)
            for row in (self.density, self.temperature, *rows[: 1 + moving])
        )
        return Primitives(density, jnp.stack(velocity), temperature)


class Distribution(InitialData):
    """Any initial distribution.

    Args:
        f: a function f(x, v) of one position and one velocity vector, written in `jax.numpy`;
            or its values on a velocity grid, with shape (cells, nodes, nodes[, nodes]) or
            without the first axis for a uniform gas.
        grid: for values, the grid that they lie on, if it is not the solver's. For a
            function, the grid on which its moments are integrated; by default the solver's
            box with at least 48 nodes, or `VelocityGrid(64, 12)` if the solver has no box.
    """

    f: Callable[[Array, Array], ArrayLike] | Float[Array, "..."]
    grid: VelocityGrid | None

    def __init__(
        self, f: Callable[[Array, Array], ArrayLike] | ArrayLike, grid: VelocityGrid | None = None
    ) -> None:
        self.f = f if callable(f) else real_array("f", f)
        self.grid = grid

    def parts(self) -> tuple["Distribution"]:
        return (self,)

    def quadrature(self, solver_grid: VelocityGrid | None) -> VelocityGrid:
        """The grid on which the moments are integrated."""
        if self.grid is not None:
            return self.grid
        if callable(self.f):
            box = solver_grid or VelocityGrid(64, 12.0)
            return VelocityGrid(max(box.nodes, 48), box.half_width)
        if solver_grid is None:
            raise ValueError(
                "This solver has no velocity grid, so it cannot tell where the values of f lie. "
                "Write Distribution(f, grid)."
            )
        return solver_grid

    def per_cell(
        self, reduce: Callable[[Array], Array], mesh: Mesh, grid: VelocityGrid, dim: int
    ) -> Array:
        """Apply `reduce` to f[v_x, v_y(, v_z)] one cell at a time, and stack with cells last."""
        shape = (grid.nodes,) * dim
        if callable(f := self.f):
            nodes = real_array("nodes", _velocities(grid, dim))

            def in_cell(x: Array) -> Array:
                values = real_array("f(x, v)", jax.vmap(f, (None, 0))(x, nodes))
                if values.size != len(nodes):
                    raise ValueError("f(x, v) must return one number for one x and one vector v.")
                return reduce(values.reshape(shape))

            return jnp.moveaxis(jax.lax.map(in_cell, mesh.centers), 0, -1)
        if f.shape not in (shape, (mesh.cells, *shape)) or self.grid not in (None, grid):
            raise ValueError(
                f"The values of f have shape {f.shape} on {self.grid or 'the solver grid'}, but "
                f"the solver needs {(mesh.cells, *shape)} on {grid}. Give f as a function to "
                "use it on any grid."
            )
        return jax.vmap(reduce, out_axes=-1)(jnp.broadcast_to(f, (mesh.cells, *shape)))

    def conserved(self, mesh: Mesh, solver_grid: VelocityGrid | None, dim: int) -> Conserved:
        """Mass, momentum and energy by quadrature."""
        grid = self.quadrature(solver_grid)
        v = _velocities(grid, dim)
        weights = np.vstack([np.ones(len(v)), v.T, np.sum(v * v, axis=1) / 2]) * grid.spacing**dim
        return self.per_cell(lambda f: einsum("mv,v->m", weights, f.ravel()), mesh, grid, dim)


class Mixture(InitialData):
    """The sum of several distributions."""

    terms: tuple[Maxwellian | Distribution, ...]

    def parts(self) -> tuple[Maxwellian | Distribution, ...]:
        return self.terms


def initial_conserved(
    initial: InitialData, mesh: Mesh, grid: VelocityGrid | None, dim: int, moving: int
) -> Conserved:
    """The mass, momentum and energy that every solver starts from."""
    terms = [
        conserved_from(part.primitives(mesh.cells, moving), dim)
        if isinstance(part, Maxwellian)
        else part.conserved(mesh, grid, dim)
        for part in initial.parts()
    ]
    return sum(terms[1:], terms[0])


def _velocities(grid: VelocityGrid, dim: int) -> Float[np.ndarray, "nodes dim"]:
    return np.stack(np.meshgrid(*[grid.centers] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
