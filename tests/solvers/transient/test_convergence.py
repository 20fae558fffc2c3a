import numpy as np
import pytest

import bifijax as bj
from experiments import verification as check
from experiments.common import worst
from experiments.reference.converged import Z


@pytest.mark.full_size
def test_converged_tables():
    assert max(check.table_errors(32)) < 1.2e-3


@pytest.mark.full_size
def test_converged_tables_at_second_order():
    assert max(check.table_errors(32, reconstruction=bj.WENO(), order=2)) < 2e-4


def test_sixteen_nodes_suffice_in_the_fluid_regime():
    coarse, fine = (bj.cases.double_peak(nodes=n).high(Z) for n in (16, 32))
    assert worst(coarse, fine) < 1e-3


@pytest.mark.full_size
@pytest.mark.parametrize("reconstruction", [bj.Minmod(), bj.WENO()])
def test_sod_at_the_corners_of_the_inputs(reconstruction):
    model = bj.cases.sod(reconstruction=reconstruction).high
    for temperature, kernel in (-1, -1), (-1, 1), (0, 0), (1, -1), (1, 1):
        assert check.sod_errors(model, np.repeat([temperature, kernel], [7, 8])).max() < 3e-2


@pytest.mark.parametrize(
    ("reconstruction", "expected"), [(bj.Minmod(), 2), (bj.WENO(), 3), (bj.Unlimited(), 3)]
)
def test_order_in_space(reconstruction, expected):
    errors = [check.streaming_error(cells, reconstruction) for cells in (50, 100)]
    assert check.order(errors) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("order", [1, 2])
def test_order_in_time(order):
    (changes,) = check.step_changes(order, [1.0], [50, 100, 200], cells=16)
    assert check.order(changes) == pytest.approx(order, rel=0.03)


def test_second_order_holds_in_the_fluid_limit_without_an_initial_layer():
    (changes,) = check.step_changes(2, [1e-8], [50, 100, 200], cells=16, settled=True)
    assert check.order(changes) == pytest.approx(2, rel=0.03)


def test_fluid_limit():
    euler, navier_stokes = check.fluid_gaps([1e-2, 1e-3, 1e-6], nodes=24, cells=50)
    assert euler[0] > 5 * euler[1] > 15 * euler[2]
    assert navier_stokes[0] < euler[0] / 3


def test_entropy_decays():
    excess = check.entropy_excess(np.linspace(0, 1, 6), 32)
    assert np.all(np.diff(excess) < 0)
    assert 0 < excess[-1] < excess[0] / 100


@pytest.mark.filterwarnings("ignore:The velocity nodes are too coarse")  # as they are meant to be
@pytest.mark.long
def test_resolution_check_finds_a_coarse_velocity_grid():
    model = bj.cases.double_peak(1.0, cells=20, nodes=12).high
    found = bj.check_resolution(model, Z)
    true = worst(model(Z), bj.cases.double_peak(1.0, cells=20, nodes=32).high(Z))
    assert max(vars(found.velocity).values()) == pytest.approx(true, rel=0.1)
    assert len(repr(found).splitlines()) == 5  # a title, the headings and three fields
