"""Refusing a steady solve that would not fit in memory, from its sizes alone."""

import numpy as np

from bifijax._shared.arrays import precision, require_memory
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import GAS, Rectangle, occupants
from bifijax.solvers.kinetic import KineticSolver

# Copies of f that a solve holds, for its history, its shapes and its transforms.
_COPIES_ON_A_LINE, _COPIES_IN_A_PLANE = 60, 30
_MOMENTS = 9


def check_memory(problem: SteadyProblem, solver: KineticSolver) -> None:
    """Raise before anything of the problem's size is made."""
    mesh, velocities = problem.mesh, solver.space(problem).integral(0).size
    if isinstance(mesh, Rectangle):
        values, elements = _in_a_plane(mesh, velocities), f"{mesh.x.elements} x {mesh.y.elements}"
    else:
        points = mesh.elements * (mesh.degree + 2)
        values, elements = _COPIES_ON_A_LINE * velocities * points, str(mesh.elements)
    require_memory(
        values * precision().itemsize,
        f"A steady solve on {elements} elements and {solver.grid.nodes} nodes",
        "Use fewer elements or nodes.",
    )


def _in_a_plane(mesh: Rectangle, velocities: int) -> int:
    """The numbers held: those of f, of each tile's matrices, and of each column's."""
    tiles, points = int(np.sum(occupants(mesh) == GAS)), mesh.x.degree + 2
    length, columns = sorted((mesh.x.elements, mesh.y.elements))
    each_tile = _COPIES_IN_A_PLANE * velocities * points**2 + 6 * (_MOMENTS * points**2) ** 2
    return tiles * each_tile + (8 * columns + 40) * (_MOMENTS * points * length) ** 2
