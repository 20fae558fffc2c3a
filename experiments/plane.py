"""Steady flow in two dimensions, against published and exact answers. The tests run a few."""

import dataclasses
import itertools
import pathlib
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import bifijax as bj
from experiments.common import experiment, report
from experiments.reference import plane_tables as tables

GAS, SQUARE = bj.Maxwellian(1.0, 0.0, 1.0), bj.Rectangle(bj.GradedMesh(), bj.GradedMesh())
BGK, SHAKHOV, BOLTZMANN = bj.Shakhov(prandtl=1.0), bj.Shakhov(), bj.Boltzmann()
SLOW = 1e-3

Rows = Iterator[list[Any]]


def square(elements: int) -> bj.Rectangle:
    """The unit square."""
    return bj.Rectangle(bj.GradedMesh(elements), bj.GradedMesh(elements))


def cavity(
    viscosity: float,
    lid: float = 0.0,
    top: float = 1.0,
    sides: float = 1.0,
    index: float = 1.0,
    accommodation: Any = (1.0, 1.0),
    mesh: bj.Rectangle = SQUARE,
) -> bj.SteadyProblem:
    """A square whose bottom is at temperature one. One program serves all values.

    The top is at `top` and slides at `lid`. The upright walls go linearly from one to `sides`. The
    viscosity is `viscosity * T^index`, and `accommodation` is for the upright and the level walls.
    """
    gas = dataclasses.replace(bj.RealGas(**tables.LID_GAS), viscosity_index=index)
    knudsen = viscosity * gas.knudsen * gas.pressure * gas.time / gas.viscosity
    kernel = bj.VHS(gas.kernel.strength, jnp.asarray(gas.kernel.exponent))

    def side(x: jax.Array, y: jax.Array) -> bj.Wall:
        return bj.Wall(1 + (sides - 1) * y, accommodation=accommodation[0])

    level = (bj.Wall(t, jnp.asarray(u), accommodation[1]) for t, u in ((1.0, 0.0), (top, lid)))
    return bj.SteadyProblem(mesh, GAS, knudsen, (side, side, *level), kernel)


def slow_lid(delta: float, solver: Any = BGK, mesh: bj.Rectangle = SQUARE) -> list[Any]:
    """The drag, the flow rate and the iterations."""
    found: Any = bj.solve(cavity(1 / (np.sqrt(2) * delta), SLOW, mesh=mesh), solver)
    y = np.linspace(0, 1, 1001)
    flow = np.trapezoid(np.abs(mesh.interpolate(found.moments.velocity[..., 0], 0.5, y)), y)
    drag = -np.sqrt(2) * mesh.x.weights @ found.walls[3].shear
    return [float(drag / SLOW), float(flow / SLOW), int(found.iterations)]


def lid_dsmc(solver: Any, mesh: bj.Rectangle = SQUARE) -> tuple[float, int]:
    """The largest error of a velocity on the centre lines, over the lid's speed."""
    wall, gas = bj.Wall(300.0), bj.RealGas(**tables.LID_GAS)
    found: Any = bj.solve(gas.steady(mesh, (wall, wall, wall, bj.Wall(300.0, 100.0))), solver)
    velocity, (s, *exact) = found.to_si().moments.velocity / 100, np.transpose(tables.LID_DSMC)
    lines = mesh.interpolate(velocity[..., 0], 0.5, s), mesh.interpolate(velocity[..., 1], s, 0.5)
    return float(np.abs(np.subtract(lines, exact)).max()), int(found.iterations)


def thermal_cavity(kn: float, solver: Any = SHAKHOV, mesh: bj.Rectangle = SQUARE) -> tuple:
    """The relative error of the mean heat flux from the bottom."""
    problem = cavity(np.sqrt(2 / np.pi) * kn, top=0.1, sides=0.1, index=0.5, mesh=mesh)
    found: Any = bj.solve(problem, solver)
    heat = -mesh.x.weights @ found.walls[2].heat_flux / np.sqrt(2)
    return float(heat / tables.THERMAL_CAVITY[kn] - 1), int(found.iterations)


