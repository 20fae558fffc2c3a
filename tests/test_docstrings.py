"""The reference is made from the docstrings, so they must be whole, and their examples true."""

import doctest
import inspect
import pathlib
import re

import jax
import jax.numpy as jnp
import pytest
from scipy import stats

import bifijax as bj

PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in [("", bj), ("cases.", bj.cases), ("plot.", bj.plot)]
    for name in module.__all__
    if prefix + name not in ("cases", "cases.Case")
}
# Users get these, and do not make them.
RESULTS = "Case", "Polynomial", "RunError", "Status", "Surrogate", "SweepError"
MADE = {name: value for name, value in PUBLIC.items() if name not in RESULTS}
EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in value.__doc__]


@pytest.mark.parametrize("name", MADE)
def test_each_argument_has_an_entry_and_a_short_annotation(name):
    signature = inspect.signature(MADE[name])
    entries = re.findall(r"^    ([\w, ]+):", inspect.getdoc(MADE[name]), re.MULTILINE)
    assert set(signature.parameters) <= set(", ".join(entries).split(", "))
    assert not re.search(r"Union\[|jaxlib|bifijax\.", str(signature))


def test_the_generated_reference_has_every_name():
    pages = pathlib.Path(__file__).parents[1].glob("docs/reference/*.rst")
    listed = re.findall(r"auto\w+:: (\w+)", "".join(page.read_text() for page in pages))
    assert {name.split(".")[-1] for name in PUBLIC} <= set(listed)


def test_no_property_s_summary_reads_as_a_type():
    # The reference takes the words before a colon there for the property's type.
    classes = filter(inspect.isclass, PUBLIC.values())
    members = [member for c in classes for member in vars(c).items() if member[0][0] != "_"]
    summaries = [(m.__doc__ or "").split("\n")[0] for _, m in members if isinstance(m, property)]
    assert summaries and [line for line in summaries if ":" in line] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_what_it_shows(name):
    names = {"bj": bj, "jax": jax, "jnp": jnp, "stats": stats}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed
