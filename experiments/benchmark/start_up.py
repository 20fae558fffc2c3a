"""Whole processes, with an empty compilation cache and then with a full one."""

import os
import subprocess
import sys
import tempfile

import matplotlib

from experiments.benchmark.solvers import Rows
from experiments.common import blocks_of, seconds

_IMPORT = "import bifijax as bj\n"


def second_process(rounds: int) -> Rows:
    """Work, the seconds of a first process and of a second, and their ratio."""
    blocks = blocks_of("docs/performance.md")
    cache = next(block.code for block in blocks if "compilation_cache" in block.code)
    example = blocks_of("README.md")[0].code.replace(_IMPORT, _IMPORT + cache)
    works = {"README example": ["-c", example]}
    for arguments in "mixed-regime", "gauge", "gauge --quick":
        works[f"bifijax run {arguments}"] = ["-m", "bifijax", "run", *arguments.split()]
    for name, command in works.items():
        with tempfile.TemporaryDirectory() as folder:
            first, second = (_run(command, folder) for _ in range(2))
        yield [name, first, second, second / first]


def _run(command: list[str], folder: str) -> float:
    """With `folder` as the home, so that the user's own cache is neither read nor changed."""
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    settings |= {"HOME": folder, "MPLCONFIGDIR": matplotlib.get_cachedir()}
    command = [sys.executable, *command]
    return seconds(
        lambda: subprocess.run(command, check=True, capture_output=True, cwd=folder, env=settings)
    )
