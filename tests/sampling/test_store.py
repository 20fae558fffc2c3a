import _thread
import concurrent.futures
import errno
import os
import pathlib
import shutil
import stat
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

ZS = np.arange(24.0).reshape(12, 2) / 10
CHECKED = 2  # stored rows that a model without a version runs again
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


class Counted:
    """An outside solver that counts its runs."""

    def __init__(self, scale=1.0):
        self.scale, self.runs = scale, 0

    def __call__(self, z):
        value = self.scale * np.exp(float(z[0]) * np.linspace(0, 1, 9)) + z[1]
        self.runs += 1
        return {"u": value}


def test_more_rows_and_a_higher_rank_reuse_the_store(tmp_path):
    first, second = Counted(), Counted()
    bj.sweep(first, ZS[:5], store=tmp_path / "a")
    found = bj.sweep(second, ZS[::-1], store=tmp_path / "a")
    assert (first.runs, second.runs) == (5, 7 + CHECKED)
    np.testing.assert_array_equal(found["u"], bj.sweep(Counted(), ZS[::-1])["u"])
    high = Counted()
    for rank in 3, 5:
        bj.fit(Counted(0.9), high, ZS, rank, store=tmp_path / "b", version=1)
    assert high.runs == 5


def test_another_model_or_precision_is_refused(tmp_path):
    def scaled(factor):
        return lambda z: factor * jnp.sin(z)

    for name, make in ("jax", scaled), ("outside", Counted):
        bj.sweep(make(1.0), ZS, store=tmp_path / name)
        bj.sweep(make(1.0), ZS, store=tmp_path / name)
        with pytest.raises(ValueError, match="different model"):
            bj.sweep(make(1.001), ZS, store=tmp_path / name)
        with jax.enable_x64(False), pytest.raises(ValueError, match="precision"):
            bj.sweep(make(1.0), ZS, store=tmp_path / name)


def test_a_full_disk_loses_only_the_run_in_progress(tmp_path, monkeypatch):
    real, calls = os.fsync, []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) > 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    first, second = Counted(), Counted()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space"):
            bj.sweep(first, ZS, store=tmp_path)
    found = bj.sweep(second, ZS, store=tmp_path)
    assert first.runs + second.runs == len(ZS) + 1 + CHECKED
    np.testing.assert_array_equal(found["u"], bj.sweep(Counted(), ZS)["u"])


def test_a_damaged_file_is_reported_and_run_again(tmp_path):
    bj.sweep(Counted(), ZS, store=tmp_path)
    next(tmp_path.glob("runs-*")).write_bytes(b"PK")
    model = Counted()
    with pytest.warns(UserWarning, match="made again"):
        bj.sweep(model, ZS, store=tmp_path)
    assert model.runs == 1 + CHECKED


def test_a_killed_sweep_resumes(tmp_path):
    (tmp_path / "study.py").write_text("""
import time, numpy as np, bifijax as bj

def model(z):
    value = np.exp(float(z[0]))
    with open("log", "a") as file:
        file.write("run\\n")
    time.sleep(0.02)
    return value

np.save("result", bj.sweep(model, np.arange(60.0)[:, None] / 60, store="runs", version="a"))
""")
    command = [sys.executable, "study.py"]
    for finished in 5, 25:
        with subprocess.Popen(command, cwd=tmp_path) as child:
            while len(list(tmp_path.glob("runs/runs-*"))) < finished and child.poll() is None:
                time.sleep(0.003)
            child.kill()
    assert not (tmp_path / "result.npy").exists()
    subprocess.run(command, cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "result.npy"), np.exp(np.arange(60) / 60), rtol=1e-6
    )
    assert 60 <= len((tmp_path / "log").read_text().split()) <= 62


def outside(z):
    return {"u": np.exp(float(z[0]) * np.linspace(0, 1, 3)) + z[1]}


def traced(z):
    return jnp.sin(z) * z[0]


SOD = bj.cases.sod(cells=8).low


