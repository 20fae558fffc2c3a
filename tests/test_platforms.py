"""What a program holds once it is lowered for a platform. None but a CPU runs here."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj
from bifijax._shared import containers
from bifijax.solvers.steady import dense

MATRICES = np.random.default_rng(0).normal(size=(3, 6, 6)) * (1 - np.eye(6))


def lowered(function, argument, platform):
    return jax.jit(function).trace(argument).lower(lowering_platforms=(platform,)).as_text()


def test_a_flow_in_a_plane_has_only_what_a_tpu_computes_in_double_precision():
    case = bj.cases.cavity(elements=2)
    text = lowered(case.low, case.inputs.sample(1, key=jax.random.key(0))[0], "tpu")
    assert not re.search("complex<f64>|LuDecomposition.*f64|lapack", text)
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.parametrize("default", ["cpu", "gpu"])
def test_the_lowering_decides_how_a_stack_of_matrices_is_inverted(default, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: default)
    on = functools.partial(lowered, jax.vmap(dense.inverse), MATRICES)
    assert all("3x6x6" not in line for line in on("cpu").splitlines() if "lapack" in line)
    assert any("3x6x6" in line for line in on("cuda").splitlines() if "getrf" in line)


@pytest.mark.parametrize("invert", [dense.inverse, dense.pivoted_elimination])
def test_each_inverse_and_its_derivative_are_numpy_s(invert):
    found, change = jax.jvp(jax.vmap(invert), (MATRICES,), (jnp.ones_like(MATRICES),))
    exact = np.linalg.inv(MATRICES)
    np.testing.assert_allclose(found, exact, atol=1e-11)
    np.testing.assert_allclose(change, -exact @ np.ones_like(MATRICES) @ exact, atol=1e-9)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/memory.max": "1000000", "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": "1000000"}),
        ("5:cpu,memory:/outside/of/view", {"memory/memory.limit_in_bytes": "1000000"}),
    ],
)
def test_the_memory_guard_knows_a_container_s_limit(tmp_path, monkeypatch, membership, limits):
    for name, text in (limits | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(containers, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(containers, "_ROOT", tmp_path)
    with pytest.raises(ValueError, match=r"there is 0\.001 GB"):
        bj.Inputs.uniform(2).sample(100_000, key=jax.random.key(0))
