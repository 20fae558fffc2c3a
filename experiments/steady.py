"""The steady solver against published tables, DSMC and finer solves. The tests run a few."""

import functools
import pathlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import bifijax as bj
from experiments.common import experiment, report
from experiments.reference import steady_tables as tables

MESH, GAS = bj.GradedMesh(), bj.Maxwellian(1.0, 0.0, 1.0)
BGK, SHAKHOV, BOLTZMANN = bj.Shakhov(prandtl=1.0), bj.Shakhov(), bj.Boltzmann()
SMALL = 1e-4  # a drive at which the flow is linear

Error = tuple[float, int]  # and the iterations
Rows = Iterator[list[Any]]


def plates(
    knudsen: float,
    hot: float = 1.0,
    speed: float = 0.0,
    accommodation: float = 1.0,
    force: float | None = 0.0,
    exponent: float = 0.0,
    mesh: bj.GradedMesh = MESH,
) -> bj.SteadyProblem:
    """Walls at temperatures 1 and `hot`, at `speed` each way. One program serves all values.

    Maxwell molecules have the viscosity `knudsen`, and hard spheres the mean free path `knudsen`.
    """
    kernel = bj.VHS(1 / (2 * np.pi) if exponent == 0 else 1 / (4 * np.pi * np.sqrt(2)), exponent)
    u = jnp.asarray(speed)
    walls = bj.Wall(1.0, -u, accommodation), bj.Wall(hot, u, accommodation)
    return bj.SteadyProblem(
        mesh, GAS, knudsen, walls, kernel, 0.0 if force is None else jnp.asarray(force)
    )


def couette_bgk(k: float) -> Error:
    """The relative error of the shear."""
    found: Any = bj.solve(plates(k / np.sqrt(2), speed=SMALL / 2), BGK)
    shear = found.walls[0].shear / (np.sqrt(2) * SMALL)
    return float(shear / tables.COUETTE_BGK[k] - 1), int(found.iterations)


def poiseuille(solver: bj.Shakhov, delta: float) -> Error:
    """The relative error of the flow rate. A force stands for the pressure's gradient."""
    exact = tables.POISEUILLE_BGK if solver.prandtl == 1 else tables.POISEUILLE_SHAKHOV
    found: Any = bj.solve(plates(1 / (np.sqrt(2) * delta), force=SMALL**1.5), solver)
    flow = MESH.weights @ found.moments.velocity[:, 1] * np.sqrt(2) / SMALL**1.5
    return float(flow / exact[delta] - 1), int(found.iterations)


def hard_spheres(knudsen: float) -> tuple[float, float, int]:
    """The shear and the heat flux in Sone's units, and the iterations."""
    found: Any = bj.solve(plates(knudsen, 1 + SMALL, SMALL / 2, force=None, exponent=1), BOLTZMANN)
    wall = found.walls[0]
    shear, heat = wall.shear * np.sqrt(2) / SMALL, wall.heat_flux / np.sqrt(2) / SMALL
    return float(shear), float(heat), int(found.iterations)


def couette_hard_spheres(k: float) -> Error:
    """The relative error of the shear."""
    shear, _, iterations = hard_spheres(2 * k / np.sqrt(np.pi))
    return shear / tables.COUETTE_HARD_SPHERES[k] - 1, iterations


def heat_hard_spheres(knudsen: float) -> Error:
    """The relative error of the heat flux."""
    _, heat, iterations = hard_spheres(knudsen)
    return heat / tables.HEAT_HARD_SPHERES[knudsen] - 1, iterations


def dense_hard_spheres(k: float) -> Error:
    """The larger relative error against Newton's and Fourier's laws, with slip and jump."""
    shear, heat, iterations = hard_spheres(2 * k / np.sqrt(np.pi))
    newton = tables.GAMMA_1 * k / (1 + 2 * tables.SLIP * k)
    fourier = 1.25 * tables.GAMMA_2 * k / (1 + 2 * tables.JUMP * k)
    return max(abs(shear / newton - 1), abs(heat / fourier - 1)), iterations


def argon(solver: Any, density: float, *walls: tuple[float, float]) -> Any:
    """The solution in SI, between walls of these temperatures and speeds."""
    ends: Any = tuple(bj.Wall(temperature, jnp.asarray(speed)) for temperature, speed in walls)
    gas = bj.RealGas(**tables.ARGON, number_density=density)
    return bj.solve(gas.steady(MESH, ends), solver).to_si()


def couette_dsmc(solver: Any, density: float) -> Error:
    """The largest error, in K, of a cell's mean temperature."""
    found, cells = (
        argon(solver, density, (273.0, -250.0), (273.0, 250.0)),
        tables.COUETTE_DSMC[density],
    )
    x = (np.array(list(cells))[:, None] + (np.arange(40) + 0.5) / 40) / 50
    means = MESH.interpolate(found.moments.temperature, x).mean(axis=1)
    return float(np.abs(means - np.array(list(cells.values()))).max()), int(found.iterations)


def sparta(solver: Any, name: str, walls: Any) -> Error:
    """The relative error of one figure at the left wall."""
    found = argon(solver, tables.SPARTA_DENSITY, *walls)
    wall = found.walls[0]
    energy = wall.heat_flux + walls[0][1] * wall.shear
    figure = {"shear": wall.shear, "pressure": wall.pressure, "energy flux": energy}[name]
    return float(figure / tables.SPARTA[walls][name] - 1), int(found.iterations)


