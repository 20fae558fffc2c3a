"""Workers run the caller's model as it is now, each on its own copy, and never hang the caller."""

import _thread
import concurrent.futures
import contextlib
import dataclasses
import enum
import multiprocessing
import os
import pathlib
import signal
import threading
import time
import tracemalloc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster

import bifijax as bj

ZS = np.arange(1.0, 11.0)[:, None]


def process_pool(method="spawn", **options):
    return concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(method), **options)


@contextlib.contextmanager
def dask_client(folder, **options):
    """One worker on the loopback address."""
    options |= {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, local_directory=folder, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with process_pool() as pool:
        yield pool


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_client(tmp_path_factory.mktemp("dask"), threads_per_worker=4) as client:
        yield client


@pytest.fixture(params=["threads", "dask threads", "cluster"])
def threads(request, tmp_path):
    if request.param == "cluster":
        yield request.getfixturevalue("cluster")
    elif request.param == "threads":
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            yield pool
    else:
        with dask_client(tmp_path, threads_per_worker=4, processes=False) as client:
            yield client


STATEFUL = """
    import time
    STATE = None

    class Solver:
        def __call__(self, z):
            self.state = z
            time.sleep(0.02)
            return 2 * self.state

    def run():
        time.sleep(0.02)
        return 2 * STATE
"""


def test_threads_share_no_state(threads, user_modules):
    (legacy,) = user_modules({"legacy": STATEFUL})
    solver = legacy.Solver()

    def through_globals(z):
        legacy.STATE = z
        return legacy.run()

    for model in solver, lambda z: solver(z), through_globals:
        np.testing.assert_array_equal(bj.sweep(model, ZS, executor=threads, jit=False), 2 * ZS)


def test_each_copy_draws_its_own_noise(threads):
    rng = np.random.default_rng(0)

    def model(z):
        time.sleep(0.01)
        return rng.normal()

    draws = [bj.sweep(model, ZS, executor=threads) for _ in range(2)]
    assert len(np.unique(draws)) == 2 * len(ZS)


def test_threads_run_together_and_share_a_log():
    log, together = [], threading.Barrier(2)

    def model(z):
        log.append(z[0])
        together.wait(20)
        return z

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        bj.sweep(model, ZS, executor=pool, jit=False)
    assert sorted(log) == ZS[:, 0].tolist()


def test_threads_share_a_model_that_takes_a_lock_and_share_plain_classes():
    class Mode(enum.Enum):
        FAST = 1

    class Numbered:
        def __init__(self):
            self.lock, self.count = threading.Lock(), 0

        def __call__(self, z):
            time.sleep(0.01)
            with self.lock:
                self.count += 1
                return self.count

    original = id(Mode)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert sorted(bj.sweep(Numbered(), ZS, executor=pool, jit=False)) == ZS[:, 0].tolist()
        assert all(bj.sweep(lambda z: time.sleep(0.01) or id(Mode) == original, ZS, executor=pool))


def test_threads_take_turns_with_a_model_that_cannot_be_copied():
    class Solver:
        def __call__(self, z):
            self.state = z
            time.sleep(0.005)
            return self.state

        def __reduce__(self):
            raise TypeError("no copies")

    with concurrent.futures.ThreadPoolExecutor(4) as pool, pytest.warns(UserWarning, match="turns"):
        np.testing.assert_array_equal(bj.sweep(Solver(), ZS, executor=pool, jit=False), ZS)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_workers_use_the_settings_of_the_moment(request, user_modules, where, jit):
    code = """
        import functools, study.config
        SCALE = 1.0

        @functools.cache
        def unit():
            return 1.0

        class Solver:
            OFFSET = 0.0

            def __call__(self, z):
                from .config import KNUDSEN
                return unit() * SCALE * KNUDSEN * study.config.KNUDSEN * z + self.OFFSET
    """
    config, solver = user_modules({"study.config": "KNUDSEN = 1.0", "study.solver": code})
    executor, model = request.getfixturevalue(where), solver.Solver()
    np.testing.assert_array_equal(bj.sweep(model, ZS, executor=executor, jit=jit), ZS)
    config.KNUDSEN, solver.SCALE, solver.Solver.OFFSET = 2.0, 3.0, 1.0
    np.testing.assert_array_equal(bj.sweep(model, ZS, executor=executor, jit=jit), 12 * ZS + 1)


def test_dask_s_own_random_draws_do_not_count_as_the_model_s(cluster):
    def model(z):
        time.sleep(0.7)  # a worker draws from `random` at each heartbeat, twice a second
        return 2 * z

    np.testing.assert_array_equal(bj.sweep(model, ZS, executor=cluster), 2 * ZS)


def test_a_worker_that_cannot_trace_the_model_gives_the_cause(processes):
    home = os.getpid()

    def model(z):
        if os.getpid() != home:
            raise FileNotFoundError("table.csv")
        return 2 * z

    with pytest.raises(bj.RunError, match=r"FileNotFoundError: table\.csv"):
        bj.sweep(model, ZS, executor=processes)


def test_workers_follow_a_change_of_environment_and_of_folder(processes, monkeypatch, tmp_path):
    def model(z):
        return float(os.environ.get("KNUDSEN", "1")) * (1 + os.path.exists("double")) * z

    np.testing.assert_array_equal(bj.sweep(model, ZS, executor=processes, jit=False), ZS)
    monkeypatch.setenv("KNUDSEN", "3")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "double").touch()
    np.testing.assert_array_equal(bj.sweep(model, ZS, executor=processes, jit=False), 6 * ZS)


