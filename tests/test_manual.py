import os
import re
import runpy
import sys
from decimal import Decimal

import jax
import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

import bifijax as bj
from experiments.common import ROOT, blocks_of

pytestmark = pytest.mark.full_size

PAGES = {
    path: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
NUMBER = r"(-?\d+\.?\d*(?:e[-+]?\d+)?)"
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# How the slow ones' names begin.
LONG = (
    "accuracy",
    "devices",
    "vacuum",
    "gases",
    "jax",
    "paper",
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


def agrees(printed, shown):
    """The same words, and numbers within a unit of the last digit shown, or else to 1e-4.

    A first line of dots stands for any earlier lines.
    """
    if shown.startswith("...\n"):
        shown = shown[4:]
        printed = "\n".join(printed.strip().split("\n")[-len(shown.strip().split("\n")) :])
    found, given = (re.split(NUMBER, text) for text in (printed, shown))
    if [part.split() for part in found[::2]] != [part.split() for part in given[::2]]:
        return False
    return all(
        float(a) == pytest.approx(float(b), 1e-4, 1.01 * 10.0 ** Decimal(b).as_tuple().exponent)
        for a, b in zip(found[1::2], given[1::2])
    )


@pytest.mark.parametrize("page", cases(p for p in PAGES if "```python" in PAGES[p]))
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, settings = {}, dict(jax.config.values)
    for code, shown in blocks_of(page):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed)
        if shown:
            assert agrees(printed, shown), f"{page.name} should show:\n{printed}"
    for name in "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs":
        jax.config.update(name, settings[name])


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("heat 688.9 and 1.5e-03", True),
        ("heat  688.75   and 1.6e-03\n", True),
        ("heat 689.1 and 1.5e-03", False),
        ("heat 688.8 and 1.5e-04", False),
        ("heat -688.8 and 1.5e-03", False),
        ("drag 688.8 and 1.5e-03", False),
        ("heat 688.8", False),
    ],
)
def test_an_output_may_differ_only_in_its_last_digit(printed, is_same):
    assert agrees(printed, "heat 688.8 and 1.5e-03") == is_same
    assert agrees(f"earlier\n{printed}", "...\nheat 688.8 and 1.5e-03") == is_same


def test_every_output_follows_its_code():
    for page, text in PAGES.items():
        outputs = [shown for _, shown in blocks_of(page) if shown]
        assert len(outputs) == text.count("```text"), page


def test_the_readme_s_example_is_short():
    assert blocks_of("README.md")[0].code.count("\n") <= 32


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
