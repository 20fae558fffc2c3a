"""What the second release kept of steady runs, whose iteration stopped at its own points."""

import pathlib
import pickle
import shutil

import jax
import numpy as np
import pytest

import bifijax as bj
from bifijax.sampling import structure

FIXTURES = pathlib.Path(__file__).parents[2] / "fixtures"
ZS = np.array([[4e21, 353.0], [9e21, 330.0], [2e21, 380.0], [6e21, 310.0]])


def problem(z):
    argon = bj.RealGas(
        mass=6.63e-26,
        diameter=4.17e-10,
        viscosity_index=0.81,
        reference_temperature=273.0,
        number_density=z[0],
        gap=1e-3,
    )
    return argon.steady(bj.GradedMesh(2), (bj.Wall(293.0, accommodation=0.8), bj.Wall(z[1])))


def whole(solution):
    return solution.to_si()


MODEL = bj.Model(problem, bj.Shakhov(bj.HalfRangeGrid(12), tolerance=1e-5), whole)


def low(z):
    return {"temperature": MODEL(z).moments.temperature, "heat": MODEL(z).walls[0].heat_flux}


def high(z):
    return jax.tree.map(lambda field: field**1.01, low(z))


def test_a_store_resumes(tmp_path):
    store = shutil.copytree(FIXTURES / "store_v2_steady", tmp_path / "store")
    (runs,) = store.glob("runs-*")
    found = bj.sweep(MODEL, ZS[:3], store=store, batch_size=1)
    with np.load(runs) as stored:
        for i, field in enumerate(jax.tree.leaves(found)):
            np.testing.assert_array_equal(field[:2], stored[f"output_{i}"])
    assert len(list(store.glob("runs-*"))) == 2


def test_a_file_that_calls_a_solution_s_last_field_mesh_gives_a_solution():
    described = structure.describe(jax.tree.structure(MODEL(ZS[0])))
    count = described["keys"].index("held_mesh")
    described["keys"][count:], described["children"][count + 1 :] = ["mesh"], []
    assert structure.rebuild(described) == jax.tree.structure(MODEL(ZS[0]))


def test_the_slack_for_a_tolerance_does_not_hide_another_model(tmp_path):
    """A wall that is 1% hotter changes the heat flux by 6%."""
    other = bj.Model(lambda z: problem(z * np.array([1.0, 1.01])), MODEL.solver, whole)
    store = shutil.copytree(FIXTURES / "store_v2_steady", tmp_path / "store")
    with pytest.raises(ValueError, match="another result"):
        bj.sweep(other, ZS[:3], store=store, batch_size=1)
    with pytest.raises(ValueError, match="not the one"):
        bj.load(FIXTURES / "surrogate_v1_steady.npz", low=lambda z: low(z * np.array([1.0, 1.01])))


@pytest.mark.parametrize("row", [0, 1])
def test_an_untraced_model_keeps_a_run_that_stopped_elsewhere(row, tmp_path):
    def model(z):
        return np.asarray(MODEL(z).walls[0].heat_flux)

    outputs = np.array(bj.sweep(model, ZS[:2], store=tmp_path, jit=False))
    outputs[row] *= 1 + 1e-5  # the solver's tolerance
    for path in tmp_path.glob("runs-*"):
        runs = dict(np.load(path))
        np.savez(path, **runs | {"output_0": outputs[(ZS[:2] == runs["z"]).all(axis=1)]})
    with pytest.warns(UserWarning, match="iterates"):
        np.testing.assert_array_equal(bj.sweep(model, ZS[:2], store=tmp_path, jit=False), outputs)


def test_a_surrogate_opens_and_grows():
    old = bj.load(FIXTURES / "surrogate_v1_steady.npz", low=low)
    grown = bj.fit(low, high, ZS, rank=3, start=old, batch_size=1)
    np.testing.assert_array_equal(grown.high_snapshots["heat"][:2], old.high_snapshots["heat"])
    assert grown.rank == 3


def test_pickles_open_and_their_problem_gives_their_solution():
    old = pickle.loads((FIXTURES / "results_v2.pickle").read_bytes())
    found = bj.solve(old["problem"], old["solver"])
    np.testing.assert_allclose(found.solids[0].force, old["solution"].solids[0].force, atol=1e-7)
    np.testing.assert_allclose(found.walls[3].shear, old["solution"].walls[3].shear, atol=1e-7)
    assert old["polynomial"](np.array([0.5, 0.25])) == pytest.approx(0.75)
    kinds = "Sensitivity DerivativeMeasures ActiveSubspace Calibration Statistics SobolIndices"
    kinds += " Exceedance MeanEstimate"
    assert [type(result).__name__ for result in old["results"]] == kinds.split()
