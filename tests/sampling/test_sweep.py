import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

ZS = np.random.default_rng(0).random((37, 2))


def test_any_number_of_rows_is_compiled_once(caplog):
    def model(z):
        return {"sum": jnp.sum(z), "square": z**2}

    with jax.log_compiles():
        for count in 37, 5, 1:
            found = bj.sweep(model, ZS[:count], batch_size=64)
            np.testing.assert_allclose(found["square"], ZS[:count] ** 2)
    assert caplog.text.count("Compiling jit(batched)") == 1


def test_a_changed_closure_is_not_served_from_the_cache():
    settings = {"scale": 1.0}

    def model(z):
        return settings["scale"] * z

    bj.sweep(model, ZS)
    settings["scale"] = 2.0
    np.testing.assert_allclose(bj.sweep(model, ZS), 2 * ZS)


def test_sweep_works_under_jit_and_grad():
    gradient = jax.jit(jax.grad(lambda zs: bj.sweep(jnp.sin, zs).sum()))(ZS)
    np.testing.assert_allclose(gradient, np.cos(ZS))


def test_an_outside_solver_runs_row_by_row_and_its_failures_are_named():
    def model(z):
        if float(z[0]) == ZS[4, 0]:
            raise OSError("the job died")
        return np.cumsum(z)

    with pytest.raises(bj.SweepError, match="Row 4: OSError: the job died") as caught:
        bj.sweep(model, ZS)
    assert list(caught.value.failures) == [4]
    np.testing.assert_allclose(caught.value.outputs[5:], np.cumsum(ZS[5:], axis=1))


def test_progress_bar(capsys):
    bj.sweep(jnp.sin, ZS, progress=True)
    assert "37/37" in capsys.readouterr().err


def test_batches_are_dealt_out_among_devices():
    code = """
import jax, numpy as np, bifijax as bj
from bifijax.sampling.runner import runner_for
zs = np.random.default_rng(0).random((50, 2))
np.testing.assert_allclose(bj.sweep(jax.numpy.sin, zs, batch_size=4), np.sin(zs), rtol=1e-5)
print(len(runner_for(jax.numpy.sin, (2,), True)._programs))
"""
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip() == "4"


def test_worker_processes_get_the_callers_precision():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        found = bj.sweep(lambda z: jnp.exp(z), ZS, batch_size=8, executor=pool)
    np.testing.assert_allclose(found, np.exp(ZS), rtol=1e-14)


def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    fatal, marker, traces = ZS[20, 0], str(tmp_path / "killed"), str(tmp_path / "traces")

    def dying(z):
        if float(z[0]) == fatal and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return np.exp(z)

    def traced(z):
        with open(traces, "a") as file:
            print(os.getpid(), file=file)
        return jnp.exp(z)

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options, **local) as cluster,
        Client(cluster) as client,
    ):
        found = bj.sweep(traced, ZS, batch_size=2, executor=client.get_executor())
        np.testing.assert_allclose(found, np.exp(ZS), rtol=1e-14)
        pids = (tmp_path / "traces").read_text().split()
        assert len(pids) == len(set(pids)) > 1
        np.testing.assert_allclose(bj.sweep(dying, ZS, executor=client), np.exp(ZS), rtol=1e-14)
    assert os.path.exists(marker)
