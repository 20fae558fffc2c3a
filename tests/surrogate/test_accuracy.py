"""The surrogate on the paper's problems at full size."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

import bifijax as bj
from experiments.common import worst

pytestmark = pytest.mark.full_size

WENO = {"reconstruction": bj.WENO()}
CASES = {
    "fluid": lambda: bj.cases.double_peak(1e-4),
    "transition": lambda: bj.cases.double_peak(1e-2),
    "kinetic": lambda: bj.cases.double_peak(1.0),
    "mixed": bj.cases.mixed_regime,
    "sod": bj.cases.sod,
    "smooth fluid": lambda: bj.cases.double_peak(1e-4, **WENO),
    "smooth mixed": lambda: bj.cases.mixed_regime(**WENO),
}
CANDIDATES, FRESH = (bj.Inputs.uniform(15).sample(n, key=jax.random.key(n)) for n in (1000, 20))


@functools.cache
def case(name):
    return CASES[name]()


@functools.cache
def corrected(name):
    return bj.fit(case(name).matched(bj.Shakhov), case(name).high, CANDIDATES, 10, "corrected")


def errors(surrogate, name):
    found = bj.validate(surrogate, case(name).high, FRESH)
    trees = found.error, found.low_error, found.estimate
    return [float(max(dataclasses.astuple(tree))) for tree in trees]


@pytest.mark.parametrize(
    ("name", "rank"), [("mixed", 25), pytest.param("sod", 10, marks=pytest.mark.long)]
)
def test_the_published_method(name, rank):
    error, alone, _ = errors(bj.fit(case(name).low, case(name).high, CANDIDATES, rank), name)
    assert error < min(3e-3, alone / 10)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * (name != "smooth mixed")) for name in CASES],
)
def test_the_corrected_method_and_its_estimate(name):
    error, alone, estimate = errors(corrected(name), name)
    assert 0.7 < estimate / error < 4
    if target := {"smooth fluid": 5e-5, "smooth mixed": 2.5e-4, "sod": 6e-4}.get(name):
        assert error < min(target, alone)


@pytest.mark.long
def test_the_kernel_has_its_derivative_and_can_be_calibrated():
    surrogate, high, z = corrected("smooth mixed"), case("smooth mixed").high, FRESH[0]
    step = 1e-3 * np.eye(15)[14]
    found, exact = (
        jax.tree.map(np.subtract, model(z + step), model(z - step)) for model in (surrogate, high)
    )
    assert worst(found, exact) < 0.2 * worst(jax.tree.map(np.zeros_like, exact), exact)
    truth = z.at[14].set(0.4)
    fitted = bj.calibrate(
        lambda b: surrogate(z.at[14].set(b[0])), high(truth), bj.Inputs.uniform(1), 3e-4
    )
    assert fitted.z[0] == pytest.approx(0.4, abs=0.1)