def creep_channel(solver: Any, elements: int = 8) -> tuple[float, float, int]:
    """The largest errors along the channel: in K, and relative in the velocity."""
    kelvins, shares, iterations = creep_errors(solver, elements, tables.CREEP_CHANNEL)
    return float(np.abs(kelvins).max()), float(np.abs(shares).max()), iterations


def creep_errors(solver: Any, elements: int, table: Any, has_rotation: bool = False) -> tuple:
    """Those errors at each point of a table, for monatomic nitrogen or for the named gas."""

    def wall(x: jax.Array, y: jax.Array) -> bj.Wall:
        return bj.Wall(600 - 60 * (x - 2))

    def reservoir(x: jax.Array, y: jax.Array) -> bj.Inflow:
        temperature = jnp.where(x < 4.5, 600.0, 300.0)
        density = tables.CREEP_GAS["number_density"] * (300 / temperature)
        return bj.Inflow(bj.Maxwellian(density, 0.0, temperature))

    mesh = bj.Rectangle(
        joined(elements, 0, 2, 7, 9),
        joined(elements, 0, 0.5, 2),
        [bj.Block((2, 7), (0.5, 2), wall)],
    )
    sides = reservoir, reservoir, bj.Wall(450.0, accommodation=0.0), reservoir
    with warnings.catch_warnings(action="ignore"):  # that nitrogen rotates, and at 600 K vibrates
        named = bj.RealGas.named("nitrogen", 27420.0, 300.0, 1e-6)
        problem = (named if has_rotation else bj.RealGas(**tables.CREEP_GAS)).steady(mesh, sides)
    found: Any = bj.solve(problem, solver).to_si()
    (x, velocity, temperature), gas = np.transpose(table), found.moments
    kelvins = mesh.interpolate(gas.temperature, x, 0.0) - temperature
    shares = mesh.interpolate(gas.velocity[..., 0], x, 0.0) / velocity - 1
    return np.asarray(kelvins), np.asarray(shares), int(found.iterations)


def joined(elements: int, *ends: float) -> bj.GradedMesh:
    """A graded mesh between each two of `ends`."""
    first, *rest = (bj.GradedMesh(elements, a, b) for a, b in itertools.pairwise(ends))
    return sum(rest, first)


def block_in_stream(
    knudsen: Any, stream: Any, hot: Any, accommodation: Any = 1.0, elements: int = 2
) -> bj.SteadyProblem:
    """A block of 1 x 0.5 in an open rectangle of 3 x 2."""
    block = bj.Block((1, 2), (0.5, 1), bj.Wall(hot, accommodation=accommodation))
    mesh = bj.Rectangle(joined(elements, 0, 1, 2, 3), joined(elements, 0, 0.5, 1, 2), [block])
    return bj.SteadyProblem(
        mesh, GAS, knudsen, bj.Inflow(bj.Maxwellian(1, stream[0], 1, stream[1]))
    )


def free_block(solver: Any, stream: Any, hot: float, elements: int = 2) -> tuple[float, int]:
    """The largest relative error of the two forces and the heat."""
    found: Any = bj.solve(block_in_stream(np.inf, stream, hot, elements=elements), solver)
    loads = np.append(found.solids[0].force, found.solids[0].heat)
    error = np.abs(loads / tables.free_block(stream, hot, (1, 0.5)) - 1).max()
    return float(error), int(found.iterations)


def rays(nodes: int, mesh: bj.Rectangle = SQUARE) -> list[float]:
    """Errors without collisions: the RMS and the most of the temperature's, over the walls'
    difference, and the largest speed of a gas that should be at rest, over sqrt(k T / m).
    """
    solver = bj.Shakhov(bj.HalfRangeGrid(nodes))
    gas = bj.solve(cavity(np.inf, top=2.0, mesh=mesh), solver).moments
    x, y = np.meshgrid(mesh.x.centers, mesh.y.centers, indexing="ij")
    error = np.abs(gas.temperature - tables.free_cavity_temperature(x, y, 2.0))
    speed = np.linalg.norm(gas.velocity, axis=-1)
    return [float(np.sqrt(np.sum(mesh.weights * error**2))), float(error.max()), float(speed.max())]


