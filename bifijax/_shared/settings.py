"""What a program runs under: the settings that change its results, the devices and the cores."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import jax

from bifijax._shared.slack import shifted_results

Settings = tuple[tuple[str, Any], ...]

_OF_JAX = "enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"


def current_settings() -> Settings:
    """JAX's settings that change results, and ours. Each may be local to this thread."""
    own = "shifted_results", shifted_results.value
    return (*((name, getattr(jax.config, f"jax_{name}")) for name in _OF_JAX), own)


@contextlib.contextmanager
def under(settings: Settings) -> Iterator[None]:
    """Give this thread the caller's settings."""
    with contextlib.ExitStack() as stack:
        for (name, value), (_, own) in zip(settings, current_settings()):
            if value != own:
                setting: Any = getattr(jax, name) if name in _OF_JAX else shifted_results
                stack.enter_context(setting(value))
        yield


def is_jit_disabled() -> bool:
    """As by `jax.disable_jit`, for a debugger."""
    return bool(getattr(jax.config, "jax_disable_jit", False))


def default_devices() -> list[Any]:
    """Those of this machine, unless the user has chosen one or a kind."""
    if (chosen := jax.default_device.value) is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def is_on_cpu() -> bool:
    """Whether work goes to a CPU now. It may tune a program, which must still suit any platform."""
    return bool(default_devices()[0].platform == "cpu")


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
