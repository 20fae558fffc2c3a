"""Where the steady defaults stop serving, and what float32 costs."""

import pathlib
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import bifijax as bj
from experiments.common import experiment, report, worst
from experiments.reference.steady_tables import ARGON

Rows = Iterator[list[Any]]
_GAS, _SPHERES = (1.0, 0.0, 1.0), (0.1, 1.0)  # a Maxwellian's arguments, and a kernel's
_RATIOS = (5, 7, 10, 15, 20, 30, 50, 70, 100)


def temperature_ratios() -> Rows:
    """The largest ratio of two walls' temperatures that the default grid accepts, near Kn = 0.2."""
    line, square = bj.GradedMesh(), bj.Rectangle(bj.GradedMesh(4), bj.GradedMesh(4))
    for name, mesh, sides in ("plates", line, 2), ("a square", square, 4):
        for solver in bj.Shakhov(), bj.Boltzmann():
            held = np.nan
            for ratio in _RATIOS:
                walls = (*[bj.Wall(ratio**-0.5)] * (sides - 1), bj.Wall(ratio**0.5))
                problem = bj.SteadyProblem(
                    mesh, bj.Maxwellian(*_GAS), 0.2, walls, bj.VHS(*_SPHERES)
                )
                if bj.solve(problem, solver, throw=False).status != bj.Status.OK:
                    break
                held = ratio
            yield [name, type(solver).__name__, held]


def single_precision() -> Rows:
    """The error of float32 against float64: in a transient run, and in a gauge's heat flux."""
    z, mixed = np.linspace(-0.7, 0.7, 15), bj.cases.mixed_regime().high
    yield ["mixed regime, L2 error", worst(*_both(mixed, z))]
    gauge = bj.Model(_plates, bj.Shakhov(), _heat_flux)
    for pressure, difference in (16.0, 60.0), (1e5, 60.0), (1e5, 1.0):
        # One run's round-off is a matter of luck.
        with warnings.catch_warnings(record=True, action="always") as caught:
            pressures = pressure * np.linspace(0.8, 1.2, 21)
            runs = [_both(gauge, np.array([p, difference])) for p in pressures]
        errors = [abs(single / double - 1) for single, double in runs]
        for name, summary in ("median", np.median), ("largest", np.max):
            yield [f"heat flux at {pressure:g} Pa and {difference:g} K, {name}", summary(errors)]
        yield ["the share of those that warn", len(caught) / len(runs)]


def _plates(z: jax.Array) -> bj.SteadyProblem:
    """Argon across a millimetre, at the pressure z[0] and the temperature difference z[1]."""
    argon = bj.RealGas(**ARGON, number_density=z[0] / (1.380649e-23 * 293))
    return argon.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(293.0 + z[1])))


def _heat_flux(solution: Any) -> jax.Array:
    return solution.to_si().walls[0].heat_flux


def _both(model: bj.Model, z: np.ndarray) -> list[Any]:
    """The output in float32 and in float64."""
    outputs = []
    for is_double in False, True:
        with jax.enable_x64(is_double):
            outputs.append(jax.tree.map(lambda x: np.asarray(x, float)[()], model(jnp.asarray(z))))
    return outputs


@experiment("limits")
def main(out: pathlib.Path, quick: bool) -> None:
    """Measure the limits that the manual states."""
    report(out / "float32", ["what", "error"], single_precision())
    if not quick:
        report(out / "temperatures", ["mesh", "solver", "ratio held"], temperature_ratios())


if __name__ == "__main__":
    main()
