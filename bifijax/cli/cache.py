"""The compilation cache that the commands share between runs."""

import os
from typing import Any

import click
import jax
import platformdirs


def cache_option() -> click.Option:
    """`--no-cache`. Without it, reading the option turns the cache on."""
    return click.Option(
        ["--no-cache"],
        is_flag=True,
        envvar="BIFIJAX_NO_CACHE",
        show_envvar=True,
        expose_value=False,
        callback=_configure,
        help="Do not keep compiled programs in your cache folder, or read them from it.",
    )


def _configure(context: click.Context, option: Any, is_off: bool) -> None:
    """A folder that the user gave JAX is left as it is. One that cannot be written is skipped."""
    if is_off:
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.values["jax_compilation_cache_dir"] is None:
        folder = platformdirs.user_cache_path("bifijax", appauthor=False)
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)  # private, since it holds programs
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
