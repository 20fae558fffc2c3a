"""The elements of a `Rectangle` that hold gas, each the product of two `Elements`.

Only these are stored, so a solid costs nothing. The last axis of an array runs over the tiles, and
within each over [x point, y point]. A tile's sides are numbered left, right, bottom, top, so
`side // 2` is the axis of its normal and `side ^ 1` is the side opposite.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import once
from bifijax.gas.outline import OUTWARD, Outline
from bifijax.gas.rectangle import GAS, Rectangle, occupants
from bifijax.solvers.steady.elements import Elements

NONE = -1  # in place of a tile's number


class Tiles:
    """The geometry and the upwind matrices.

    Attributes:
        numbers: [x element, y element] -> its tile, or `NONE` in a solid.
        places: the inverse, as [axis, tile].
        widths: [side, tile], across that side.
        neighbours: [side, tile], or `NONE`.
        on_side: [side, place along it] -> the point of a tile.
        edge: the index on the last axis of each point of the `outline`.
        entry: the source at each of those that stands for a unit flux into the gas.
    """

    def __init__(self, mesh: Rectangle) -> None:
        self.axes, self.outline = (Elements(mesh.x), Elements(mesh.y)), Outline(mesh)
        self.points = p = self.axes[0].points
        self.lift, self.block = self.axes[0].lift[0], self.axes[0].block

        self.places = np.argwhere(occupants(mesh) == GAS).T
        self.count, self.blocks = self.places.shape[1], len(mesh.solids)
        self.numbers = np.full((mesh.x.elements, mesh.y.elements), NONE)
        self.numbers[*self.places] = np.arange(self.count)
        padded = np.pad(self.numbers, 1, constant_values=NONE)
        self.neighbours = np.stack([padded[*(self.places + 1 + step[:, None])] for step in OUTWARD])
        self.widths = np.repeat([a.widths[at] for a, at in zip(self.axes, self.places)], 2, axis=0)
        self.volumes = self._product(*(axis.volumes for axis in self.axes)).ravel()
        self.center_weights = self._product(*(axis.center_weights for axis in self.axes))

        grid, outline = np.arange(p * p).reshape(p, p), self.outline
        self.on_side = np.stack([grid[0], grid[-1], grid[:, 0], grid[:, -1]])
        self.edge_tile = self.numbers[*outline.element]
        self.edge = self.edge_tile * p * p + self.on_side[outline.side, outline.place]
        self.entry = self.lift / self.widths[outline.side, self.edge_tile]

    @property
    def slopes(self) -> Float[np.ndarray, "4 points points"]:
        """The upwind derivative, on a unit tile, of what moves towards each side."""
        blocks, unit = (np.flip(self.block), self.block), np.eye(self.points)
        return np.stack([np.kron(b, unit) for b in blocks] + [np.kron(unit, b) for b in blocks])

    def split(self, values: Array) -> Float[Array, "*batch tiles points"]:
        """Give each tile its own row."""
        return values.reshape(*values.shape[:-1], self.count, -1)

    def on_edge(self, values: Array) -> Float[Array, "*batch edge"]:
        """The values at the points of the outline."""
        return once(values[..., self.edge])

    def divergence(
        self, fluxes: Float[Array, "4 k cells"], entering: Float[Array, "k edge"]
    ) -> Float[Array, "k cells"]:
        """Of the fluxes towards the four sides, given what enters at each point of the outline."""
        own, unit = self.split(fluxes), np.eye(self.points**2)
        upwind = self.neighbours[np.arange(4) ^ 1]
        upstream = jnp.stack([flux[:, tiles] for flux, tiles in zip(own, upwind)])
        # What leaves the neighbour by one side enters here by the opposite one.
        passing = [
            self.lift * unit[self.on_side[s ^ 1]].T @ unit[self.on_side[s]] for s in range(4)
        ]
        within = einsum("spq,sktq->ktp", self.slopes, own / self.widths[:, None, :, None])
        share = ((upwind != NONE) / self.widths)[:, None, :, None]
        rates = within - einsum("spq,sktq->ktp", np.stack(passing), upstream * share)
        return rates.reshape(fluxes.shape[1:]).at[:, self.edge].add(-self.entry * entering)

    def from_mesh(self, values: Float[Array, "nx ny"]) -> Float[Array, " cells"]:
        """The values here, from those at the mesh's centers."""
        nx, ny = self.numbers.shape
        tiled = values.reshape(nx, self.points - 1, ny, -1)[self.places[0], :, self.places[1]]
        matrix = np.kron(*(axis.from_centers for axis in self.axes))
        return matmul(tiled.reshape(self.count, -1), matrix.T).ravel()

    def to_centers(self, values: Array) -> Array:
        """The values at the mesh's centers in each tile. The integral does not change."""
        matrix = np.kron(*(axis.to_centers for axis in self.axes))
        return matmul(self.split(values), matrix.T).reshape(*values.shape[:-1], -1)

    def arranged(self, values: Float[Array, "centers *rest"]) -> Float[Array, "nx ny *rest"]:
        """Put the tiles' centers in their places on the mesh, with zeros in the solids."""
        (nx, ny), p, rest = self.numbers.shape, self.points - 1, values.shape[1:]
        tiled = self.on_grid(values.reshape(self.count, p, p, *rest))
        return tiled.swapaxes(1, 2).reshape(nx * p, ny * p, *rest)

    def on_grid(self, values: Float[Array, "tiles *rest"]) -> Float[Array, "x y *rest"]:
        """One entry for each element of the rectangle, which is zero in a solid."""
        if self.count == self.numbers.size:
            return values.reshape(*self.numbers.shape, *values.shape[1:])
        return jnp.concatenate([values, jnp.zeros_like(values[:1])])[self.numbers]

    def _product(self, along_x: np.ndarray, along_y: np.ndarray) -> Float[np.ndarray, "tiles _"]:
        """The products, in each tile, of two weights that are given along the axes."""
        x, y = (
            weights.reshape(axis.count, -1)[at]
            for weights, axis, at in zip((along_x, along_y), self.axes, self.places)
        )
        return (x[:, :, None] * y[:, None]).reshape(self.count, -1)
