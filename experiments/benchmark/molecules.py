"""What internal energy and the Cercignani-Lampis wall cost, beside argon between diffuse walls."""

import functools
from typing import Any

import jax
import numpy as np

import bifijax as bj
from experiments.benchmark.solvers import Rows
from experiments.benchmark.timing import race

_PLATES, _CAVITY = bj.GradedMesh(), bj.Rectangle(bj.GradedMesh(6), bj.GradedMesh(6))
_KINDS = ("argon", bj.Wall), ("nitrogen", bj.Wall), ("argon", bj.CercignaniLampis)


def molecule_costs(rounds: int) -> Rows:
    """Work, argon's ms a sample, nitrogen's time and memory over argon's, and the wall's time."""
    for solver, samples in (bj.Shakhov(), (128, 4)), (bj.Boltzmann(), (8, 1)):
        for name, mesh, count in zip(("plates", "cavity"), (_PLATES, _CAVITY), samples):
            zs = np.random.default_rng(0).uniform(-1, 1, (count, 3))
            models = [_model(solver, mesh, *kind) for kind in _KINDS]
            works = [functools.partial(bj.sweep, model, zs, progress=False) for model in models]
            (argon, nitrogen, wall), _ = race(works, rounds)
            memory = _bytes(models[1], zs[0]) / _bytes(models[0], zs[0])
            ratios = nitrogen / argon, memory, wall / argon
            yield [f"{type(solver).__name__}, {name}", 1e3 * argon / count, *ratios]


def _bytes(model: bj.Model, z: np.ndarray) -> int:
    """What the compiled solve sets aside to work in."""
    report: Any = jax.jit(model).lower(z).compile().memory_analysis()
    return int(report.temp_size_in_bytes)


def _model(solver: Any, mesh: Any, name: str, law: Any) -> bj.Model:
    """Near Kn = 0.2. One wall is 60 K hotter than the rest, and in the cavity it slides."""

    def problem(z: jax.Array) -> bj.SteadyProblem:
        gas = bj.RealGas.named(name, pressure=28 * (1 + 0.2 * z[0]), temperature=300.0, gap=1e-3)
        shares = () if law is bj.Wall else (0.6, 0.8 + 0.1 * z[2])
        hot = law(360 + 5 * z[1], 0.0 if mesh is _PLATES else 100.0, *shares)
        cold = [law(300.0, 0.0, *shares)] * (1 if mesh is _PLATES else 3)
        return gas.steady(mesh, (*cold, hot))

    def heat_flux(solution: Any) -> jax.Array:
        return solution.walls[0].heat_flux

    return bj.Model(problem, solver, heat_flux)
