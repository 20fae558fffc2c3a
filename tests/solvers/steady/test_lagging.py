"""Boltzmann's operator is evaluated at only some iterations, and the answer does not show it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.solvers.steady.equations import Equations
from bifijax.velocity.boltzmann import BoltzmannModel
from bifijax.velocity.spectral import linear_part
from bifijax.velocity.spectral.carleman import Detail
from experiments import plane, steady

GRID, MESH = bj.HalfRangeGrid(12), bj.GradedMesh(2)
EVALUATIONS = []


class Counted(BoltzmannModel):
    def term(self, f, local):
        jax.debug.callback(lambda: EVALUATIONS.append(1))
        return super().term(f, local)


class EveryStep(BoltzmannModel):
    def linearised(self, gas):
        return None


def solver_of(kind, tolerance):
    class Solver(bj.Boltzmann):
        def collisions(self, problem, cells):
            return kind(self.space(problem), self.grid, problem.kernel, cells, Detail(12))

    return Solver(GRID, tolerance=tolerance)


LAGGED, PLAIN = solver_of(Counted, 1e-8), solver_of(EveryStep, 1e-11)


@pytest.mark.parametrize(
    ("knudsen", "hot", "speed"),
    [(0.2, 1.2, 0.2), (1e-3, 1.5, 0.3), (5.0, 1.01, 0.01), (0.3, 2.0, 1.0)],
)
def test_the_answer_is_that_of_the_whole_operator_at_every_step(knudsen, hot, speed):
    problem = steady.plates(knudsen, hot, speed, force=None, exponent=1.0, mesh=MESH)
    EVALUATIONS.clear()
    found, expected = bj.solve(problem, LAGGED), bj.solve(problem, PLAIN)
    jax.effects_barrier()
    assert 0 < len(EVALUATIONS) <= found.iterations / 2
    for a, b in zip(*(jax.tree.leaves((s.walls, s.moments)) for s in (found, expected))):
        np.testing.assert_allclose(a, b, rtol=0, atol=2e-7 * max(hot - 1, speed))


@pytest.mark.parametrize("shape", ["at rest", "plane"])
def test_the_linear_part_is_the_operator_s_derivative_at_a_maxwellian(shape, monkeypatch):
    monkeypatch.setattr(linear_part, "_REACH", np.inf)  # so that it leaves no node out
    if shape == "plane":
        problem = plane.cavity(0.2, lid=0.3, mesh=plane.square(1))
    else:
        walls, kernel = (bj.Wall(1.0), bj.Wall(1.5)), bj.VHS(0.1, 0.4)
        problem = bj.SteadyProblem(
            bj.GradedMesh(1), bj.Maxwellian(1.0, 0.0, 1.0), 0.2, walls, kernel
        )

    @jax.jit
    def both(key):
        equations = Equations(problem, bj.Boltzmann(GRID, modes=12))
        gas = equations.problem.first_guess()
        gas = gas._replace(density=2 * gas.density, velocity=gas.velocity + 0.2)
        local, model = equations.space.equilibrium(gas), equations.model
        f = equations.space.values(local)
        noise = jax.random.normal(key, (1, *f.shape[1:]))  # the same at each v_y and v_z
        exact = jax.jvp(lambda f: model.term(f, local), (f,), (f * noise,))[1]
        linear = model.linearised(gas)
        return exact, linear.apply(linear.frozen, f * noise, local)

    exact, rough = both(jax.random.key(0))
    assert jnp.linalg.norm(rough - exact) < 1e-5 * jnp.linalg.norm(exact)
