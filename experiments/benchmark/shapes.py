"""What round and warped elements cost, beside straight ones on as many elements."""

import functools
from typing import Any

import bifijax as bj
from experiments.benchmark.solvers import Rows
from experiments.benchmark.timing import race
from experiments.common import in_new_process
from experiments.shapes.setups import GAS, WALL, knudsen

_HOT = bj.Wall(1.1)


def shape_costs(rounds: int) -> Rows:
    """The shape, the ms of the straight one and of itself, and their ratio."""
    for solver, count in (bj.Shakhov(), 8), (bj.Boltzmann(), 4):
        pairs = {
            "Radial": [_line(bj.GradedMesh()), _line(bj.Radial(0.1, 1))],
            "warped": [_box(count), _box(count, is_warped=True)],
            "axisymmetric": [_box(count), _box(count, axisymmetric=True)],
        }
        for name, problems in pairs.items():
            works = [functools.partial(bj.solve, problem, solver) for problem in problems]
            (straight, own), _ = race(works, rounds * (10 if name == "Radial" else 1))
            yield [f"{type(solver).__name__}, {name}", 1e3 * straight, 1e3 * own, own / straight]


def shape_memory(rounds: int) -> Rows:
    """The solver, and the peak memory of a process with 156 warped, axisymmetric elements."""
    for solver in bj.Shakhov(), bj.Boltzmann():
        yield [type(solver).__name__, in_new_process(_large, solver)[1]]


def _large(solver: Any) -> int:
    return int(bj.solve(_box(12, True, True, along=13), solver).status)


def _line(mesh: bj.GradedMesh) -> bj.SteadyProblem:
    return bj.SteadyProblem(mesh, GAS, knudsen(5), (_HOT, WALL))


def _box(
    count: int, axisymmetric: bool = False, is_warped: bool = False, along: int = 0
) -> bj.SteadyProblem:
    """With one hot side."""
    mesh = bj.Rectangle(
        bj.GradedMesh(along or count), bj.GradedMesh(count), axisymmetric=axisymmetric
    )
    mesh = mesh.warped(lambda x, y: (x, y * (1 + 0.3 * x * x))) if is_warped else mesh
    sides: Any = _HOT, WALL, None if axisymmetric else WALL, WALL
    return bj.SteadyProblem(mesh, GAS, knudsen(5), sides)
