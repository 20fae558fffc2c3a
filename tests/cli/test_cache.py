import os
import subprocess
import sys

import pytest

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="where the cache folder is")


def run(folder, command, **variables):
    (folder / "low.csv").write_text("a,b\n1.5,0.2\n0.3,1.1\n0.9,0.4\n")
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-m", "bifijax", *command.split()],
        cwd=folder,
        env=settings | {"XDG_CACHE_HOME": str(folder / "cache")} | variables,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return done


@on_linux
@pytest.mark.parametrize("state", ["on", "off", "blocked"])
def test_the_compilation_cache(tmp_path, state):
    if state == "blocked":
        (tmp_path / "cache").write_text("a file where the folder should be")
    done = run(tmp_path, "select low.csv --rank 2" + " --no-cache" * (state == "off"))
    assert "Warning" not in done.stderr
    assert any(tmp_path.glob("cache/bifijax/*")) == (state == "on")


@on_linux
def test_an_entry_that_was_cut_short_is_replaced(tmp_path):
    run(tmp_path, "select low.csv --rank 2")
    entry = max(tmp_path.glob("cache/bifijax/*"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:1000])
    assert "Warning" not in run(tmp_path, "select low.csv --rank 2").stderr
    assert entry.stat().st_size > 1000


def test_the_standard_output_is_utf_8_whatever_the_code_page(tmp_path):
    (tmp_path / "high.csv").write_text("row,ρ,ΔT\n0,1.0,2.5\n1,0.5,0.1\n", "utf-8")  # noqa: RUF001
    done = run(tmp_path, "reconstruct low.csv high.csv low.csv", PYTHONIOENCODING="cp1252")
    assert done.stdout.startswith("ρ,ΔT")  # noqa: RUF001
