import os
import pathlib
import re
import runpy
import sys

import jax
import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import bifijax as bj

pytestmark = pytest.mark.full_size

ROOT = pathlib.Path(__file__).parents[1]
PAGES = {
    path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# How the slow ones' names begin.
LONG = (
    "accuracy",
    "comparison",
    "devices",
    "vacuum",
    "gases",
    "jax",
    "plane",
    "shapes",
    "steady",
    "1_",
    "2_",
    "3_",
    "4_",
)


def cases(paths):
    marks = {path: [pytest.mark.long] * path.name.startswith(LONG) for path in paths}
    return [pytest.param(path, id=path.name, marks=marks[path]) for path in marks]


@pytest.mark.parametrize("page", cases(p for p in PAGES if "```python" in PAGES[p]))
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, settings = {}, dict(jax.config.values)
    for block in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(block, names)
    for name in "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs":
        jax.config.update(name, settings[name])
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


@pytest.mark.parametrize("path", cases(sorted(ROOT.glob("notebooks/*.ipynb"))))
def test_the_notebook_runs_and_stays_small(path, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    assert path.stat().st_size < 400_000
    outputs = [o for cell in nbclient.execute(notebook).cells for o in cell.get("outputs", [])]
    assert not any("UserWarning" in output.get("text", "") for output in outputs)


@pytest.mark.long
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_example_runs_and_labels_its_picture(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert (tmp_path / f"{path.stem}.png").exists()
    for ax in plt.gcf().axes:
        is_colour_bar = ax.get_label() == "<colorbar>"  # which has a scale along one side only
        assert bool(ax.get_xlabel()) + bool(ax.get_ylabel()) == (1 if is_colour_bar else 2)
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


def test_the_gallery_shows_every_example():
    text = PAGES[ROOT / "docs" / "gallery.md"]
    assert sorted(re.findall(r"\(\.\./examples/(\w+)\.py", text)) == [p.stem for p in EXAMPLES]
    assert sorted(re.findall(r"\(figures/(\w+)\.png", text)) == [p.stem for p in EXAMPLES]


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (page.parent / target).exists(), (page, target)


def test_the_reference_lists_every_name():
    text = PAGES[ROOT / "docs" / "api.md"]
    assert [
        name for name in bj.__all__ + bj.plot.__all__ if not re.search(rf"[`.]{name}\b", text)
    ] == []
