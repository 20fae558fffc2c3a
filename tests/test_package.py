import ast
import collections
import pathlib
import subprocess
import sys

import pytest

import bifijax as bj

ALLOWED = {
    "gas": set(),
    "_shared": set(),
    "velocity": {"gas"},
    "solvers": {"gas", "velocity"},
    "sampling": set(),
    "surrogate": {"sampling"},
    "analysis": {"sampling"},
    "accuracy": {"gas", "velocity", "solvers", "sampling"},
    "cases": {"gas", "velocity", "solvers", "sampling"},
}


def test_importing_changes_no_setting_and_loads_no_plots_or_executors():
    code = """
import sys, jax
before = dict(jax.config.values)
import bifijax
assert all(jax.config.values[name] == value for name, value in before.items())
assert "matplotlib" not in sys.modules
assert "bifijax.sampling.executors" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("layer", list(ALLOWED))
def test_imports_point_one_way(layer):
    files = (pathlib.Path(bj.__file__).parent / layer).rglob("*.py")
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
    used = {m[1] for m in modules if m[0] == "bifijax" and not m[1].startswith("_")}
    assert used <= ALLOWED[layer] | {layer}


def test_no_folder_holds_more_than_seventeen_modules():
    folders = collections.Counter(p.parent for p in pathlib.Path(bj.__file__).parent.rglob("*.py"))
    assert max(folders.values()) <= 17
