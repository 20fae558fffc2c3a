"""The search alone. A formula stands in for the solver, so the true error of any grid is known."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax._shared.trees import Layout
from bifijax.accuracy.settings import Setting
from bifijax.accuracy.trials import Trial, Trials

ZS = np.zeros((1, 1))
GAS, WALLS = bj.Maxwellian(1.0, 0.0, 1.0), (bj.Wall(1.0), bj.Wall(1.2))
IN_TIME = bj.Model(
    lambda z: bj.Problem(bj.Mesh(10), GAS, 1.0, 0.1), bj.Boltzmann(bj.VelocityGrid(16, 8.0), 2e-3)
)
STEADY = bj.Model(lambda z: bj.SteadyProblem(bj.GradedMesh(2), GAS, 1.0, WALLS), bj.Boltzmann())


def smooth(setting, speed=1.0):
    """The tail that the box cuts off, and the waves that the nodes and the modes miss."""
    width = setting.width / speed
    counts = setting.nodes, 1.4 * (setting.modes or setting.nodes)
    waves = sum(np.exp(-0.8 * (count / width) ** 2) for count in counts)
    return np.exp(-(width**2) / 4) + waves + 1e-5 * setting.compress


def at_a_wall(setting):
    return smooth(setting) + 0.01 * (setting.width / setting.nodes) ** 2


def setting_of(model):
    solver = model.solver
    width = getattr(solver.grid, "half_width", None)
    return Setting(solver.grid.nodes, width, solver.modes, solver.compress)


@pytest.fixture
def pretend(monkeypatch):
    """Give the output as 1 + error(setting) + what the step adds. Return the runs made."""

    def install(error, status=lambda s: bj.Status.OK, warns=lambda s: False, of_step=None):
        runs = []

        def run(self, setting, step):
            self._checked(Layout.of(jnp.zeros(())))
            runs.append(setting)
            solver = self.settings.solver(setting, step)
            if step:
                solver.largest_step(bj.Mesh(10))  # which raises if it is unstable
            value = 1 + error(setting) + (of_step(setting, step) if of_step else step or 0)
            return Trial(np.array([[value]]), status(setting), frozenset(["grid"] * warns(setting)))

        monkeypatch.setattr(Trials, "_run", run)
        return runs

    return install


@pytest.mark.parametrize("seed", range(12))
def test_the_choice_is_within_the_tolerance_and_near_the_cheapest(pretend, seed):
    random = np.random.default_rng(seed)
    speed, tolerance = random.uniform(0.6, 1.6), 10 ** random.uniform(-6, -2)
    runs = pretend(lambda setting: smooth(setting, speed))
    chosen = bj.resolve(IN_TIME, ZS, tolerance, progress=False)
    assert smooth(setting_of(chosen), speed) <= tolerance
    grids = (Setting(n, w) for n in range(8, 100, 4) for w in np.linspace(3, 14, 56))
    fewest = next(grid.nodes for grid in grids if smooth(grid, speed) <= tolerance)
    assert chosen.solver.grid.nodes <= fewest + 4
    assert chosen.solver.dt == 2e-3
    assert len(runs) <= 25


@pytest.mark.parametrize("tolerance", [3e-3, 1e-3, 4e-4])
def test_slow_convergence_is_not_mistaken_for_none(pretend, tolerance):
    pretend(at_a_wall)
    chosen = setting_of(bj.resolve(IN_TIME, ZS, tolerance, progress=False))
    assert at_a_wall(chosen) <= tolerance


def test_out_of_reach_says_so_and_gives_the_best(pretend):
    pretend(at_a_wall)
    with pytest.warns(UserWarning, match="out of reach.*At 54 nodes, output still moves"):
        chosen = bj.resolve(IN_TIME, ZS, 1e-5, max_nodes=54, progress=False)
    assert chosen.solver.grid.nodes == 54


def test_a_default_step_is_held_and_limits_the_box(pretend):
    model = dataclasses.replace(IN_TIME, solver=bj.Boltzmann(bj.VelocityGrid(16, 8.0)))
    pretend(smooth)
    chosen = bj.resolve(model, ZS, 1e-4, progress=False)
    assert chosen.solver.dt == pytest.approx(0.9 * 0.7 * 0.1 / 8.0)
    assert smooth(setting_of(chosen)) <= 1e-4
    pretend(lambda setting: smooth(setting, 2.0))
    with pytest.warns(UserWarning, match="needs a half-width near .* the step allows 8.89"):
        bj.resolve(model, ZS, 1e-4, progress=False)


def test_an_error_of_the_step_that_grows_with_the_box_does_not_widen_it(pretend):
    pretend(smooth, of_step=lambda setting, step: 0.05 * step * setting.width)
    assert bj.resolve(IN_TIME, ZS, 1e-4, progress=False).solver.grid.half_width <= 8.0


def test_a_box_that_is_far_too_wide_is_narrowed(pretend):
    pretend(lambda setting: smooth(setting, 0.35))
    assert bj.resolve(IN_TIME, ZS, 1e-2, progress=False).solver.grid.half_width < 2.5


def test_grids_that_fail_or_warn_are_passed_over(pretend, capsys):
    def status(setting):
        return bj.Status.BROKE_DOWN if setting.nodes < 20 else bj.Status.OK

    pretend(smooth, status, warns=lambda setting: setting.width < 6)
    grid = bj.resolve(IN_TIME, ZS, 0.1).solver.grid
    assert grid.nodes == 20
    assert 6 <= grid.half_width < 6.5
    shown = capsys.readouterr().out
    assert "fails: BROKE_DOWN" in shown
    assert "would warn" in shown
    assert f"VelocityGrid(nodes=20, half_width={grid.half_width})" in shown.splitlines()[-1]


def test_a_failure_that_nodes_cannot_cure_is_raised_at_once(pretend):
    runs = pretend(smooth, lambda setting: bj.Status.BAD_TEMPERATURE)
    with pytest.raises(bj.RunError, match="temperature is not positive"):
        bj.resolve(IN_TIME, ZS, 1e-3, progress=False)
    assert len(runs) == 1


def test_a_steady_model_gives_up_modes_and_nodes(pretend):
    def error(setting):
        return 20 / setting.nodes**3 + np.exp(-setting.modes / 2)

    pretend(error)
    chosen = setting_of(bj.resolve(STEADY, ZS, relative_tolerance=2e-3, progress=False))
    assert error(chosen) <= 2e-3
    assert chosen.modes == 16
    assert chosen.nodes <= 26


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (IN_TIME, {}, "Give a tolerance"),
        (IN_TIME, {"tolerance": -1.0}, "tolerance"),
        (IN_TIME, {"tolerance": 1e-17}, "round-off"),
        (IN_TIME, {"tolerance": {"drag": 1.0}}, "names drag"),
        (IN_TIME, {"tolerance": 1e-3, "max_nodes": 8}, "max_nodes"),
        (dataclasses.replace(IN_TIME, solver=bj.Euler()), {"tolerance": 1e-3}, "is Euler"),
        (np.sin, {"tolerance": 1e-3}, "Model"),
    ],
)
def test_bad_arguments(pretend, model, arguments, message):
    pretend(smooth)
    with pytest.raises(ValueError, match=message):
        bj.resolve(model, ZS, **arguments)