@pytest.mark.filterwarnings("ignore:.*mesh is too coarse")
@pytest.mark.parametrize(
    ("name", "model"), [("store_v1", SOD), ("store_v1_outside", outside), ("store_v2", traced)]
)
def test_a_store_of_each_version_resumes(tmp_path, name, model):
    store = shutil.copytree(FIXTURES / name, tmp_path / "store")
    (runs,) = store.glob("runs-*")
    for _ in range(2):  # before and after its migration
        with np.load(runs) as stored:
            found = bj.sweep(model, stored["z"], store=store)
            np.testing.assert_array_equal(jax.tree.leaves(found)[0], stored["output_0"])
    assert list(store.glob("runs-*")) == [runs]
    with pytest.raises(ValueError, match="different model"):
        bj.sweep(lambda z: jax.tree.map(lambda x: 2 * x, model(z)), ZS[:1], store=store)


def test_a_version_1_store_of_derivatives_resumes(tmp_path):
    store = shutil.copytree(FIXTURES / "store_v1_derivatives", tmp_path / "store")
    found = bj.sensitivity(traced, bj.Inputs.uniform(2), [0.5, 0.2], store=store)
    assert found.derivative[1, 1] == pytest.approx(0.5 * np.cos(0.2))
    assert len(list(store.rglob("runs-*"))) == 1


def test_the_folder_is_synced_after_each_file(tmp_path, monkeypatch):
    real, kinds = os.fsync, []
    monkeypatch.setattr(os, "fsync", lambda f: (kinds.append(os.fstat(f).st_mode), real(f)))
    bj.sweep(Counted(), ZS[:1], store=tmp_path)
    assert [stat.S_ISDIR(mode) for mode in kinds] == [False, True] * 2


@pytest.mark.filterwarnings(
    "ignore:.*changed, but the stored rows"
)  # the barrier counts its threads
@pytest.mark.parametrize("scales", [(1, 2), (1, 1)])
def test_two_jobs_that_open_an_empty_store_share_it_only_if_they_agree(tmp_path, scales):
    def job(scale, zs):
        first = [True]

        def model(z):
            if first and first.pop():
                both_have_opened.wait(20)
            return scale * z

        return bj.sweep(model, zs, store=tmp_path, jit=False)

    both_have_opened = threading.Barrier(2)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(job, *pair) for pair in zip(scales, (ZS[1:4], ZS[4:7]))]
    refused = [job.exception() for job in jobs if job.exception()]
    assert len(refused) == len(set(scales)) - 1
    assert all("different model" in str(error) for error in refused)
    assert len(list(tmp_path.glob("runs-*"))) == 6 - 3 * len(refused)


def test_a_store_without_runs_is_free_and_a_dead_lock_is_broken(tmp_path):
    with pytest.raises(bj.SweepError):
        bj.sweep(lambda z: np.nan * z, ZS, store=tmp_path)
    (tmp_path / ".lock").mkdir()
    os.utime(tmp_path / ".lock", (0, 0))
    np.testing.assert_array_equal(bj.sweep(lambda z: 2 * z, ZS, store=tmp_path), 2 * ZS)


@pytest.mark.parametrize("threads", [0, 1])
def test_ctrl_c_keeps_the_runs_that_have_finished(tmp_path, threads):
    zs, calls, interrupt = np.arange(200.0)[:, None], [], {150}

    def model(z):
        calls.append(z[0])
        if z[0] in interrupt:
            interrupt.clear()
            _thread.interrupt_main()
        return 2 * z

    with concurrent.futures.ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        bj.sweep(model, zs, store=tmp_path, executor=pool if threads else None, jit=False)
    calls.clear()
    np.testing.assert_array_equal(
        bj.sweep(model, zs[:150], store=tmp_path, jit=False), 2 * zs[:150]
    )
    assert len(calls) == CHECKED


def test_a_store_waits_for_a_lock_that_windows_is_deleting(tmp_path, monkeypatch):
    mkdir, denials = pathlib.Path.mkdir, [PermissionError(errno.EACCES, "Access is denied")]

    def as_on_windows(path, *args, **kwargs):
        if path.name == ".lock" and denials:
            raise denials.pop()
        return mkdir(path, *args, **kwargs)

    monkeypatch.setattr(pathlib.Path, "mkdir", as_on_windows)
    np.testing.assert_array_equal(bj.sweep(lambda z: 2 * z, ZS, store=tmp_path), 2 * ZS)
    assert not denials


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float8_e5m2])
def test_a_store_gives_back_short_floats(tmp_path, dtype):
    first, second = (bj.sweep(lambda z: z.astype(dtype), ZS, store=tmp_path) for _ in range(2))
    assert second.dtype == dtype
    np.testing.assert_array_equal(first.astype(float), second.astype(float))