def test_a_worker_that_would_give_other_results_is_refused(processes):
    with pytest.raises(bj.RunError, match="other results"):
        bj.sweep(lambda z: os.getpid() * z, ZS, executor=processes)


def test_workers_get_the_callers_precision(processes):
    found = bj.sweep(lambda z: jnp.exp(z), ZS, batch_size=8, executor=processes)
    np.testing.assert_allclose(found, np.exp(ZS), rtol=1e-14)


def test_a_surrogate_runs_on_a_worker(processes, toy):
    surrogate, zs = bj.fit(*toy, 6, "informed"), toy[2][:3]
    found = bj.sweep(surrogate, zs, executor=processes)
    np.testing.assert_allclose(found["a"], bj.sweep(surrogate, zs)["a"], rtol=1e-12)


@pytest.mark.parametrize("jit", [False, True])
def test_the_users_own_classes_come_back_from_a_worker(processes, jit):
    class Flow(eqx.Module):
        speed: jax.Array
        name: str = eqx.field(static=True, default="argon")

    class Heated(Flow):
        heat: jax.Array | None = None

    class Pair(NamedTuple):
        flow: Flow
        wall: object

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Wall:
        drag: jax.Array

    class Solver(eqx.Module):
        scale: float

        def __call__(self, z):
            return Pair(Heated(self.scale * z, heat=z), Wall(-z))

    found = bj.sweep(Solver(2.0), ZS, executor=processes, jit=jit)
    assert (type(found), type(found.flow), type(found.wall)) == (Pair, Heated, Wall)
    assert found.flow.name == "argon"
    np.testing.assert_array_equal(jax.tree.leaves(found), [2 * ZS, ZS, -ZS])


def test_a_crash_fails_only_its_own_row_and_an_initializer_still_counts(user_modules):
    code = """
        import os
        SCALE, OPTIONS = None, {}

        def start():
            global SCALE
            SCALE, OPTIONS["factor"] = 4, 0.5

        def model(z):
            if z[0] == 2:
                os._exit(1)
            return SCALE * OPTIONS.get("factor", 1) * z
    """
    (solver,) = user_modules({"solver": code})
    with process_pool(initializer=solver.start) as pool, pytest.raises(bj.SweepError) as caught:
        bj.sweep(solver.model, ZS, executor=pool, jit=False)
    assert list(caught.value.failures) == [1]
    np.testing.assert_array_equal(np.delete(caught.value.outputs, 1, 0), np.delete(2 * ZS, 1, 0))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_pool_does_not_hang():
    with process_pool("fork") as pool:
        for model, jit in (jnp.sin, True), (np.sin, False):
            np.testing.assert_allclose(bj.sweep(model, ZS, executor=pool, jit=jit), np.sin(ZS))
        with pytest.raises(bj.RunError, match="spawn"):
            bj.sweep(jnp.sin, ZS, executor=pool, jit=False)