def published() -> Rows:
    """The check, its largest error, and its most iterations."""
    partial = functools.partial
    checks: list[tuple[str, Callable[[Any], Error], Any]] = [
        ("BGK Couette shear", couette_bgk, tables.COUETTE_BGK),
        ("BGK Poiseuille flow", partial(poiseuille, BGK), tables.POISEUILLE_BGK),
        ("Shakhov Poiseuille flow", partial(poiseuille, SHAKHOV), tables.POISEUILLE_SHAKHOV),
        ("hard-sphere shear", couette_hard_spheres, tables.COUETTE_HARD_SPHERES),
        ("hard-sphere heat flux", heat_hard_spheres, tables.HEAT_HARD_SPHERES),
        ("hard spheres, dense", dense_hard_spheres, [1e-4, 1e-2]),
    ]
    for solver in SHAKHOV, BOLTZMANN:
        model = type(solver).__name__
        for density in tables.COUETTE_DSMC:
            checks += [
                (f"{model}, DSMC at {density:.1e} (K)", partial(couette_dsmc, solver), [density])
            ]
        for name in "shear", "pressure", "energy flux":
            given = [walls for walls, figures in tables.SPARTA.items() if name in figures]
            checks += [(f"{model}, SPARTA {name}", partial(sparta, solver, name), given)]
    for name, check, points in checks:
        errors, iterations = zip(*map(check, points))
        yield [name, float(np.abs(errors).max()), max(iterations)]


HARD_CASES: dict[str, dict[str, Any]] = {
    "Mach 1 each way": {"speed": np.sqrt(5 / 3)},
    "tenfold temperature": {"hot": 10.0},
    "accommodation 0.1": {"hot": 1.2, "speed": 0.3, "accommodation": 0.1},
    "all three": {"hot": 10.0, "speed": np.sqrt(5 / 3), "accommodation": 0.1},
}


def refinement(solver: Any, finer: Any, mesh: bj.GradedMesh, **case: Any) -> list[float]:
    """The largest relative change of a wall's flux and of a profile, and the iterations."""
    found: Any = bj.solve(plates(**case), solver)
    fine: Any = bj.solve(plates(**case, mesh=mesh), finer)
    fluxes, exact = (np.array(jax.tree.leaves(s.walls)) for s in (found, fine))
    is_driven = np.abs(exact) > 1e-9
    profiles = [
        getattr(found.moments, name) / mesh.interpolate(getattr(fine.moments, name), MESH.centers)
        for name in ("density", "temperature")
    ]
    changes = fluxes[is_driven] / exact[is_driven], np.array(profiles)
    return [*(float(np.abs(ratio - 1).max()) for ratio in changes), int(found.iterations)]


def hard_cases(quick: bool) -> Rows:
    """The defaults against much finer solves, at the worst Knudsen number from 1e-4 to 1e3."""
    finest = bj.Shakhov(bj.HalfRangeGrid(96)), bj.GradedMesh(32)
    runs: list[tuple] = [(SHAKHOV, *finest, np.geomspace(1e-4, 1e3, 15))]
    if not quick:
        finer = bj.Boltzmann(bj.HalfRangeGrid(56), tolerance=1e-5), bj.GradedMesh(12)
        runs += [(BOLTZMANN, *finer, [1e-4, 1e-2, 0.3, 3, 1e3])]
    for solver, *fine, knudsens in runs:
        for name, case in HARD_CASES.items():
            rows = [
                refinement(solver, *fine, knudsen=k, force=None, exponent=1, **case)
                for k in knudsens
            ]
            yield [type(solver).__name__, name, *np.max(rows, axis=0).tolist()]


def gauge(quick: bool) -> Rows:
    """The mean relative error of the gauge's heat flux, with 10 Boltzmann runs."""
    case, keys = bj.cases.gauge(), jax.random.split(jax.random.key(0))
    candidates = case.inputs.sample(500, key=keys[0])
    fresh = case.inputs.sample(8 if quick else 50, key=keys[1])

    def alone(model: bj.Model) -> Callable[[jax.Array], dict]:
        return lambda z: {"heat_flux": model(z)["heat_flux"]}

    whole = case.low, case.high
    for name, method, (low, high) in (
        ("corrected", "corrected", whole),
        ("informed", "informed", whole),
        ("informed, without the profiles", "informed", map(alone, whole)),
    ):
        with warnings.catch_warnings():
            if method == "corrected":  # whose estimate is above Shakhov's error, as the table shows
                warnings.filterwarnings("ignore", "The surrogate seems no better")
            found = bj.validate(bj.fit(low, high, candidates, 10, method), high, fresh)
        errors, size = (
            (found.error, found.estimate, found.low_error),
            found.high_outputs["heat_flux"],
        )
        yield [name, *(float(error["heat_flux"] / np.mean(size)) for error in errors)]


@experiment("steady")
def main(out: pathlib.Path, quick: bool) -> None:
    """Verify the steady solver."""
    report(out / "published", ["check", "error", "iterations"], published())
    report(out / "gauge", ["model", "error", "estimate", "Shakhov alone"], gauge(quick))
    names = ["solver", "case", "fluxes", "profiles", "iterations"]
    report(out / "hard_cases", names, hard_cases(quick))


if __name__ == "__main__":
    main()
