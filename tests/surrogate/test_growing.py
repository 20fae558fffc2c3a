"""`fit` with a start, and with tolerances by field."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

X = np.linspace(0, 1, 30)


class Outside:
    """An expensive model in NumPy, which keeps a list of its runs."""

    def __init__(self, factor=1.0):
        self.factor, self.runs = factor, []

    def __call__(self, z):
        self.runs.append(tuple(z))
        return self.factor * np.exp(1.05 * z[0] * X) + z[1] * np.sin(19 * X) + 0.1 * z[0] * z[2]


def low(z):
    return jnp.exp(z[0] * X) + z[1] * np.sin(20 * X) + 0.1 * z[0] * z[2] * np.cos(30 * X)


@pytest.mark.parametrize("version", [None, "1"])
def test_a_loaded_start_repeats_no_run_and_equals_one_fit(toy, tmp_path, version):
    high, zs, how = Outside(), toy[2], {"jit": False, "version": version}
    bj.save(tmp_path / "s.npz", bj.fit(low, high, zs, 4, "corrected", **how))
    grown = bj.fit(low, high, zs, 7, start=bj.load(tmp_path / "s.npz", low), **how)
    assert bj.fit(low, high, zs, 7, start=grown, **how).rank == 7
    assert len(high.runs) == len(set(high.runs)) == 7
    whole = bj.fit(low, high, zs, 7, "corrected", **how)
    assert (grown.method, grown.indices.tolist()) == ("corrected", whole.indices.tolist())
    np.testing.assert_allclose(grown(zs[0]), whole(zs[0]), atol=1e-12)


def test_new_candidates_and_a_tolerance(toy):
    cheap, high, zs = toy
    start = bj.fit(cheap, high, zs[:100], 4, "corrected")
    grown = bj.fit(cheap, high, zs[100:], 30, tolerance=3e-3, start=start)
    np.testing.assert_array_equal(grown.points[:4], start.points)
    np.testing.assert_array_equal(grown.points[4:], zs[100:][grown.indices[4:]])
    assert grown.indices[:4].tolist() == [-1] * 4
    assert max(grown.field_errors.values()) <= 3e-3 < max(start.field_errors.values())
    assert bj.fit(cheap, high, zs, 30, tolerance=3e-3, start=grown).rank == grown.rank


@pytest.mark.filterwarnings("ignore:The surrogate seems no better")
def test_a_start_from_other_models_is_refused(toy):
    cheap, high, zs = toy
    start = bj.fit(cheap, high, zs, 4)

    def changed(z):
        return jax.tree.map(lambda leaf: (1 + 1e-5) * leaf, high(z))

    for arguments, cause in [
        ((high, high, zs, 6), "another cheap model"),
        ((cheap, changed, zs, 6), "another expensive model: at its first input"),
        ((cheap, jnp.sin, zs, 6), "another expensive model: it has a"),
        ((cheap, high, zs[:, :2], 6), "another model.*length 3"),
        ((cheap, high, zs, 3), "already has 4 runs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            bj.fit(*arguments, start=start)
    rewritten = bj.fit(cheap, lambda z: high(2 * z / 2), zs, 6, start=start)
    assert rewritten.rank == 6


def test_a_start_from_another_outside_model_is_refused_or_doubted(toy):
    zs = toy[2]
    start, labelled = (bj.fit(low, Outside(), zs, 7, jit=False, version=v) for v in (None, 1))
    with pytest.raises(ValueError, match="another expensive model"):
        bj.fit(low, Outside(2.0), zs, 8, start=start, jit=False)
    with pytest.warns(UserWarning, match="have changed since"):
        bj.fit(low, Outside(1.0001), zs, 8, start=start, jit=False)
    with pytest.raises(ValueError, match="another version"):
        bj.fit(low, Outside(), zs, 8, start=labelled, jit=False, version=2)


def in_si(model):
    def scaled(z):
        output, rest = model(z), jnp.sin(1e9 * z.sum() * (1 + X))
        return {"density": 1e21 * output["a"], "length": 1e-6 * output["b"], "rest": 1e-17 * rest}

    return scaled


@pytest.fixture(scope="module")
def si(toy):
    def high(z):
        return in_si(toy[1])(z) | {"rest": 1e-17 * jnp.cos(1e8 * z.sum() * (1 + X))}

    return in_si(toy[0]), high, toy[2], 30, "corrected"


def test_a_relative_tolerance_is_against_each_fields_own_size(si):
    found = bj.fit(*si, relative_tolerance=3e-3)

    def worst(surrogate):
        sizes = jax.tree.map(lambda x: np.sqrt(np.mean(x**2, 1)).mean(), surrogate.high_snapshots)
        return max(surrogate.field_errors[name] / sizes[name] for name in ("density", "length"))

    assert worst(found) <= 3e-3 < worst(found.truncate(found.rank - 1))


@pytest.mark.filterwarnings("ignore:The surrogate seems no better")
def test_tolerances_for_each_field(si):
    found = bj.fit(*si, tolerance={"length": 5e-10})
    assert (
        found.field_errors["length"]
        <= 5e-10
        < found.truncate(found.rank - 1).field_errors["length"]
    )
    either = bj.fit(*si, tolerance={"length": 1e-30}, relative_tolerance={"length": 0.5})
    assert either.rank == 3
    with pytest.warns(UserWarning, match=r"error estimate of density \S+ in place of 1\. "):
        bj.fit(*si[:3], 4, tolerance={"density": 1.0, "length": 1.0})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tolerance": {"densty": 1.0}}, "names densty, but the fields are density"),
        ({"relative_tolerance": {"length": -1.0}}, "relative_tolerance must be a positive"),
        ({"tolerance": {}}, "for some field"),
        ({"start": "s.npz"}, "start must be a Surrogate"),
    ],
)
def test_bad_arguments_are_named(si, options, cause):
    with pytest.raises(ValueError, match=cause):
        bj.fit(*si, **options)
