"""The velocities at which a distribution is given."""

from __future__ import annotations

import copy
import functools
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import fixed_number, whole_number
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.rectangle import Rectangle


class Axis(NamedTuple):
    """The stored nodes of one velocity axis. A mirrored axis keeps its positive half."""

    nodes: Float[np.ndarray, " nodes"]  # increasing, and unless mirrored symmetric about zero
    weights: Float[np.ndarray, " nodes"]  # of the quadrature for dv, on the whole line
    spacing: float  # of the nodes; for uneven ones, a unit near the thermal speed
    finest: float  # the least detail that the nodes show, in spacings
    is_uniform: bool
    mirrored: bool = False
    gaps: Float[np.ndarray, " nodes"] | None = None  # between the nodes, if not their weights

    def half(self) -> "Axis":
        """The axis of a gas that is even in this velocity."""
        positive = self.nodes > 0
        nodes, weights = self.nodes[positive], 2 * self.weights[positive]
        return self._replace(nodes=nodes, weights=weights, mirrored=True)


class VelocityGrid(eqx.Module):
    """The velocities of a transient run: cell-centred nodes, the same on each axis.

    `resolve` chooses both arguments for a tolerance.

    Args:
        nodes: on each axis; even, and at least 4. Aim for a spacing below sqrt(T) of the coldest
            gas.
        half_width: the nodes fill [-half_width, half_width], in the solver's unit of speed, which
            for a `RealGas` is its `speed`. Aim for the gas's speed plus 7 sqrt(T).

    Raises:
        ValueError: if `nodes` is odd, `half_width` is not positive, or either depends on z.
    """

    nodes: int = eqx.field(static=True)
    half_width: float = eqx.field(static=True)

    def __init__(self, nodes: int, half_width: float) -> None:
        self.nodes = _even_count(nodes, least=4)
        self.half_width = fixed_number("half_width", half_width)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring nodes."""
        return 2 * self.half_width / self.nodes

    @property
    def centers(self) -> Float[np.ndarray, " nodes"]:
        """The nodes of one axis, in increasing order."""
        return self.spacing * (np.arange(self.nodes) - (self.nodes - 1) / 2)

    def _axes(self) -> tuple[Axis, Axis]:
        axis = Axis(self.centers, np.full(self.nodes, self.spacing), self.spacing, 1.0, True)
        return axis, axis


class HalfRangeGrid(eqx.Module):
    """The velocities of a steady problem.

    Beside a wall f jumps where the normal velocity is zero, so each half line has its own Gauss
    rule. The grid's width follows the problem's temperatures and speeds, smoothly in z.

    Args:
        nodes: along x, and on a `Rectangle` along y too; even, from 8 to 256. None is 32 between
            two plates and on a `Radial`, and 16 on a `Rectangle`. About an axis, they also set how
            many speeds and angles there are across it. For `Boltzmann`, more nodes also refine the
            other axes and the collision operator.

    Raises:
        ValueError: if `nodes` is odd or out of range.
    """

    nodes: int = eqx.field(static=True)
    is_default: bool = later_field(False, derived=True, static=True, init=False, repr=False)

    __setstate__ = unpickle

    def __init__(self, nodes: int | None = None) -> None:
        self.is_default = nodes is None
        self.nodes = _even_count(_LINE_NODES if nodes is None else nodes, least=8)
        if self.nodes > _MOST_HALF_RANGE_NODES:
            raise ValueError(
                f"nodes must be at most {_MOST_HALF_RANGE_NODES}, where the answer has long "
                f"stopped changing, not {nodes}."
            )

    def __repr__(self) -> str:
        return "HalfRangeGrid()" if self.is_default else f"HalfRangeGrid(nodes={self.nodes})"

    def _axes(self) -> tuple[Axis, Axis]:
        across = 2 * round(4 + self.nodes / 5)
        return _split_axis(self.nodes // 2), _stretched_axis(across)


_LINE_NODES, _PLANE_NODES, _MOST_HALF_RANGE_NODES = 32, 16, 256
# A Maxwellian's moments are matched with a determinant that goes as (thermal speed / unit)^12. A
# reverse derivative divides by its square, which must stay within the range of float32.
_UNIT = 0.5


def nodes_on(grid: HalfRangeGrid, mesh: GradedMesh | Rectangle) -> int:
    """The nodes that `grid` has on this mesh."""
    return _PLANE_NODES if grid.is_default and len(mesh.shape) > 1 else grid.nodes


def axes_of(grid: VelocityGrid | HalfRangeGrid) -> tuple[Axis, Axis]:
    """The axis along x, and the one that serves each transverse direction.

    Those of a `HalfRangeGrid` are made for a gas whose hottest part has a temperature near one.
    """
    # Copies, since JAX remembers the precision in which it first saw an array.
    return copy.deepcopy(grid._axes())


@functools.cache
def _split_axis(count: int) -> Axis:
    """With `count` nodes on each half line.

    They crowd towards zero, where a rarefied gas has a layer as thin as 1/Kn: those slow molecules
    carry most of a channel's flow.
    """
    v, w = half_line_rule(count, min(2.75, 1 + count / 9))
    return Axis(np.r_[-v[::-1], v], np.r_[w[::-1], w], _UNIT, 1 / count / _UNIT, False)


def half_line_rule(count: int, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule for the weight exp(-v^2 / 2T), as nodes and their weights for dv.

    It is exact for polynomials in s = v^(1/power). The nodes are the eigenvalues of s in the
    orthonormal polynomials (Golub and Welsch, 1969).
    """
    temperature = min(1.0, (12 / count) ** 0.6)  # so that more nodes go to the core, not the tail
    points, weights = np.polynomial.legendre.leggauss(1000)
    top = ((8 + 2 * np.sqrt(count)) * np.sqrt(temperature)) ** (1 / power)
    s = top * (points + 1) / 2
    dv = power * s ** (power - 1) * weights * top / 2
    measure = dv * np.exp(-(s ** (2 * power)) / (2 * temperature))

    def orthonormal(at: np.ndarray, first: np.ndarray, steps: list) -> np.ndarray:
        rows = [0 * first, first]
        for centre, before, after in steps:
            rows.append(((at - centre) * rows[-1] - before * rows[-2]) / after)
        return np.array(rows[1:])

    # Stieltjes's procedure gives the three-term recurrence, which is the matrix of s.
    old, new, link, steps = 0 * s, np.sqrt(measure / measure.sum()), 0.0, []
    for _ in range(count):
        centre = new @ (s * new)
        following = (s - centre) * new - link * old
        steps.append((centre, link, length := float(np.linalg.norm(following))))
        old, new, link = new, following / length, length
    centres, links, _ = np.array(steps).T
    roots = np.linalg.eigvalsh(np.diag(centres) + np.diag(links[1:], -1))
    v = roots**power
    # Christoffel's formula keeps the digits of the outer weights, which eigenvectors lose.
    first = np.exp(-(v**2) / (4 * temperature)) / np.sqrt(measure.sum())
    return v, 1 / np.sum(orthonormal(roots, first, steps[:-1]) ** 2, axis=0)


@functools.cache
def _stretched_axis(count: int) -> Axis:
    """The midpoint rule in s, where v = core * sinh(s).

    A cold gas then has close nodes, and a hot one reaches far, on the same axis.
    """
    core, extent = 2.0, 4.6 + count / 20
    step = 2 * np.arcsinh(extent / core) / count
    s = step * (np.arange(count) - (count - 1) / 2)
    return Axis(core * np.sinh(s), core * step * np.cosh(s), _UNIT, core * step / 2 / _UNIT, False)


def _even_count(nodes: int, least: int) -> int:
    count = whole_number("nodes", nodes, least)
    if count % 2:
        raise ValueError(
            f"nodes must be even, so that each velocity has a mirror image. Use {count + 1}."
        )
    return count
