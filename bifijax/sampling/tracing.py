"""Tracing a model, and finding the models that a trace would freeze.

JAX calls a model once, with a placeholder for z, and keeps what it saw. That is wrong, with no
error, for a model that writes z into text, hides its failure to read z, or draws noise in Python.
"""

import contextlib
import contextvars
import functools
import pickle
import random
import sys
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from bifijax._shared.cautions import Flags, collected
from bifijax._shared.compiling.call import staging
from bifijax._shared.fields import without_extras
from bifijax.sampling import fingerprint

_CONVERSIONS = ("__array__", "__bool__", "__float__", "__index__", "__int__", "item", "tolist")
_USE_JAX = ("bifijax", "equinox", "jax", "jaxlib", "jaxtyping", "wadler_lindig")


class NeedsValues(BaseException):
    """The model must see z itself. No `except Exception` in the model can swallow this."""


def trace(model: Callable[..., PyTree], z: jax.ShapeDtypeStruct, is_cheap: bool) -> Any:
    """Trace z -> (output, the flags of `caution`) afresh, with the values that it reads today."""

    def single(z: Array) -> tuple[PyTree, Flags]:
        with collected(is_sweep=True) as flags:
            return without_extras(model(z)), {} if is_cheap else flags

    with _watching() as attempts, staging():
        try:
            traced = jax.jit(single).trace(z)
        except Exception as error:
            if attempts and not isinstance(error, jax.errors.JAXTypeError):
                raise NeedsValues from None  # the model's own word for not getting its values
            raise
    body = traced.jaxpr.jaxpr
    reads = [v for equation in body.eqns for v in equation.invars] + list(body.outvars)
    if attempts or not any(variable is body.invars[-1] for variable in reads):
        raise NeedsValues
    return traced


def random_states(model: Any) -> Callable[[], list[Any]]:
    """Return a function that reads the global random generators, and those of the model."""
    own = [g for g in fingerprint.generators(model) if not isinstance(g, random.SystemRandom)]
    return lambda: [random.getstate(), *map(pickle.dumps, [np.random.get_state(False), *own])]


_attempts: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("reads", default=None)
_lock, _watchers, _originals = threading.Lock(), set[object](), dict[tuple[Any, str], Any]()


@contextlib.contextmanager
def _watching() -> Iterator[list[str]]:
    """Note each attempt to get a placeholder's value. JAX has no hook, so its methods are wrapped.

    The wrappers last while any thread traces, and do nothing in the other threads.
    """
    attempts, own = list[str](), object()
    # A generator without a seed gets one through the last of these.
    targets = [*((jax.core.Tracer, n) for n in ("__repr__", *_CONVERSIONS)), (random, "_urandom")]
    with _lock:
        if not _watchers:
            _originals.update({(o, n): vars(o)[n] for o, n in targets if n in vars(o)})
            for (owner, name), method in _originals.items():
                setattr(owner, name, _watched(name, method))
        _watchers.add(own)
    token = _attempts.set(attempts)
    try:
        yield attempts
    finally:
        _attempts.reset(token)
        with _lock:
            _watchers.remove(own)
            if not _watchers:
                for (owner, name), method in _originals.items():
                    setattr(owner, name, method)


def _watched(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def watched(*arguments: Any, **options: Any) -> Any:
        if (attempts := _attempts.get()) is not None and not _expects_tracers(sys._getframe(1)):
            attempts.append(name)
            if name == "__repr__":
                raise NeedsValues  # now, before an outside program is started on that text
        return method(*arguments, **options)

    return watched


def _expects_tracers(frame: types.FrameType) -> bool:
    """Whether the code in `frame` is a library built on JAX, or catches JAX's error by name."""

    def package(frame: types.FrameType) -> str:
        return frame.f_globals.get("__name__", "").partition(".")[0]

    while frame.f_back and package(frame) in sys.stdlib_module_names:
        frame = frame.f_back
    code = frame.f_code
    is_built_on_jax = fingerprint.is_installed(code.co_filename) and {"jax", "jnp"} & set(
        frame.f_globals
    )
    catches = any(name.startswith(("Tracer", "Concretization")) for name in code.co_names)
    return package(frame) in _USE_JAX or bool(is_built_on_jax) or catches
