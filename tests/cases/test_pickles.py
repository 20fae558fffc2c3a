import pathlib
import pickle

import numpy as np

import bifijax as bj

FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


def test_pickles_of_the_first_release_open_and_run():
    old = pickle.loads((FIXTURES / "cases_v1.pickle").read_bytes())
    sod, couette, _ = old["cases"]
    np.testing.assert_allclose(sod.low(old["z"]).density, old["density"], rtol=1e-12)
    today = bj.cases.couette(cells=4, nodes=8)
    assert couette.problem == today.problem
    assert (couette.high.solver, couette.low.solver) == (today.high.solver, today.low.solver)
    assert couette.matched(bj.Shakhov).solver == today.low.solver
    assert old["gas"].gap == 1e-3
    assert isinstance(old["error"], bj.SweepError)
    assert old["status"] is bj.Status.BAD_WALL
