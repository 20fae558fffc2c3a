"""Molecular gases and Cercignani and Lampis's wall, against DSMC, tables and closed forms.

The tests run a few. All the plates are `CercignaniLampis` and may slide, so that one compiled
program serves each solver for monatomic gases, and one for molecules.
"""

import itertools
import pathlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

import bifijax as bj
from experiments import plane
from experiments.common import experiment, report
from experiments.reference import molecule_tables as tables
from experiments.reference.plane_tables import CREEP_DSMC

MESH, GAP = bj.GradedMesh(), 1e-3
SOLVERS = bj.Shakhov(), bj.Boltzmann()
DIFFUSE = 1.0, 1.0, 1.0
KNUDSEN_NUMBERS = np.geomspace(1e-5, 1e3, 9)

Rows = Iterator[list[Any]]


def named(name: str, pressure: float, **changes: Any) -> bj.RealGas:
    """At 300 K, across the gap."""
    return bj.RealGas.named(name, pressure, 300.0, GAP, **changes)


def at_knudsen(name: str, knudsen: float) -> bj.RealGas:
    """The same, at the pressure that gives this Knudsen number."""
    return named(name, float(named(name, 1.0).knudsen) / knudsen)


def plates(
    solver: Any,
    gas: bj.RealGas,
    temperatures: Sequence[float],
    speed: float = 0.0,
    left: Sequence[float] = DIFFUSE,
    right: Sequence[float] | None = None,
) -> Any:
    """The solution in SI. The walls slide at `speed` each way, and have these accommodations."""
    speeds, shares = (jnp.asarray(-speed, float), jnp.asarray(speed, float)), (left, right or left)
    walls = tuple(bj.CercignaniLampis(t, u, *a) for t, u, a in zip(temperatures, speeds, shares))
    return bj.solve(gas.steady(MESH, walls), solver).to_si()


def against_sparta(solver: Any, run: tables.Run) -> tuple[float, float, int]:
    """The relative error of the load, the largest in K midway, and the iterations."""
    pressure = run.density * tables.BOLTZMANN_CONSTANT * 300
    gas = named(run.gas, pressure, **tables.SPARTA_GASES[run.gas])
    found = plates(solver, gas, run.temperatures, run.speed, run.accommodations)
    load = found.walls[0].shear if run.speed else found.walls[0].heat_flux
    fields = [found.translational_temperature, found.internal_temperature]
    fields = fields if len(run.middle) > 1 else [found.moments.temperature]
    kelvins = [abs(MESH.interpolate(field, 0.5) - t) for field, t in zip(fields, run.middle)]
    return float(load / run.load - 1), float(max(kelvins)), int(found.iterations)


def dense_gap(solver: Any, name: str) -> tuple[float, float]:
    """The viscosity and the conductivity that Newton's and Fourier's laws give at Kn = 1e-5."""
    found = plates(solver, at_knudsen(name, 1e-5), (299.5, 300.5), 0.5)
    left, right = found.walls  # which share the heat of friction
    return float(left.shear * GAP), float((left.heat_flux - right.heat_flux) / 2 * GAP)


def without_collisions(solver: Any, name: str, freedom: float, shares: Sequence[float]) -> float:
    """The larger relative error of the heat flux and of the shear."""
    gas = at_knudsen(name, 1e8)
    left, right = plates(solver, gas, (299.95, 300.05), 0.05, shares).walls
    exact = tables.free_fluxes(gas.pressure, 300.0, gas.mass, freedom, tuple(shares))
    found = np.array([(left.heat_flux - right.heat_flux) / 2, left.shear]) / 0.1
    return float(np.abs(found / exact - 1).max())


def random_flow(solver: Any, name: str, seed: int) -> tuple[float, float, int]:
    """Between walls whose six accommodations are from 0.05 to 1, at any Knudsen number.

    It gives the imbalance of energy as a share of the largest flux, the largest relative departure
    from rest once the walls are still and alike in temperature, and the iterations.
    """
    rng = np.random.default_rng(seed)
    gas, speed = at_knudsen(name, 10 ** rng.uniform(-5, 3)), rng.uniform(0, 100)
    shares = (0.05 ** rng.uniform(0, 1, (2, 3))).tolist()
    found = plates(solver, gas, rng.uniform(270, 330, 2).tolist(), speed, *shares)
    left, right = found.walls
    parts = np.array([left.heat_flux, right.heat_flux, speed * (right.shear - left.shear)])
    still = plates(solver, gas, (320.0, 320.0), 0.0, *shares).moments
    departures = still.temperature / 320 - 1, still.velocity / gas.speed
    rest = max(float(np.abs(field).max()) for field in departures)
    return float(abs(parts.sum()) / np.abs(parts).max()), rest, int(found.iterations)


def sparta_rows(solvers: Sequence[Any]) -> Rows:
    """Each run, with the most iterations that its walls take at any Knudsen number."""
    for solver in solvers:
        for run in tables.SPARTA:
            walls = run.temperatures, run.speed, run.accommodations
            found = (plates(solver, at_knudsen(run.gas, kn), *walls) for kn in KNUDSEN_NUMBERS)
            most = max(int(each.iterations) for each in found)
            name = f"{run.gas}, {'shear' if run.speed else 'heat flux'} of {run.load:g}"
            yield [type(solver).__name__, name, *against_sparta(solver, run), most]


def exact_rows(solvers: Sequence[Any]) -> Rows:
    """The largest error in each check that has an exact answer."""
    rng = np.random.default_rng(0)
    for solver in solvers:
        dense = [
            abs(found / exact - 1)
            for name, row in tables.TRANSPORT.items()
            for found, exact in zip(dense_gap(solver, name), row)
            if exact is not None
        ]
        free = [
            without_collisions(solver, name, freedom, shares)
            for name, freedom in (("argon", 0.0), ("nitrogen", 2.0062))
            for shares in (DIFFUSE, *rng.uniform(0.05, 1, (8, 3)).tolist())
        ]
        flows = [random_flow(solver, ("argon", "air")[seed % 2], seed) for seed in range(40)]
        yield [type(solver).__name__, max(dense), max(free), *np.max(flows, axis=0).tolist()]


def creep_rows(solvers: Sequence[Any]) -> Rows:
    """Against DSMC: the largest error in K, and the velocity's RMS and mean relative errors."""
    for solver, has_rotation in itertools.product(solvers, (False, True)):
        kelvins, shares, iterations = plane.creep_errors(solver, 8, CREEP_DSMC, has_rotation)
        errors = np.abs(kelvins).max(), np.sqrt(np.mean(shares**2)), shares.mean()
        yield [type(solver).__name__, has_rotation, *map(float, errors), iterations]


@experiment("molecules")
def main(out: pathlib.Path, quick: bool) -> None:
    """Verify the molecular gases and the Cercignani-Lampis wall."""
    solvers = SOLVERS[:1] if quick else SOLVERS
    names = ["solver", "run", "load", "temperature (K)", "iterations", "at any Kn"]
    report(out / "sparta", names, sparta_rows(solvers))
    names = ["solver", "dense gap", "no collisions", "energy", "rest", "iterations"]
    report(out / "exact", names, exact_rows(solvers))
    names = ["solver", "rotation", "temperature (K)", "velocity", "its mean", "iterations"]
    report(out / "creep", names, creep_rows(solvers))


if __name__ == "__main__":
    main()
