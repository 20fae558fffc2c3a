import os
import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="where the cache folder is")
@pytest.mark.parametrize("state", ["on", "off", "blocked"])
def test_the_compilation_cache(tmp_path, state):
    cache = tmp_path / "cache"
    if state == "blocked":
        cache.write_text("a file where the folder should be")
    (tmp_path / "low.csv").write_text("a,b\n1.5,0.2\n0.3,1.1\n0.9,0.4\n")
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = "-m bifijax select low.csv --rank 2" + " --no-cache" * (state == "off")
    done = subprocess.run(
        [sys.executable, *command.split()],
        cwd=tmp_path,
        env=settings | {"XDG_CACHE_HOME": str(cache)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "Warning" not in done.stderr
    assert any(tmp_path.glob("cache/bifijax/*")) == (state == "on")
