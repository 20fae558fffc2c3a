import dataclasses
import json
import pathlib

import jax
import numpy as np
import pytest

import bifijax as bj

FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


def test_a_built_in_case_loads_by_itself(small_surrogate, tmp_path):
    bj.save(tmp_path / "s.npz", small_surrogate)
    loaded, z = bj.load(tmp_path / "s.npz"), np.linspace(-1, 1, 15)
    np.testing.assert_array_equal(loaded(z).temperature, small_surrogate(z).temperature)
    assert loaded.novelty(z) == small_surrogate.novelty(z)
    assert [path.name for path in tmp_path.iterdir()] == ["s.npz"]


def test_a_users_cheap_model_is_needed_and_checked(toy, tmp_path):
    low, high, candidates = toy
    surrogate, path = bj.fit(*toy, 6, "corrected", weights="balanced"), tmp_path / "s.npz"
    bj.save(path, surrogate)
    jax.tree.map(
        np.testing.assert_array_equal, bj.load(path, low)(candidates[0]), surrogate(candidates[0])
    )
    with pytest.raises(ValueError, match="low="):
        bj.load(path)
    with pytest.raises(ValueError, match="not the one"):
        bj.load(path, high)


def test_version_1_opens():
    surrogate = bj.load(FIXTURES / "surrogate_v1.npz")
    with np.load(FIXTURES / "surrogate_v1.npz") as stored:
        np.testing.assert_allclose(surrogate(stored["points"][1]).density, stored["high"][1, :8])
    assert (surrogate.rank, surrogate.method) == (3, "corrected")


def test_truncated_foreign_and_newer_files(tmp_path):
    path, data = tmp_path / "s.npz", (FIXTURES / "surrogate_v1.npz").read_bytes()
    for end in 0, 10, len(data) // 2, len(data) - 5:
        path.write_bytes(data[:end])
        with pytest.raises(ValueError, match="truncated"):
            bj.load(path)
    newer = json.dumps({"format": "bifijax surrogate", "version": 99})
    for arrays, cause in [
        ({"x": np.ones(3)}, "not a bifijax surrogate"),
        ({"metadata": np.array([{}])}, "plain arrays"),
        ({"metadata": newer}, "newer release"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match=cause):
            bj.load(path)


def test_a_whole_solution_from_version_1_opens_without_the_later_fields(tmp_path):
    case, zs = bj.cases.sod(cells=8, nodes=12), np.linspace(-1, 1, 60).reshape(4, 15)
    solver = case.matched(bj.Shakhov).solver
    whole = bj.Model(case.problem, solver, lambda solution: solution)
    older = bj.Model(case.problem, solver, lambda s: dataclasses.replace(s, walls=None))
    bj.save(tmp_path / "s.npz", bj.fit(older, older, zs, 2, store=tmp_path / "runs"))
    for path in [tmp_path / "s.npz", *tmp_path.glob("runs/*.npz")]:
        arrays = dict(np.load(path))
        metadata = json.loads(str(arrays["metadata"]))
        for part in [metadata[name] for name in ("low", "high") if name in metadata] or [metadata]:
            del part["structure"]["keys"][7:], part["structure"]["children"][7:]
        np.savez(path, **arrays | {"metadata": json.dumps(metadata)})
    loaded = bj.load(tmp_path / "s.npz", whole)
    z = loaded.points[0]
    np.testing.assert_allclose(loaded(z).heat_flux, whole(z).heat_flux, atol=1e-12)
    (tmp_path / "runs" / "model.json").unlink()
    with pytest.warns(UserWarning, match="taken to be"):
        assert bj.sweep(whole, zs, store=tmp_path / "runs").heat_flux.shape == (4, 8, 2)


def toy_surrogate(rank):
    return bj.Surrogate.from_snapshots(None, np.eye(3)[:rank], 2 * np.eye(3)[:rank])


def test_save_writes_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "target.npz", tmp_path / "latest.npz"
    bj.save(target, toy_surrogate(2))
    target.chmod(0o600)
    link.symlink_to(target)
    bj.save(link, toy_surrogate(3))
    assert link.is_symlink()
    assert bj.load(target).rank == 3
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_polynomial_is_saved_whole_and_version_1_opens(tmp_path):
    """The fixture is that of {"flux": a^2 b, "profile": (log a, b)}."""
    loaded = bj.load(FIXTURES / "polynomial_v1.npz")
    bj.save(tmp_path / "p.npz", loaded)
    for polynomial in loaded, bj.load(tmp_path / "p.npz"):
        found = polynomial(np.array([1.2, 0.5]))
        np.testing.assert_allclose(
            [found["flux"], *found["profile"]], [0.72, np.log(1.2), 0.5], 1e-5
        )
        assert polynomial.mean["flux"] == pytest.approx(np.exp(0.08) / 2, rel=1e-5)
        assert (polynomial.names, polynomial.runs) == (("a", "b"), 64)
    arrays = dict(np.load(tmp_path / "p.npz"))
    for damage in {"terms": arrays["terms"] + 99}, {"coefficients": arrays["coefficients"][1:]}:
        np.savez(tmp_path / "p.npz", **arrays | damage)
        with pytest.raises(ValueError, match="damaged"):
            bj.load(tmp_path / "p.npz")


@pytest.mark.filterwarnings("ignore:The surrogate seems no better")
def test_a_start_that_does_not_record_its_expensive_model_grows(toy, tmp_path):
    low, high, zs = toy
    bj.save(tmp_path / "s.npz", bj.fit(low, high, zs, 3))
    arrays = dict(np.load(tmp_path / "s.npz"))
    del arrays["origin"]
    np.savez(tmp_path / "s.npz", **arrays)
    grown = bj.fit(low, high, zs, 5, start=bj.load(tmp_path / "s.npz", low))
    assert grown.indices.tolist() == bj.fit(low, high, zs, 5).indices.tolist()
