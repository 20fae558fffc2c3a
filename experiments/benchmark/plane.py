"""Steady solves in two dimensions: a cavity beside the NumPy baseline, and growth with the mesh."""

import functools
from typing import Any

import jax
import numpy as np

import bifijax as bj
from experiments.benchmark.solvers import Rows, Z
from experiments.benchmark.steady import HARD_SPHERES
from experiments.benchmark.timing import race
from experiments.common import in_new_process, seconds
from experiments.reference import baseline


def cavities(rounds: int) -> Rows:
    """Solver, a solve's ms, the baseline's ms, their ratio, the same for a sample in a sweep, a
    gradient's time over a solve's, and the seconds to compile.
    """
    case = bj.cases.cavity()
    argon = np.asarray(case.inputs.sample(2, key=jax.random.key(0)))
    film = bj.cases.squeeze_film()
    beams = np.asarray(film.inputs.sample(4, key=jax.random.key(0)))
    zs = np.random.default_rng(0).uniform(-1, 1, (8, 15))
    for name, model, rows in [
        ("Shakhov", _cavity(bj.Shakhov(), 6), zs),
        ("Boltzmann", _cavity(bj.Boltzmann(), 6), zs[:2]),
        ("Boltzmann, argon", case.high, argon),
        ("Shakhov, squeeze film", film.low, beams),
    ]:
        slopes = jax.grad(lambda z, model=model: _force(model(z)))
        solve, gradient = (functools.partial(f, rows[0]) for f in (model, slopes))
        sweep, count = functools.partial(bj.sweep, model, rows, progress=False), len(rows)
        works: list[Any] = [solve, lambda: baseline.boltzmann(Z), sweep, gradient]
        (own, theirs, swept, reverse), (compiling, *_) = race(works, rounds)
        ratios = own / theirs, swept / count / theirs, reverse / own
        yield [name, 1e3 * own, 1e3 * theirs, *ratios, compiling]


def _force(output: dict[str, jax.Array]) -> jax.Array:
    return output["drag" if "drag" in output else "damping"]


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

    def drag(solution: Any) -> dict[str, jax.Array]:
        return {"drag": mesh.x.weights @ solution.walls[3].shear}

    return bj.Model(problem, solver, drag)
