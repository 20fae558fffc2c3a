"""Fields on a `Rectangle` as a VTK file, which ParaView and VisIt open."""

from __future__ import annotations

import operator
import pathlib
import tempfile
from typing import Any
from xml.sax.saxutils import escape

import jax
import numpy as np
from jaxtyping import Float, PyTree
from numpy.polynomial import legendre

from bifijax._shared.arrays import fixed_number
from bifijax.analysis.sobol import SobolIndices
from bifijax.analysis.statistics import Statistics
from bifijax.gas.element_rules import interpolation
from bifijax.gas.rectangle import GAS, Rectangle, occupants, true_lattice
from bifijax.gas.shapes.warping import at_places
from bifijax.sampling.archives import Path, atomic
from bifijax.solvers.plane_fields import plane_fields, true_mesh

_PARTS = 4  # into which each element is cut along each axis


def save_vtk(
    path: Path, result: PyTree, mesh: Rectangle | None = None, *, gap: float = 1.0
) -> None:
    """Write fields on a `Rectangle` to a file for ParaView.

    The gas is a grid of quadrilaterals, with a hole for each solid. Each element has its own
    points, so the file holds the fields as they are, with their small jumps between elements. Of an
    axisymmetric flow it is the half plane, which ParaView's Rotational Extrusion turns about x.

    Args:
        path: ends in `.vtu`.
        result: a `Solution`, such as `solution.to_si()`, a model's output, `Statistics` or
            `SobolIndices`. What does not have the mesh's shape is left out.
        mesh: that the fields lie on. A `Solution` needs none, and is written in its true shape.
        gap: multiplies the positions. A `RealGas`'s gap puts them in metres.

    Raises:
        ImportError: without meshio, which the extra `paraview` installs.
        ValueError: if no field lies on the mesh, or the suffix is another.
    """
    mesh = true_mesh(result, mesh)
    fields, scale = plane_fields(_as_tree(result), mesh), fixed_number("gap", gap)
    if pathlib.Path(path).suffix.lower() != ".vtu":
        raise ValueError(f"ParaView knows this format by the suffix .vtu, which {path} lacks.")
    try:
        import meshio
    except ImportError:
        raise ImportError(
            "save_vtk needs meshio. Install it, or bifijax with its extra: bifijax[paraview]."
        ) from None

    points = scale * _positions(mesh)
    numbers = np.arange(len(points)).reshape(-1, _PARTS + 1, _PARTS + 1)
    corners = numbers[:, :-1, :-1], numbers[:, 1:, :-1], numbers[:, 1:, 1:], numbers[:, :-1, 1:]
    cells: Any = [("quad", np.stack(corners, axis=-1).reshape(-1, 4))]
    data: Any = {_attribute(name): _at_corners(values, mesh) for name, values in fields.items()}
    with tempfile.TemporaryDirectory() as folder:
        whole = pathlib.Path(folder, "fields.vtu")
        meshio.Mesh(points, cells, data).write(whole)
        with atomic(path) as file:
            file.write(whole.read_bytes())


def _as_tree(result: Any) -> PyTree:
    """An analysis as its fields by name."""
    if isinstance(result, Statistics):
        return {"mean": result.mean, "std": result.std}
    if isinstance(result, SobolIndices):
        return {kind: _by_input(result.names, getattr(result, kind)) for kind in ("first", "total")}
    return result


def _by_input(names: tuple[str, ...], tree: PyTree) -> dict[str, PyTree]:
    return {name: jax.tree.map(operator.itemgetter(i), tree) for i, name in enumerate(names)}


def _positions(mesh: Rectangle) -> Float[np.ndarray, "points 3"]:
    """The even points of each element of gas."""
    even, lattice = np.linspace(-1, 1, _PARTS + 1), np.asarray(true_lattice(mesh))
    corners = lattice[:, :, :1, :, :1]  # so that round-off is that of an element's size
    points = corners + at_places(lattice - corners, even, even)
    x, y = points.swapaxes(2, 3)[:, occupants(mesh) == GAS]
    return np.stack([x, y, 0 * x], axis=-1).reshape(-1, 3)


def _at_corners(values: Float[np.ndarray, "nx ny ..."], mesh: Rectangle) -> np.ndarray:
    """A field at the `_positions`, with its components in one axis."""
    degree, even = mesh.x.degree, np.linspace(-1, 1, _PARTS + 1)
    matrix = interpolation(legendre.leggauss(degree + 1)[0], even)
    tiled = values.reshape(mesh.x.elements, degree + 1, mesh.y.elements, degree + 1, -1)
    found = np.einsum("ap,bq,ipjqc->ijabc", matrix, matrix, tiled)[occupants(mesh) == GAS]
    return found.reshape(-1, *found.shape[-1:] * (values.ndim > 2))


def _attribute(name: str) -> str:
    """A user's name as XML text, which meshio writes as it is and in the locale's encoding."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return escape(printable, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
