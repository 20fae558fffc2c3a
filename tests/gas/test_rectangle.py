import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.gas.side_functions import side_flags
from experiments.plane import GAS, joined
from experiments.reference.steady_tables import ARGON

X, Y, WALL = joined(2, 0, 1, 2, 3), joined(1, 0, 0.5, 1, 2), bj.Wall(1.0)
MESH = bj.Rectangle(X, Y, [bj.Block((1, 2), (0.5, 1), WALL)])


def blocks(*spans):
    return bj.Rectangle(X, Y, [bj.Block(x, y, WALL) for x, y in spans])


def problem(boundary, mesh=MESH):
    return bj.SteadyProblem(mesh, GAS, 1.0, boundary)


def test_the_weights_integrate_over_the_gas():
    x, y = np.meshgrid(X.centers, Y.centers, indexing="ij")
    assert np.sum(MESH.weights * x**2 * y) == pytest.approx(9 * 2 - 7 / 3 * 3 / 8)
    assert np.array_equal(MESH.is_gas, MESH.weights > 0)


def test_interpolation_is_exact_and_takes_the_gas_on_a_face():
    def exact(x, y):
        return np.stack([1 + x**2 * y, x - y**2], axis=-1)

    values = exact(*np.meshgrid(X.centers, Y.centers, indexing="ij")) * MESH.is_gas[..., None]
    x, y = np.array([[0.0, 1.0, 2.0, 1.3, 1.3, 2.0, 3.0], [0.2, 0.7, 0.7, 0.5, 1.0, 1.0, 2.0]])
    np.testing.assert_allclose(MESH.interpolate(values, x, y), exact(x, y), atol=1e-12)
    assert MESH.interpolate(values[..., 0], x[:, None], y).shape == (7, 7)
    assert MESH.interpolate(values[..., 0], 1.5, 0.7) == 0
    assert np.isnan(jax.jit(lambda y: MESH.interpolate(values, 1.0, y))(2.5)).all()


def test_a_function_becomes_arrays_and_its_jumps_stay_on_their_side():
    def top(x, y):
        return bj.Wall(jnp.where(x <= 1, 2.0, 1.0), velocity=x)

    made = problem((WALL, WALL, WALL, top))
    gas = made.boundary[3].gas
    assert gas.temperature.tolist() == [2.0] * 8 + [1.0] * 16
    assert gas.velocity[-1] == pytest.approx(3) and not gas.transverse.any()
    other = problem((WALL, WALL, WALL, lambda x, y: bj.Wall(1.0)))
    assert jax.tree.structure(made) == jax.tree.structure(other)
    like_a_gradient = jax.tree.map(jnp.negative, made).boundary[3]
    assert like_a_gradient.gas.temperature[0] == -2 and like_a_gradient.accommodation[0] == -1


@pytest.mark.parametrize(
    ("temperature", "is_missed"),
    [
        (lambda y: jnp.where(abs(y - 1.5) < 0.15, 2.0, 1.0), True),
        (lambda y: jnp.where(y < 0.3, 2.0, 1.0), True),
        (lambda y: jnp.where(y < 0.5, 2.0, 1.0), False),
        (lambda y: 2 + jnp.sin(2 * y), False),
        (lambda y: 1.3, False),
    ],
)
def test_a_function_that_the_elements_miss_is_flagged(temperature, is_missed):
    made = problem((lambda x, y: bj.Wall(temperature(y)), WALL, WALL, WALL))
    ((text, flag),) = side_flags(made.conditions()).items()
    assert "left side" in text and flag == is_missed


def test_an_if_may_use_jax_numpy_inside_jit():
    def temperatures(hot):
        def left(x, y):
            return bj.Wall(hot) if jnp.abs(y - 0.75) < 0.25 else bj.Inflow(GAS)

        return problem((left, WALL, WALL, WALL)).boundary[0].gas.temperature

    assert jax.jit(temperatures)(2.0).tolist() == [1.0] * 4 + [2.0] * 4 + [1.0] * 4


