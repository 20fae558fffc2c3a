import gc
import importlib
import os
import pathlib
import signal
import sys
import textwrap

import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import pytest

import bifijax as bj
from bifijax._shared.programs import inner_programs

jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
# Most tests are tiny, so their time goes to compiling. This and the fixture below shorten that.
gc.set_threshold(100_000)  # tracing makes many objects, and little garbage
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture(autouse=True, scope="session")
def share_compiled_programs(tmp_path_factory):
    """Tests and notebooks often compile the same program. The cache lasts for one run."""
    folder = tmp_path_factory.getbasetemp()
    folder = str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "programs")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder


@pytest.fixture(autouse=True, scope="session")
def accept_interrupts():
    """A shell's background job starts with Ctrl-C ignored, and a test that sends one would hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def optimise_full_size_tests_only(request):
    is_small = request.node.get_closest_marker("full_size") is None
    jax.config.update("jax_disable_most_optimizations", is_small)


@pytest.fixture(autouse=True, scope="module")
def stay_within_the_limit_on_memory_maps():
    """Each compiled program takes some, and at Linux's limit of 65,530 the compiler crashes."""
    maps = pathlib.Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def equations_in():
    """Count a traced program's equations, at any depth."""

    def count(program):
        body = getattr(program, "jaxpr", program)
        return sum(1 + sum(map(count, inner_programs(equation))) for equation in body.eqns)

    return count


@pytest.fixture(scope="session")
def toy():
    """A cheap and an expensive model of three inputs, and candidates for them."""
    x = jnp.linspace(0, 1, 40)

    def low(z):
        return {"a": jnp.exp(0.5 * z[0] * x) + z[1] * x**2, "b": jnp.sin(x + 0.5 * z[2] * x)}

    def high(z):
        cheap = low(z)
        return {"a": cheap["a"] + 0.05 * cheap["b"] ** 2, "b": 1.1 * cheap["b"] + 0.1 * x}

    return low, high, bj.Inputs.uniform(3).sample(200, key=jax.random.key(0))


@pytest.fixture(scope="session")
def small_case():
    return bj.cases.mixed_regime(cells=20)


@pytest.fixture(scope="session")
def small_surrogate(small_case):
    candidates = small_case.inputs.sample(64, key=jax.random.key(0))
    return bj.fit(small_case.low, small_case.high, candidates, rank=18)


@pytest.fixture
def user_modules(tmp_path, monkeypatch):
    """Write and import a user's modules, given as {name: source}."""
    monkeypatch.syspath_prepend(tmp_path)
    before = set(sys.modules)

    def make(sources):
        for name, source in sources.items():
            path = tmp_path.joinpath(*name.split(".")).with_suffix(".py")
            path.parent.mkdir(exist_ok=True)
            path.write_text(textwrap.dedent(source))
        importlib.invalidate_caches()
        return [importlib.import_module(name) for name in sources]

    yield make
    for name in set(sys.modules) - before:
        if any(tmp_path.glob(name.partition(".")[0] + "*")):
            del sys.modules[name]
