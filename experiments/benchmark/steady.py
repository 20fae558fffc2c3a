"""Steady solves: sweeps beside the NumPy baseline, gradients, and growth with the elements."""

import functools
from typing import Any

import jax
import numpy as np

import bifijax as bj
from experiments.benchmark.solvers import Rows, Z, sweeping
from experiments.benchmark.timing import race
from experiments.reference import baseline

HARD_SPHERES = bj.VHS(1 / (4 * np.pi * np.sqrt(2)), 1.0)


def steady_sweeps(rounds: int) -> Rows:
    """Work, ms a sample, the 16-node baseline's ms, their ratio, seconds to compile."""
    for solver, count in (bj.Shakhov(), 256), (bj.Boltzmann(), 8):
        for name, speed in ("walls at rest", 0.0), ("sliding walls", 0.3):
            works = [sweeping(_model(solver, speed), count), lambda: baseline.boltzmann(Z)]
            (own, theirs), (compiling, _) = race(works, rounds)
            own, theirs = 1e3 * own / count, 1e3 * theirs
            yield [f"{type(solver).__name__}, {name}", own, theirs, own / theirs, compiling]


def steady_gradients(rounds: int) -> Rows:
    """Solver, forward ms, gradient ms, their ratio."""
    for solver, repeats in (bj.Shakhov(), 20), (bj.Boltzmann(), 1):
        model = _model(solver, 0.3)
        works = [functools.partial(f, Z) for f in (model, jax.grad(model))]
        (forward, reverse), _ = race(works, repeats * rounds)
        yield [type(solver).__name__, 1e3 * forward, 1e3 * reverse, reverse / forward]


def steady_growth(rounds: int) -> Rows:
    """Elements, and the time of a Shakhov sweep over that with 8."""
    counts = 8, 32, 128
    times, _ = race([sweeping(_model(bj.Shakhov(), 0.3, n), 32) for n in counts], rounds)
    yield from ([n, t / times[0]] for n, t in zip(counts, times))


def _model(solver: Any, speed: float, elements: int = 8) -> bj.Model:
    """Hard spheres near Kn = 0.2, between walls whose temperatures differ by a quarter."""

    def problem(z: jax.Array) -> bj.SteadyProblem:
        walls = bj.Wall(0.9, -speed, 0.85 + 0.1 * z[0]), bj.Wall(1.15 + 0.05 * z[1], speed)
        gas, knudsen = bj.Maxwellian(1.0, 0.0, 1.0), 0.2 * (1 + 0.2 * z[2])
        return bj.SteadyProblem(bj.GradedMesh(elements), gas, knudsen, walls, HARD_SPHERES)

    def heat_flux(solution: Any) -> jax.Array:
        return solution.walls[0].heat_flux

    return bj.Model(problem, solver, heat_flux)
