"""Whole runs: sweeps beside the NumPy baseline, gradients and growth."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import bifijax as bj
from experiments.benchmark.timing import Work, race
from experiments.common import seconds
from experiments.reference import baseline

Z = np.linspace(-0.7, 0.7, 15)
Rows = Iterator[list[Any]]


def sweeps(rounds: int) -> Rows:
    """Work, baseline ms, float64 ms, their ratio, float32 ms, seconds to compile."""
    coarse, fine = (bj.cases.double_peak(1.0, nodes=nodes) for nodes in (16, 32))
    for name, model, count, numpy in [
        ("Boltzmann, 16 nodes", coarse.high, 24, lambda: baseline.boltzmann(Z)),
        ("Boltzmann, 32 nodes", fine.high, 6, lambda: baseline.boltzmann(Z, nodes=32)),
        ("Euler, 8 nodes", coarse.low, 1024, lambda: baseline.euler(Z)),
        ("Navier-Stokes", coarse.matched(bj.NavierStokes), 256, None),
        ("Shakhov, 16 nodes", coarse.matched(bj.Shakhov), 256, None),
    ]:
        works = [sweeping(model, count), sweeping(model, count, x64=False), numpy or list]
        (double, single, theirs), (compiling, *_) = race(works, rounds)
        theirs, own = 1e3 * theirs if numpy else np.nan, 1e3 * double / count
        yield [name, theirs, own, theirs / own, 1e3 * single / count, compiling]


def gradients(rounds: int) -> Rows:
    """Steps, forward ms, gradient ms, their ratio, working memory in MB."""
    for steps in (125, 500):
        model = bj.cases.double_peak(1.0, dt=0.1 / steps).high
        score = functools.partial(_score, model)
        programs = [jax.jit(f).lower(Z).compile() for f in (score, jax.grad(score))]
        (forward, reverse), _ = race([functools.partial(p, Z) for p in programs], rounds)
        memory: Any = programs[1].memory_analysis()
        yield [
            steps,
            1e3 * forward,
            1e3 * reverse,
            reverse / forward,
            memory.temp_size_in_bytes / 1e6,
        ]


def growth(rounds: int) -> Rows:
    """What is ten times larger, and by what factor a Boltzmann sweep takes longer."""

    def model(cells: int, dt: float) -> bj.Model:
        def problem(z: jax.Array) -> bj.Problem:
            mesh = bj.Mesh(cells, right=cells / 100)
            gas = bj.Maxwellian(1 + 0.1 * z[0] * jax.numpy.sin(2 * np.pi * mesh.centers), 0.0, 1.0)
            return bj.Problem(mesh, gas, 1.0, 0.1)

        return bj.Model(problem, bj.Boltzmann(bj.VelocityGrid(16, 8.4), dt))

    base = model(100, 8e-4)
    works = [sweeping(base, 4), sweeping(model(1000, 8e-4), 4), sweeping(model(100, 8e-5), 4)]
    (unit, *times), _ = race([*works, sweeping(base, 40)], rounds)
    yield from ([name, t / unit] for name, t in zip(("cells", "steps", "samples"), times))


def single_runs(rounds: int) -> Rows:
    """Work, seconds, seconds to compile, working memory in MB. Large grids are only compiled."""
    mesh = bj.Mesh(100)

    def problem(exponent: float, z: jax.Array) -> bj.Problem:
        gas = bj.Maxwellian(1 + 0.1 * z[0] * jax.numpy.sin(2 * np.pi * mesh.centers), 0.0, 1.0)
        return bj.Problem(mesh, gas, 1.0, 0.1, bj.VHS(0.1, exponent), velocity_dim=3)

    for name, exponent in ("hard spheres", 1.0), ("Maxwell molecules", 0.0):
        for nodes in (16, 32):
            solver = bj.Boltzmann(bj.VelocityGrid(nodes, 8.4), 8e-4)
            lowered = jax.jit(bj.Model(functools.partial(problem, exponent), solver)).lower(Z)
            compiling, program = seconds(lowered.compile), lowered.compile()
            elapsed = seconds(functools.partial(program, Z)) if nodes == 16 else np.nan
            memory: Any = program.memory_analysis()
            yield [f"3D {name}, {nodes} nodes", elapsed, compiling, memory.temp_size_in_bytes / 1e6]


def _score(model: bj.Model, z: jax.Array) -> jax.Array:
    return model(z).temperature.var()


def sweeping(model: bj.Model, count: int, x64: bool = True) -> Work:
    """A sweep of `count` samples, to be timed."""
    zs = np.random.default_rng(0).uniform(-1, 1, (count, 15))

    def work() -> Any:
        with jax.enable_x64(x64):
            return bj.sweep(model, zs, progress=False)

    return work
