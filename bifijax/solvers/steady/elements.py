"""Upwind discontinuous Galerkin elements, on a line or in a rectangle.

In each element f is a polynomial, held by its values at the Lobatto points. Along an axis, with D
for the polynomial's derivative on a unit element, the strong form of the scheme is

    v df/dx = (v D f + lift * max(-v n, 0) * (f - outside)) / width.

The second term acts on the two faces alone. There n is the outward normal, `outside` is the value
in the next element or from the wall law, and `lift` is one over the end point's weight. A
rectangle's element is the product of two such, and has that term for each axis. There is no
limiter, so a solution is smooth in z.

The points include the element's ends, which keeps the fluid limit at any Knudsen number. From
Gauss points the values on a face would be extrapolated, and so not Maxwellian; in a dense gas
that defect conducts more heat than the gas does. Lobatto's rule needs one point more to be as
exact, so the polynomials here are one degree above the mesh's.

Only elements that hold gas are stored, so a solid costs nothing. The last axis of an array runs
over them, and within each over [x point, y point].
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import array_module, matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.boundary_nodes import BoundaryNodes, outward_normals, points_on_sides
from bifijax.gas.element_rules import differentiation, interpolation, lobatto_rule
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.rectangle import GAS, Rectangle, mesh_axes, occupants
from bifijax.gas.shapes.metric import radial_axis

NONE = -1  # in place of an element's number


class Elements:
    """The points and the matrices of a mesh. Sides are numbered as `outward_normals` has them.

    Attributes:
        points: along each axis of an element.
        radial: the axis that is a radius, or None.
        numbers: at each place of the mesh, its element, or `NONE` in a solid.
        places: the inverse, as [axis, element].
        widths: [axis, element]. This and all that is made of it are traced if the mesh was moved.
        lengths: of the mesh, along each axis.
        sizes: the volume of each element.
        volumes: the weights that integrate over the gas.
        neighbours: [side, element], or `NONE`.
        on_side: [side, place along it] -> the point of an element.
        edge: for each of the boundary's `nodes`, its index on the last axis.
        entry: the source at each of those that stands for a unit flux into the gas.
        block: D with the term of its first face: the matrix of what moves forward.
    """

    rotation: Array | None = None  # to the frame of the velocity grid: see `curved/alignment.py`

    def __init__(self, mesh: GradedMesh | Rectangle) -> None:
        self.axes, self.nodes = mesh_axes(mesh), BoundaryNodes(mesh)
        self.dim, self.points = len(self.axes), self.axes[0].degree + 2
        self.radial = radial_axis(mesh)
        p, outward, is_gas = self.points, outward_normals(self.dim), occupants(mesh) == GAS

        s, weights = lobatto_rule(p)
        centers, center_weights = legendre.leggauss(p - 1)
        self.to_modes = np.linalg.inv(legendre.legvander(s, p - 1))  # of Legendre
        self.derivative = differentiation(s)
        self.lift = 1 / weights[0]
        self.block = self.derivative + self.lift * np.diag(np.arange(p) == 0)
        highest = legendre.Legendre.basis(p - 1)(s)
        self._exact_lift = p * np.outer(highest, highest)  # less Lobatto's, from the two faces
        self.center_weights = self._on_each_axis(center_weights / 2)
        self.at_centers, self._at_points = interpolation(s, centers), interpolation(centers, s)

        self.places, self.count = np.argwhere(is_gas).T, int(is_gas.sum())
        self.numbers = np.full(is_gas.shape, NONE)
        self.numbers[is_gas] = np.arange(self.count)
        padded = np.pad(self.numbers, 1, constant_values=NONE)
        self.neighbours = np.stack([padded[*(self.places + 1 + n[:, None])] for n in outward])
        widths = [axis.widths[at] for axis, at in zip(self.axes, self.places)]
        self.widths = array_module(*widths).stack(widths)
        self.sizes = self.widths.prod(axis=0)
        self.volumes = (self.sizes[:, None] * self._on_each_axis(weights)).ravel()
        self.lengths = array_module(*widths).asarray([axis.right - axis.left for axis in self.axes])
        self.span = self.lengths.max()  # the longest way across

        self.on_side, nodes = points_on_sides(self.dim, p), self.nodes
        self.edge_element = self.numbers[*nodes.element]
        self.edge = self.edge_element * p**self.dim + self.on_side[nodes.side, nodes.place]
        self.entry = self.lift / self.widths[nodes.side // 2, self.edge_element]

    def split(self, values: Any) -> Float[Array, "*batch elements points"]:
        """Give each element its own row."""
        return values.reshape(*values.shape[:-1], self.count, -1)

    def at_points(self, values: Any) -> Any:
        """Repeat each element's value at its points."""
        return values.repeat(self.points**self.dim)

    def on_edge(self, values: Array) -> Float[Array, "*batch edge"]:
        """The values at the boundary's nodes."""
        return materialise(values.at[..., self.edge].get(mode="promise_in_bounds"))

    def with_inflow(self, source: Array, fluxes: Float[Array, "*batch edge"]) -> Array:
        """Add the source that stands for these fluxes into the gas."""
        return source.at[..., self.edge].add(self.entry * fluxes, mode="promise_in_bounds")

    def along(self, axis: int, matrix: np.ndarray) -> np.ndarray:
        """The matrix on an element's points that applies `matrix` along one axis."""
        unit = np.eye(self.points)
        return functools.reduce(np.kron, [matrix if a == axis else unit for a in range(self.dim)])

    def advection(
        self, velocity: Sequence[Any], f: Array, entering: Float[Array, "*batch edge"]
    ) -> Array:
        """v . grad f, where `entering` is f just outside the boundary's nodes.

        Both terms are taken on differences of f, which are exact in floating point. Taken on f
        itself, they would leave its round-off divided by the width of the thinnest element.
        """
        own, extended = self.split(f), jnp.concatenate([f, entering], axis=-1)
        differences, terms = own - own[..., :1], []
        for axis, v in enumerate(velocity):
            slope = matmul(differences, self.along(axis, self.derivative).T).reshape(f.shape)
            inward, jump = self._jumps(axis, v, f, extended)
            lifted = self.lift * inward * jump
            terms.append((v * slope + lifted) * self.at_points(1 / self.widths[axis]))
        return sum(terms[1:], terms[0])

    def lumping_error(
        self, velocity: Sequence[Any], f: Array, entering: Float[Array, "*batch edge"]
    ) -> Array:
        """What `advection` would gain with the exact mass matrix in place of Lobatto's rule.

        The two differ in the highest Legendre mode alone, and so only in how a jump is lifted.
        """
        extended, terms = jnp.concatenate([f, entering], axis=-1), []
        for axis, v in enumerate(velocity):
            inward, jump = self._jumps(axis, v, f, extended)
            fluxes = inward * jump * self.at_points(1 / self.widths[axis])
            terms.append(matmul(self.split(fluxes), self.along(axis, self._exact_lift)))
        return sum(terms[1:], terms[0]).reshape(f.shape)

    def from_mesh(self, values: Float[Array, " *mesh"]) -> Float[Array, " cells"]:
        """The values here, from those at the mesh's centers."""
        split = values.reshape(np.ravel([(count, self.points - 1) for count in self.numbers.shape]))
        by_place = split.transpose(*range(0, 2 * self.dim, 2), *range(1, 2 * self.dim, 2))
        rows = by_place.reshape(self.numbers.size, -1)[np.flatnonzero(self.numbers != NONE)]
        return self.at_own_points(rows).ravel()

    def at_own_points(self, rows: Float[Array, "elements centers"]) -> Array:
        """The same for each element."""
        return matmul(rows, self._on_each_axis(self._at_points).T)

    def to_centers(self, values: Array) -> Float[Array, "*batch centers"]:
        """The values at the mesh's centers in each element. The integral does not change."""
        matrix = self._on_each_axis(self.at_centers)
        return matmul(self.split(values), matrix.T).reshape(*values.shape[:-1], -1)

    def means_of_centers(self, values: Float[Array, "fields elements centers"]) -> Array:
        """In proportion to each element's integral."""
        return matmul(values, self.center_weights)

    def faces_to_centers(self, values: Float[Array, "rows faces points"]) -> Array:
        """`to_centers` along each face of a rectangle's boundary."""
        return matmul(values, self.at_centers.T)

    def highest_modes(self, values: Float[Array, "fields elements points"]) -> Array:
        """The coefficient of the highest Legendre polynomial, along each line of points."""
        return matmul(
            values, np.vstack([self.along(a, self.to_modes[-1:]) for a in range(self.dim)]).T
        )

    def arranged(self, values: Float[Array, "centers *rest"]) -> Array:
        """Put the elements' centers in their places on the mesh, with zeros in the solids."""
        centers, rest = (self.points - 1,) * self.dim, values.shape[1:]
        by_place = self.on_grid(values.reshape(self.count, *centers, *rest))
        in_order = jnp.moveaxis(by_place, range(self.dim), range(0, 2 * self.dim, 2))
        return in_order.reshape(*(axis.cells for axis in self.axes), *rest)

    def on_grid(self, values: Float[Array, "elements *rest"]) -> Array:
        """One entry for each place of the mesh, which is zero in a solid."""
        if self.count == self.numbers.size:
            return values.reshape(*self.numbers.shape, *values.shape[1:])
        return jnp.concatenate([values, jnp.zeros_like(values[:1])])[self.numbers]

    def _jumps(self, axis: int, v: Any, f: Array, extended: Array) -> tuple[np.ndarray, Array]:
        """max(-v n, 0) and f - outside on the faces across `axis`, from f and what enters."""
        normal, outside = self._faces(axis)
        beyond = extended.at[..., outside].get(mode="promise_in_bounds")
        return np.maximum(-v * normal, 0), f - beyond

    def _faces(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """At each point, its face's normal along `axis` or zero, and the index of `outside`.

        The boundary's nodes are numbered after the points. A point on no face is its own outside.
        """
        outside = np.arange(len(self.volumes)).reshape(self.count, -1)
        normal, size = np.zeros_like(outside), outside.shape[1]
        for side, sign in (2 * axis, -1), (2 * axis + 1, 1):
            joined = np.flatnonzero(self.neighbours[side] != NONE)[:, None]
            normal[joined, self.on_side[side]] = sign
            beyond = self.neighbours[side, joined] * size + self.on_side[side ^ 1]
            outside[joined, self.on_side[side]] = beyond
        nodes = np.flatnonzero(self.nodes.side // 2 == axis)
        normal.flat[self.edge[nodes]] = self.nodes.normals[axis, nodes]
        outside.flat[self.edge[nodes]] = len(self.volumes) + nodes
        return normal.ravel(), outside.ravel()

    def _on_each_axis(self, factor: np.ndarray) -> np.ndarray:
        return functools.reduce(np.kron, [factor] * self.dim)
