import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax.surrogate.surrogate import parts_of


def in_units(model, units):
    return lambda z: {name: units[name] * values for name, values in model(z).items()}


@pytest.mark.parametrize("x64", [True, False])
def test_fields_twenty_orders_apart_are_balanced(toy, x64):
    low, high, zs = toy
    units = {"a": 4e21, "b": 1.0}
    balanced = bj.fit(low, high, zs, 6, weights="balanced")
    zs, tables = (
        np.asarray(zs),
        jax.device_get([bj.sweep(in_units(m, units), zs) for m in (low, high)]),
    )

    def lookup(table):
        return lambda z: {
            name: rows[np.abs(zs - z).sum(axis=1).argmin()] for name, rows in table.items()
        }

    with jax.enable_x64(x64):
        found = bj.fit(*map(lookup, tables), zs.copy(), 6)
        indices, error = np.asarray(found.indices), float(found.error_estimate["b"])
    np.testing.assert_array_equal(indices, balanced.indices)
    assert error == pytest.approx(float(balanced.error_estimate["b"]), rel=0.05)


def test_like_fields_and_round_off_are_left_alone(toy):
    low, high, zs = toy

    def with_noise(z):
        fields = low(z)
        noise = (fields["a"] + jnp.sin(1e9 * z[0] * fields["b"]) * 1e-15) - fields["a"]
        return {"a": 30 * fields["a"], "b": fields["b"], "noise": noise, "zero": 0 * noise}

    found, plain = (bj.fit(with_noise, high, zs, 6, weights=w) for w in (None, 1.0))
    np.testing.assert_array_equal(found(zs[0])["a"], plain(zs[0])["a"])


def test_a_released_case_keeps_its_equal_weights(small_surrogate):
    assert np.all(parts_of(small_surrogate).runs.scales == 1)


@pytest.mark.filterwarnings("ignore:The surrogate seems no better")
def test_load_checks_a_small_field_beside_a_large_one(toy, tmp_path):
    low, high, zs = toy
    units = {"a": 4e21, "b": 1.0}
    bj.save(tmp_path / "s.npz", bj.fit(in_units(low, units), high, zs, 4))
    with pytest.raises(ValueError, match="not the one"):
        bj.load(tmp_path / "s.npz", in_units(low, units | {"b": 1.01}))
