"""The parts of a steady solve: its residual, the size of its program, and exchanging a part."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.boundary_table import TEMPERATURE, BoundaryTable, Parameter
from bifijax.solvers import wall_law
from bifijax.solvers.steady.anderson import Goal, Progress
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.frame import FramedProblem
from bifijax.solvers.steady.iteration import iterate
from bifijax.velocity.shakhov import ShakhovModel
from experiments.plane import joined
from experiments.reference.steady_tables import ARGON

GAS = bj.Maxwellian(1.0, 0.0, 1.0)
SOLVER = bj.Shakhov(bj.HalfRangeGrid(12), tolerance=1e-11)
SIDE = joined(1, 0.0, 0.5, 1.0)


def channel():
    walls = bj.Wall(1.0, -0.2, 0.6), bj.Wall(1.3, 0.1, 0.9)
    return bj.SteadyProblem(bj.GradedMesh(3), GAS, 0.5, walls, force=0.05)


def corner():
    mesh = bj.Rectangle(SIDE, SIDE, [bj.Block((0.5, 1), (0, 0.5), bj.Wall(1.3, 0.1, 0.7))])
    sides = bj.Wall(1.0), bj.Wall(1.1), bj.Wall(1.0, accommodation=0.0), bj.Wall(1.0, 0.2)
    return bj.SteadyProblem(mesh, GAS, 0.5, sides)


@pytest.mark.parametrize("problem", [channel, corner])
def test_the_residual_vanishes_at_the_solution(problem):
    @eqx.filter_jit
    def residuals(problem):
        equations = Equations(problem, SOLVER)
        guess = equations.problem.first_guess()
        f, progress = iterate(equations, guess, Goal(1e-12, 100, 1e-14), Progress.start())
        states = jnp.stack([1.01 * equations.space.maxwellian(guess), f])
        return jax.lax.map(equations.residual, states), progress

    found, progress = residuals(problem())
    assert progress.is_converged
    for part in found.values, found.conservation_defect:
        first, last = np.abs(part).reshape(2, -1).max(axis=1)
        assert first > 1e-3 and last < 1e-10


@pytest.mark.skipif(
    not hasattr(jax.lax, "unstack"), reason="this JAX takes an equation for each row of a stack"
)
@pytest.mark.parametrize(
    ("case", "solver", "budget"),
    [
        (bj.cases.gauge, bj.Shakhov(), 3000),
        (bj.cases.gauge, bj.Boltzmann(), 5600),
        (bj.cases.cavity, bj.Shakhov(), 5200),
        (bj.cases.cavity, bj.Boltzmann(), 7300),
    ],
)
def test_a_plain_solve_keeps_to_its_budget_of_equations(case, solver, budget, equations_in):
    """Tracing and compiling take their time by the equation, at any depth."""
    (z,) = case().inputs.sample(1, key=jax.random.key(0))
    program = eqx.filter_make_jaxpr(bj.solve)(case().low.problem_fn(z), solver)[0]
    assert equations_in(program) <= budget


EXCESS = Parameter("excess", 0.0, "temperature", least=0.0)


class Glowing(bj.Wall):
    """A wall whose molecules leave hotter than it is, by `excess`."""

    excess: jax.Array
    parameters: ClassVar = *bj.Wall.parameters, EXCESS

    def __init__(self, temperature, excess):
        super().__init__(temperature)
        self.excess = jnp.asarray(excess, float)


@pytest.fixture
def glowing_law(monkeypatch):
    plain = wall_law.WallLaw.__init__

    def with_excess(self, space, table, normals):
        hotter = table.columns | {TEMPERATURE: table[TEMPERATURE] + table[EXCESS]}
        plain(self, space, BoundaryTable(hotter, table.is_open), normals)

    monkeypatch.setattr(wall_law.WallLaw, "__init__", with_excess)


def test_a_new_wall_parameter_needs_only_its_class_and_its_law(glowing_law):
    """Without collisions the flux is n sqrt(8 k^3 T1 T2 / (pi m)) (sqrt(T2) - sqrt(T1))."""
    argon = bj.RealGas(**ARGON, number_density=1e14)
    solver = bj.Shakhov(bj.HalfRangeGrid(24))

    def heat(excess):
        plates = argon.steady(bj.GradedMesh(2), (bj.Wall(300.0), Glowing(320.0, excess)))
        found = bj.solve(plates, solver).to_si()
        return found.walls[0].heat_flux, found.status

    def exact(excess):
        roots = jnp.sqrt(jnp.array([300.0, 320.0 + excess]))
        speed = np.sqrt(8 * 1.380649e-23**3 / (np.pi * ARGON["mass"]))
        return 1e14 * speed * roots.prod() * (roots[1] - roots[0])

    run = jax.jit(lambda excess: jax.jvp(heat, (excess,), (1.0,), has_aux=True))
    np.testing.assert_allclose(run(40.0)[:2], jax.jvp(exact, (40.0,), (1.0,)), rtol=1e-4)
    assert run(-1.0)[2] == bj.Status.BAD_WALL


def test_a_new_wall_parameter_reaches_sides_functions_and_blocks():
    argon = bj.RealGas(**ARGON, number_density=1e21)
    mesh = bj.Rectangle(SIDE, SIDE, [bj.Block((0.5, 1), (0, 0.5), Glowing(300.0, 30.0))])
    sides = (
        Glowing(300.0, 10.0),
        bj.Wall(300.0),
        lambda x, y: Glowing(300.0, 40 * x),
        bj.Wall(300.0),
    )
    elements = Elements(mesh)
    table, owner = FramedProblem(argon.steady(mesh, sides), elements).table, elements.nodes.owner
    kelvins = np.where(
        owner == 2, 40 * elements.nodes.position[0], np.array([10, 0, 0, 0, 30])[owner]
    )
    np.testing.assert_allclose(300 * table[EXCESS] / table[TEMPERATURE], kelvins, atol=1e-9)


class Relaxation(ShakhovModel):
    """The BGK term, with a preconditioner that is told of another Prandtl number."""

    def term(self, f, local):
        return self.frequency(local.gas) * (self.space.values(local) - f)


class BGK(bj.Shakhov):
    def collisions(self, problem, cells):
        return Relaxation(self.space(problem), problem.kernel, 0.8)


def test_the_collision_term_alone_decides_the_answer():
    solvers = BGK(SOLVER.grid, tolerance=1e-11), bj.Shakhov(SOLVER.grid, prandtl=1, tolerance=1e-11)
    found, expected = (bj.solve(channel(), solver).walls for solver in solvers)
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), atol=1e-10)
