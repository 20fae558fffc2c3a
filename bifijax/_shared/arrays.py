"""Array helpers and argument checks that work on both concrete and traced values."""

import functools
import math
import numbers
import os
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array

from bifijax._shared.containers import memory_limit
from bifijax._shared.errors import TooLarge

# GPUs and TPUs round float32 products to fewer bits unless each operation asks otherwise.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)
matmul = functools.partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


def is_traced(tree: Any) -> bool:
    """Whether any value in `tree` is unknown because a JAX transformation is at work."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_module(*arrays: Any) -> Any:
    """NumPy if all the arrays are its own, which keeps what is made of them a constant."""
    return np if all(isinstance(array, np.ndarray | np.generic) for array in arrays) else jnp


def contract(subscripts: str, *arrays: Any) -> Any:
    """`einsum`, in NumPy if all the arrays are its own."""
    is_known = array_module(*arrays) is np
    return (
        np.einsum(subscripts, *arrays, optimize=True) if is_known else einsum(subscripts, *arrays)
    )


def as_known(values: Any) -> Any:
    """As a NumPy array of doubles, unless it is traced."""
    return values if is_traced(values) else np.asarray(values, float)


def is_transforming() -> bool:
    """Whether this runs inside `jit`, `vmap`, `grad` or the like."""
    own = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(own != get_opaque_trace_state())


def is_compiling() -> bool:
    """Whether this runs inside `jit`, where even constants are traced."""
    return is_transforming() and is_traced(jnp.zeros(1) + 0)


@jax.custom_batching.custom_vmap
def largest_in_batch(value: Array) -> Array:
    """The value itself, and under `vmap` one value for all samples: their largest."""
    return value


@largest_in_batch.def_vmap
def _(axis_size: int, in_batched: list[bool], values: Array) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(values)), False


def is_literal(value: Any, *choices: float) -> bool:
    """Whether `value` is a plain number among `choices`, and so cannot depend on z."""
    return isinstance(value, numbers.Real) and value in choices


def precision() -> np.dtype:
    """The floating-point type that the user's JAX configuration asks for."""
    return np.dtype(jnp.result_type(float))


def real_array(name: str, value: Any) -> Array:
    """Convert to the working precision, refusing anything but real numbers."""
    try:
        if value is not None and not jnp.iscomplexobj(array := jnp.asarray(value)):
            return array.astype(precision())
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a real number or an array of them, not {value!r:.60}.")


def checked_array(
    name: str,
    value: Any,
    *,
    max_ndim: int,
    valid: Callable[[np.ndarray], Any] = np.isfinite,
    rule: str = "finite",
) -> Array:
    """Convert a scalar or a profile, and test its values if they are known."""
    array = real_array(name, value)
    if array.ndim > max_ndim:
        allowed = "a scalar or one value a cell" if max_ndim else "a scalar"
        raise ValueError(f"{name} must be {allowed}, but has shape {array.shape}.")
    if not is_traced(value):
        values = np.ravel(np.asarray(value, dtype=float))
        bad = np.flatnonzero(~valid(values))
        if bad.size:
            place = f" in cell {bad[0]}" if array.ndim else ""
            raise ValueError(f"{name} must be {rule}, but is {values[bad[0]]:g}{place}.")
    return array


def positive_array(name: str, value: Any, *, max_ndim: int = 1) -> Array:
    """Convert a scalar or a profile that must be positive and finite."""
    return checked_array(
        name,
        value,
        max_ndim=max_ndim,
        valid=lambda x: (x > 0) & np.isfinite(x),
        rule="positive and finite",
    )


def fixed_number(name: str, value: Any, *, positive: bool = True) -> float:
    """Convert a number that shapes the compiled program, and so must be known when tracing."""
    if is_traced(value):
        raise ValueError(
            f"{name} shapes the compiled program, so it cannot be traced or depend on z. "
            "Pass a plain number."
        )
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        kind = "a positive" if positive else "a finite"
        raise ValueError(f"{name} must be {kind} number, not {value!r:.60}.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Convert a count."""
    if is_traced(value):
        raise ValueError(f"{name} sets the size of arrays, so it must be a static Python integer.")
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or np.ndim(value) or int(value) != value or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r:.60}.")
    return int(value)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work of about `size` bytes that the default device cannot hold."""
    available = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if available is None and hasattr(os, "sysconf"):
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        available = min(physical, memory_limit())
    if available is not None and size > available:
        raise TooLarge(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and there is "
            f"{available / 1e9:.3g} GB. {remedy}"
        )


def short_list(items: Iterable[Any], most: int = 10) -> str:
    """Join items for a message, counting those that do not fit."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
