"""The metric terms of curved elements: those that are warped, or that go round an axis.

An element is the image of a unit square, or interval, with the coordinates s_a. Its volume is the
integral of J over that, and N_a is the normal of the surface s_a = constant times its area. With
r = 2 pi y about an axis and r = 1 in a plane, and A for the integral of r dy,

    J = r (x_1 y_2 - x_2 y_1),    N_1 = (A_2, -r x_2),    N_2 = (-A_1, r x_1),

where a subscript is the derivative in that s. The derivatives are the scheme's own, so the sum of
dN_a/ds_a has no part along x, exactly, and a uniform gas stays uniform (the discrete metric
identities: Kopriva, J. Sci. Comput. 26, 301, 2006). On a `Radial`, N = r and J = r dr/ds.

A Lobatto point on the axis would have no volume. So the elements there have Radau's points along
the radius, and a derivative that is taken by parts, with no flux through the axis.
"""

import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from bifijax._shared.arrays import array_module, contract
from bifijax.gas.element_rules import differentiation, interpolation, lobatto_rule, radau_rule
from bifijax.gas.meshes import as_drawn
from bifijax.gas.rectangle import GAS, is_warped, mesh_axes, occupants, true_lattice
from bifijax.gas.shapes.radial import Radial


def radial_axis(mesh: Any) -> int | None:
    """Which axis of any mesh is a radius: x on a `Radial`, and y on an axisymmetric rectangle."""
    return 0 if isinstance(mesh, Radial) else 1 if getattr(mesh, "axisymmetric", False) else None


def axis_side(mesh: Any) -> int | None:
    """The side that is the axis itself, if the radius starts at zero."""
    radial = radial_axis(mesh)
    return None if radial is None or as_drawn(mesh_axes(mesh)[radial]).left else 2 * radial


def is_curved(mesh: Any) -> bool:
    """Whether its elements need a `Metric`."""
    return radial_axis(mesh) is not None or is_warped(mesh)


class Metric:
    """At the points of the elements that hold gas. Arrays are NumPy's unless the shape is traced.

    Attributes:
        is_on_axis: for each element.
        places, weights: of the rule along each axis of each element, in [-1, 1] and summing to one.
        derivatives: d/ds_a, as [a, element, point, point].
        normals: N, as [a, x or y, element, point].
        jacobian: J, as [element, point].
        widths: the mean length of each element along each s.
    """

    def __init__(self, mesh: Any) -> None:
        axes, is_gas, side = mesh_axes(mesh), occupants(mesh) == GAS, axis_side(mesh)
        self.dim, p, at = len(axes), axes[0].degree + 2, np.argwhere(is_gas).T
        self.is_on_axis: Bool[np.ndarray, " elements"] = (at[-1] == 0) & (side is not None)
        self._rules = lobatto_rule(p), radau_rule(p)
        self.places, self.weights = (self.by_rule(lambda *rule, i=i: rule[i]) for i in (0, 1))
        plain = self.on_points(lambda s, _: differentiation(s))
        self.derivatives = self.on_points(_by_parts)
        from_lattice = self.product(lambda s, _: interpolation(self._rules[0][0], s))

        if self.dim == 1:
            ends, s = axes[0].edges, (self.places[0] + 1) / 2
            radius = 2 * np.pi * (ends[:-1, None] * (1 - s) + ends[1:, None] * s)
            self.normals, self.widths = radius[None, None], axes[0].widths[None]
            self.jacobian = radius * self.widths.T
            return
        points = true_lattice(mesh).transpose(0, 1, 3, 2, 4)[:, *at].reshape(2, -1, p * p)
        xp, origin = array_module(points), points[..., :1]
        # From each element's first point, which is exact however thin the element is.
        x, y = contract("eqp,kep->keq", from_lattice, points - origin)
        (x_1, x_2), (y_1, y_2) = (contract("aeqp,ep->aeq", plain, each) for each in (x, y))
        r, area = 1.0, y
        if mesh.axisymmetric:
            r, area = 2 * np.pi * (origin[1] + y), np.pi * y * (2 * origin[1] + y)
        area_1, area_2 = contract("aeqp,ep->aeq", self.derivatives, area)
        self.normals = xp.stack([xp.stack([area_2, -r * x_2]), xp.stack([-area_1, r * x_1])])
        self.jacobian = r * (x_1 * y_2 - x_2 * y_1)
        self.widths = xp.stack([xp.hypot(x_1, y_1), xp.hypot(x_2, y_2)]).mean(axis=-1)

    def by_rule(self, function: Any) -> Float[np.ndarray, "axes elements ..."]:
        """`function(places, weights)` of the rule along each axis of each element."""
        is_radau = np.outer(np.arange(self.dim) == self.dim - 1, self.is_on_axis)
        return np.array([function(*rule) for rule in self._rules])[is_radau.astype(int)]

    def product(self, function: Any) -> Float[np.ndarray, "elements rows points"]:
        """The matrix on each element's points that applies that of `function` along every axis."""
        return functools.reduce(_kron, self.by_rule(function))

    def on_points(self, function: Any) -> Float[np.ndarray, "axes elements rows points"]:
        """Those that apply it along one axis each."""
        own, unit = self.by_rule(function), self.by_rule(lambda s, _: np.eye(len(s)))
        factors = [[*unit[:a], own[a], *unit[a + 1 :]] for a in range(self.dim)]
        return np.stack([functools.reduce(_kron, each) for each in factors])


def _by_parts(s: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weak derivative. On Lobatto's points it is the plain one."""
    return (np.diag((s == 1) * 1.0 - (s == -1)) - differentiation(s).T * weights) / weights[:, None]


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    both = np.einsum("eab,ecd->eacbd", first, second)
    return both.reshape(len(both), first.shape[1] * second.shape[1], -1)
