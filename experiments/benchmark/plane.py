"""Steady solves in two dimensions: a cavity beside the NumPy baseline, and growth with the mesh."""

import functools
from typing import Any

import jax

import bifijax as bj
from experiments.benchmark.solvers import Rows, Z, sweeping
from experiments.benchmark.steady import HARD_SPHERES
from experiments.benchmark.timing import race
from experiments.common import in_new_process, seconds
from experiments.reference import baseline


def cavities(rounds: int) -> Rows:
    """Solver, a solve's ms, the baseline's ms, their ratio, the same for a sample in a sweep, a
    gradient's time over a solve's, and the seconds to compile.
    """
    for solver, count in (bj.Shakhov(), 8), (bj.Boltzmann(), 2):
        model = _cavity(solver, 6)
        solve, gradient = (functools.partial(jax.jit(f), Z) for f in (model, jax.grad(model)))
        works: list[Any] = [solve, lambda: baseline.boltzmann(Z), sweeping(model, count), gradient]
        (own, theirs, swept, reverse), (compiling, *_) = race(works, rounds)
        ratios = own / theirs, swept / count / theirs, reverse / own
        yield [type(solver).__name__, 1e3 * own, 1e3 * theirs, *ratios, compiling]


def cavity_growth(rounds: int) -> Rows:
    """Solver, elements a side, seconds, and the whole process's peak memory in GB."""
    sizes = [("Shakhov", 6), ("Shakhov", 12), ("Shakhov", 20), ("Boltzmann", 6)]
    for name, elements in sizes:
        yield [name, elements, *in_new_process(_one_solve, name, elements)]


def _one_solve(name: str, elements: int) -> float:
    model = _cavity(getattr(bj, name)(), elements)
    return min(seconds(lambda: model(Z)) for _ in range(3))


def _cavity(solver: Any, elements: int) -> bj.Model:
    """Hard spheres near Kn = 0.2, under a lid at 0.4 of the thermal speed."""
    mesh = bj.Rectangle(bj.GradedMesh(elements), bj.GradedMesh(elements))

    def problem(z: jax.Array) -> bj.SteadyProblem:
        wall, lid = bj.Wall(1.0), bj.Wall(1 + 0.02 * z[0], 0.4 + 0.02 * z[1])
        gas, knudsen = bj.Maxwellian(1.0, 0.0, 1.0), 0.2 * (1 + 0.2 * z[2])
        return bj.SteadyProblem(mesh, gas, knudsen, (wall, wall, wall, lid), HARD_SPHERES)

    def drag(solution: Any) -> jax.Array:
        return mesh.x.weights @ solution.walls[3].shear

    return bj.Model(problem, solver, drag)