def test_a_default_grid_keeps_its_meaning_in_a_pickle():
    assert pickle.loads(pickle.dumps(bj.Shakhov())).grid == bj.HalfRangeGrid()
    assert bj.HalfRangeGrid().nodes == 32


def argon(sides, mesh=MESH):
    return bj.RealGas(**ARGON, number_density=1e22).steady(mesh, sides)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: blocks(((1, 1.7), (0.5, 1))), r"x = 1.7, which is not on an edge.*GradedMesh\(4"),
        (lambda: blocks(((1, 4), (0.5, 1))), "outside the mesh"),
        (lambda: blocks(((1, 2), (0, 1)), ((1.5, 3), (0.5, 1))), "0 and 1 overlap"),
        (lambda: blocks(((1, 2), (0, 2))), "2 separate pockets"),
        (lambda: blocks(((0, 1), (0.5, 1)), ((1, 2), (0, 0.5))), "separate pockets"),
        (lambda: blocks(((0, 3), (0, 2))), "no gas"),
        (lambda: blocks(((2, 1), (0, 1))), "must increase"),
        (lambda: blocks((1.0, (0, 1))), "must be a pair"),
        (lambda: bj.Block((0, 1), (0, 1), 300.0), "must be a Wall"),
        (lambda: jax.jit(lambda a: blocks(((a, 2), (0, 1))))(1.0), "depend on z"),
        (lambda: bj.Rectangle(bj.Mesh(10), Y), "GradedMesh.*transient"),
        (lambda: bj.Rectangle(X, bj.GradedMesh(degree=3)), "one degree"),
        (lambda: bj.Problem(MESH, GAS, 1.0, 0.1), "Rectangle is for a SteadyProblem"),
        (lambda: problem((WALL, WALL)), "four sides"),
        (lambda: problem((WALL,) * 4, X), "two ends"),
        (lambda: problem(lambda x, y: WALL, X), "for a Rectangle"),
        (lambda: problem((WALL, WALL, bj.Periodic(), bj.Periodic())), "bottom side must be"),
        (
            lambda: problem(lambda x, y: bj.Inflow(GAS) if 1.4 < y < 1.6 else WALL),
            "meets an inflow",
        ),
        (
            lambda: jax.jit(lambda a: problem(lambda x, y: WALL if x < a else bj.Wall(2.0)))(1.0),
            "on z",
        ),
        (lambda: problem(lambda point: WALL), "two arguments"),
        (lambda: problem(lambda x, y: 300.0), "must return a Wall"),
        (lambda: problem(lambda x, y: bj.Wall(2.5 - x)), r"right side fails at \(3, .*temperature"),
        (lambda: bj.SteadyProblem(MESH, GAS, np.ones(18), WALL), "18 x 9 cells"),
        (lambda: bj.solve(problem(WALL), bj.Euler()), "fluid solver"),
        (lambda: argon(bj.Wall(300.0)), "Wall of block 0.*wrong units"),
        (lambda: MESH.interpolate(np.ones((18, 9)), 1.0, 3.0), "y = 3 is outside"),
        (lambda: MESH.interpolate(np.ones((9, 18)), 1.0, 1.0), "first two axes"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(("elements", "nodes"), [(1000, 16), (40, 256)])
def test_a_problem_too_large_for_memory_is_refused(elements, nodes):
    mesh = bj.Rectangle(bj.GradedMesh(elements), bj.GradedMesh(elements))
    with pytest.raises(ValueError, match=f"{elements} x {elements} elements.*GB of memory"):
        bj.solve(problem(WALL, mesh), bj.Boltzmann(bj.HalfRangeGrid(nodes)))


def test_a_function_on_a_side_that_a_block_covers_has_no_points():
    made = problem(lambda x, y: bj.Wall(1 + y), blocks(((0, 1), (0, 2))))
    assert [len(side.is_open) for side in made.boundary] == [0, 12, 16, 16]
    assert not any(side_flags(made.conditions()).values())
