import errno
import os
import pathlib
import shutil
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifijax as bj

ZS = np.arange(24.0).reshape(12, 2) / 10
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
    assert (first.runs, second.runs) == (5, 7)
    np.testing.assert_array_equal(found["u"], bj.sweep(Counted(), ZS[::-1])["u"])
    high = Counted()
    for rank in 3, 5:
        bj.fit(Counted(0.9), high, ZS, rank, store=tmp_path / "b")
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
    assert first.runs + second.runs == len(ZS) + 1
    np.testing.assert_array_equal(found["u"], bj.sweep(Counted(), ZS)["u"])


def test_a_damaged_file_is_reported_and_run_again(tmp_path):
    bj.sweep(Counted(), ZS, store=tmp_path)
    next(tmp_path.glob("runs-*")).write_bytes(b"PK")
    model = Counted()
    with pytest.warns(UserWarning, match="made again"):
        bj.sweep(model, ZS, store=tmp_path)
    assert model.runs == 1


def test_a_killed_sweep_resumes(tmp_path):
    (tmp_path / "study.py").write_text("""
import time, numpy as np, bifijax as bj

def model(z):
    value = np.exp(float(z[0]))
    with open("log", "a") as file:
        file.write("run\\n")
    time.sleep(0.02)
    return value

np.save("result", bj.sweep(model, np.arange(60.0)[:, None] / 60, store="runs"))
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


def test_a_version_1_store_opens(tmp_path):
    store = shutil.copytree(FIXTURES / "store_v1", tmp_path / "store")
    (runs,) = store.glob("runs-*")
    with np.load(runs) as stored:
        found = bj.sweep(bj.cases.sod(cells=8).low, stored["z"], store=store)
        np.testing.assert_array_equal(found.density, stored["output_0"])
    assert list(store.glob("runs-*")) == [runs]