def cavity_rows(quick: bool) -> Rows:
    """The drag and the flow rate: of the separate program, by default, and on a finer mesh."""
    fine = square(10 if quick else 20)
    for delta, theirs in (tables.COARSE_CAVITY | tables.FINER_CAVITY).items():
        figures = *theirs, *slow_lid(delta)[:2], *slow_lid(delta, mesh=fine)[:2]
        yield [delta, *(f"{figure:.4f}" for figure in figures)]


def published(quick: bool) -> Rows:
    """The check, its largest error, and its most iterations."""
    for solver in (SHAKHOV,) if quick else (SHAKHOV, BOLTZMANN):
        name = type(solver).__name__
        yield [f"{name}, lid against DSMC", *lid_dsmc(solver)]
        for kn in tables.THERMAL_CAVITY:
            yield [f"{name}, thermal cavity at Kn = {kn:g}", *thermal_cavity(kn, solver)]
        kelvins, share, iterations = creep_channel(solver)
        yield [f"{name}, creep channel (K)", kelvins, iterations]
        yield [f"{name}, creep channel (velocity)", share, iterations]
        yield [f"{name}, block without collisions", *free_block(solver, (0.1, 0.05), 2.0)]
        problems = (cavity(np.sqrt(2 / np.pi) * kn, 0.4) for kn in (0.01, 0.1, 1, 10))
        most = max(int(bj.solve(problem, solver).iterations) for problem in problems)  # type: ignore[arg-type]
        yield [f"{name}, lid at Kn = 0.01 to 10", "", most]


def ray_rows(quick: bool) -> Rows:
    """Nodes, elements a side, and the errors of `rays`."""
    for nodes, elements in [(16, 8), (32, 8)] + [(64, 8), (16, 16), (48, 16)] * (not quick):
        yield [nodes, elements, *rays(nodes, square(elements))]


def surrogate_rows(quick: bool) -> Rows:
    """The mean errors on `cases.cavity()`, in N/m and K, of what 10 Boltzmann runs can give."""
    case, keys = bj.cases.cavity(), jax.random.split(jax.random.key(0))
    candidates = case.inputs.sample(40 if quick else 200, key=keys[0])
    fresh = case.inputs.sample(4 if quick else 20, key=keys[1])
    surrogate = bj.fit(case.low, case.high, candidates, 10, "corrected")
    found = bj.validate(surrogate, case.high, fresh)
    names = "drag", "temperature"
    yield ["Shakhov alone", *(float(found.low_error[name]) for name in names)]
    for squares in False, True:
        errors = []
        for name in names:
            runs, exact = (
                np.reshape(o[name], (len(o[name]), -1))
                for o in (surrogate.high_snapshots, found.high_outputs)
            )
            known, new = (_terms(zs, candidates, squares) for zs in (surrogate.points, fresh))
            error = new @ np.linalg.lstsq(known, runs)[0] - exact
            errors.append(float(np.sqrt(np.mean(error**2, axis=1)).mean()))
        yield ["a polynomial of " + ("9 terms, with squares" if squares else "degree one"), *errors]
    yield ["corrected surrogate", *(float(found.error[name]) for name in names)]


def _terms(zs: Any, candidates: Any, squares: bool) -> np.ndarray:
    """One, each input, and perhaps its square. A whole quadratic has more terms than runs."""
    scaled = np.asarray((zs - candidates.mean(axis=0)) / candidates.std(axis=0))
    return np.hstack([np.ones((len(zs), 1)), scaled, *[scaled**2] * squares])


@experiment("plane")
def main(out: pathlib.Path, quick: bool) -> None:
    """Verify the steady solver in two dimensions."""
    names = [f"{name} ({how})" for how in ("separate", "default", "fine") for name in ("D", "G")]
    report(out / "cavity", ["delta", *names], cavity_rows(quick))
    report(out / "published", ["check", "error", "iterations"], published(quick))
    report(out / "rays", ["nodes", "elements", "RMS", "largest", "speed"], ray_rows(quick))
    report(out / "surrogate", ["model", "drag (N/m)", "temperature (K)"], surrogate_rows(quick))


if __name__ == "__main__":
    main()
