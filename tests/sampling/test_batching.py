"""Models that `vmap` alone would hang or refuse, and the wait for the compiler."""

import re
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tqdm.std

import bifijax as bj
from bifijax._shared.compiling.call import staging
from bifijax._shared.compiling.lapack import in_small_stacks, is_linear_algebra
from bifijax._shared.compiling.notices import compiling, running_clock
from bifijax._shared.programs import inner_programs
from bifijax.sampling.progress import progress_bar

MANY = np.random.default_rng(0).uniform(-1, 1, (120, 2))
ZS = MANY[:6]


def test_sweeps_of_linear_solves_end():
    """In a process of its own, since a deadlock would take all of XLA's threads with it."""
    code = """
import jax, jax.numpy as jnp, numpy as np, bifijax as bj
x, zs = np.linspace(0, 1, 50), np.random.default_rng(0).uniform(-1, 1, (1500, 2))
def single(z):
    matrix = jnp.exp(-((x[:, None] - x) ** 2) * (20 + z[0])) + (2 + z[1]) * jnp.eye(50)
    return jnp.linalg.solve(matrix, jnp.ones(50))
def stacked(z):
    return [jax.vmap(single)(z * np.linspace(0, top, 16)[:, None]) for top in (0.5, 0.7, 1)]
bj.sweep(single, zs), bj.sweep(stacked, zs[:100])
jax.jit(lambda zs: bj.sweep(lambda z: [single(z * k) for k in (0.5, 0.7, 1)], zs))(zs)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def stacks_in(program, most):
    """How many factorisations and solves take more values than that at once."""
    equations = getattr(program, "jaxpr", program).eqns
    own = sum(is_linear_algebra(e) and e.invars[0].aval.size > most for e in equations)
    return own + sum(stacks_in(inner, most) for e in equations for inner in inner_programs(e))


@pytest.mark.parametrize("name", ["inv", "cholesky", "eigvalsh", "det", "pinv", "slogdet", "qr"])
def test_linear_algebra_gives_numpy_s_answers_in_small_stacks(name):
    def model(z, numpy=jnp):
        matrix = np.diag([5.0, 6, 7, 8]) + z[0] + z[1] * np.eye(4)[::-1]
        found = getattr(numpy.linalg, name)(matrix)
        return abs(found[1]) if isinstance(found, tuple) else found

    def in_a_loop(z):
        return jax.lax.cond(z[0] < 2, lambda: jax.lax.map(model, z[None])[0], lambda: model(-z))

    np.testing.assert_allclose(
        bj.sweep(in_a_loop, MANY, len(MANY)), [model(z, np) for z in MANY], atol=1e-12
    )
    program = jax.make_jaxpr(jax.vmap(in_a_loop))(MANY)
    assert stacks_in(program, 1900) and not stacks_in(in_small_stacks(program), 1900)


def test_a_model_with_no_rule_for_vmap_is_run_row_by_row():
    def model(z):
        return jnp.linalg.solve(jnp.diag(2 + z) + 0.1, z)

    exported, expected = jax.export.export(jax.jit(model))(ZS[0]).call, jax.vmap(model)(ZS)
    np.testing.assert_allclose(bj.sweep(exported, ZS), expected)
    np.testing.assert_allclose(jax.jit(lambda zs: bj.sweep(exported, zs))(ZS), expected)


def test_a_sweep_says_that_it_is_compiling(capsys):
    bj.sweep(lambda z: jnp.cos(3 * z), ZS, progress=True)
    shown = capsys.readouterr().err.strip().split("\r")
    assert any("compiling" in line for line in shown) and "compiling" not in shown[-1]


def test_the_bar_s_clock_stops_while_compiling(capsys, monkeypatch):
    """An hour passes, by every clock."""
    skipped = [0.0]
    for module, name in (time, "monotonic"), (time, "perf_counter"), (tqdm.std, "time"):
        read = getattr(module, name)
        monkeypatch.setattr(module, name, lambda read=read: read() + skipped[0])
    before = running_clock()
    with progress_bar(100, None) as advance:
        skipped[0] += 3
        with compiling():
            skipped[0] += 3600
        skipped[0] += 7
        advance(50)
    assert running_clock() - before < 60
    assert re.search(r"compiling.*50/100 \[00:1\d<00:1\d", capsys.readouterr().err, re.DOTALL)


def test_a_batch_of_our_own_tridiagonal_solves_is_cut_too():
    model = bj.cases.mixed_regime(cells=20).matched(bj.NavierStokes)
    with staging():
        program = jax.make_jaxpr(jax.vmap(model))(np.zeros((512, 15)))
    assert stacks_in(program, 4000) and not stacks_in(in_small_stacks(program), 4000)
