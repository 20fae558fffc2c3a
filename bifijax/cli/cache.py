"""The compilation cache that the commands share between runs."""

import contextlib
import os
import pathlib
import re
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


def drop_damaged_entry(warning: str) -> bool:
    """If JAX warns that it cannot read a program from our cache, delete that, and return True.

    JAX writes an entry in place and never replaces one, so a kill or a full disk spoils it for
    good. The warning gives only the program's name, so every entry of that name goes.
    """
    found = re.match(r"Error reading persistent compilation cache entry for '(.+?)'", warning)
    if not found or jax.config.values["jax_compilation_cache_dir"] != str(_own_folder()):
        return False
    with contextlib.suppress(OSError):
        for path in _own_folder().iterdir():
            if path.name.startswith(f"{found[1]}-"):
                path.unlink(missing_ok=True)
        return True
    return False


def _own_folder() -> pathlib.Path:
    return platformdirs.user_cache_path("bifijax", appauthor=False)


def _configure(context: click.Context, option: Any, is_off: bool) -> None:
    """A folder that the user gave JAX is left as it is. One that cannot be written is skipped."""
    if is_off:
        jax.config.update("jax_enable_compilation_cache", False)
    elif jax.config.values["jax_compilation_cache_dir"] is None:
        folder = _own_folder()
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)  # private, since it holds programs
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