def test_a_pool_that_is_shut_down_does_not_hang():
    with (
        concurrent.futures.ThreadPoolExecutor(1) as pool,
        pytest.raises(RuntimeError, match="shut"),
    ):
        bj.sweep(
            lambda z: pool.shutdown(False, cancel_futures=True) or z, ZS, executor=pool, jit=False
        )


def test_a_dask_cluster_survives_a_killed_worker(cluster, tmp_path):
    marker = str(tmp_path / "killed")

    def dying(z):
        if float(z[0]) == 5 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.exp(z)

    np.testing.assert_allclose(bj.sweep(dying, ZS, executor=cluster.get_executor()), np.exp(ZS))
    assert os.path.exists(marker)


def test_a_dask_worker_without_bifijax_is_reported(tmp_path):
    hide = "import sys; sys.modules['bifijax'] = None"
    with (
        dask_client(tmp_path, threads_per_worker=1, preload=[hide]) as client,
        pytest.raises(bj.RunError, match="cannot import bifijax"),
    ):
        bj.sweep(np.sin, ZS, executor=client, jit=False)


def test_a_model_that_cannot_be_sent_is_refused_at_once(processes):
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent"):
        bj.sweep(lambda z: z * lock.locked(), ZS, executor=processes)


def test_dask_keeps_the_runs_in_progress_after_an_interrupt(tmp_path):
    folder = str(tmp_path)

    def model(z):
        pathlib.Path(folder, f"started-{z[0]}").touch()
        while len(list(pathlib.Path(folder).glob("started-*"))) < 2:
            time.sleep(0.05)
        if z[0] == min(float(path.name[8:]) for path in pathlib.Path(folder).glob("started-*")):
            time.sleep(0.5)
            _thread.interrupt_main()
        while not pathlib.Path(folder, "interrupted").exists():
            time.sleep(0.05)
        return z

    with dask_client(tmp_path, threads_per_worker=2, processes=False) as client:
        with pytest.raises(KeyboardInterrupt):
            bj.sweep(model, ZS, store=tmp_path / "runs", executor=client, jit=False, progress=False)
        (tmp_path / "interrupted").touch()
        due = time.monotonic() + 20
        while len(list(tmp_path.glob("runs/runs-*"))) < 2 and time.monotonic() < due:
            time.sleep(0.05)
    assert len(list(tmp_path.glob("runs/runs-*"))) == 2


def test_dask_s_own_executor_repeats_a_noisy_run(cluster):
    def model(z):
        return z[0] + np.random.default_rng().normal()

    outputs = bj.sweep(model, np.ones((8, 1)), executor=cluster.get_executor(), jit=False)
    assert len(np.unique(outputs)) == 8


def test_dask_holds_the_model_once_and_not_once_for_each_row(tmp_path):
    table = np.random.default_rng(0).random(2**17)

    def model(z):
        time.sleep(0.02)
        return z[0] * table[:3]

    zs = np.arange(100.0)[:, None]
    with dask_client(tmp_path, threads_per_worker=1, processes=False) as client:
        tracemalloc.start()
        try:
            outputs = bj.sweep(model, zs, executor=client, jit=False, progress=False)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    np.testing.assert_allclose(outputs, zs * table[:3])
    assert peak < 40 * table.nbytes


def test_a_pool_keeps_max_tasks_per_child_after_a_death():
    def model(z):
        return float(os.getpid()) if z[0] > 1 else os._exit(1)

    with process_pool(max_tasks_per_child=1) as pool, pytest.raises(bj.SweepError) as caught:
        bj.sweep(model, ZS[:3], executor=pool, jit=False)
    assert caught.value.outputs[1] != caught.value.outputs[2]
