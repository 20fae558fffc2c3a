"""The steps by which a receiver rebuilds a model that `copies` has packed."""

import builtins
import dataclasses
import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from bifijax.sampling.executors.introspection import is_empty


class Importer:
    """`import` for copied code: it finds the copies of the user's modules first."""

    def __init__(self) -> None:
        self.modules: dict[str, types.ModuleType] = {}

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> types.ModuleType:
        package = globals.get("__package__") if level else None
        whole = importlib.util.resolve_name("." * level + name, package)
        found = self.modules.get(whole)
        if found is None or not all(hasattr(found, wanted) for wanted in fromlist or ()):
            return builtins.__import__(name, globals, locals, fromlist, level)
        return found if fromlist else self.modules[whole.partition(".")[0]]


def blank_module(importer: Importer, basics: dict[str, Any], unset: list[str]) -> Any:
    """A module that holds only what the receiver's own copy of it has set."""
    module, own = types.ModuleType(basics["__name__"]), sys.modules.get(basics["__name__"])
    kept = {n: getattr(own, n) for n in unset if hasattr(own, n) and not is_empty(getattr(own, n))}
    kept["__builtins__"] = vars(builtins) | {"__import__": importer}
    vars(module).update(basics | kept, __kept__=kept)
    return module


def fill_module(module: Any, values: dict[str, Any]) -> None:
    """Give a module all of the caller's values, and let copied code import it."""
    vars(module).update(values | module.__kept__)
    module.__builtins__["__import__"].modules[module.__name__] = module


def blank_function(code: types.CodeType, module: Any, cells: list[Any]) -> types.FunctionType:
    """A function whose globals are those of the copied module."""
    return types.FunctionType(code, vars(module), closure=tuple(cells))


def fill(function: types.FunctionType, state: tuple[Any, ...]) -> None:
    """Let cloudpickle set a function's values, and then restore the module's own."""
    module, set_state, values, _ = state
    set_state(function, values)
    vars(module).update(module.__kept__)


def module_class(make: Any, arguments: list[Any], fields: dict[str, bool], *rest: Any) -> type:
    """The skeleton of an Equinox module, with its fields."""
    *first, body = arguments
    body = body | {name: eqx.field(static=static, kw_only=True) for name, static in fields.items()}
    return make(*first, body | {"__annotations__": dict.fromkeys(fields, Any)}, *rest)


def register(set_state: Any, data_fields: list[str] | None, kind: Any, state: Any) -> None:
    """Finish a class, and register it as a pytree."""
    set_state(kind, state)
    if data_fields is None:
        jax.tree_util.register_pytree_node_class(kind)
    else:
        others = [f.name for f in dataclasses.fields(kind) if f.name not in data_fields]
        jax.tree_util.register_dataclass(kind, data_fields, others)


def cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """The function with an empty cache."""
    return functools.lru_cache(**parameters)(function)


def imported(module: str, name: str) -> Any:
    """The receiver's own value of a module's global."""
    return getattr(importlib.import_module(module), name)


def empty_cell() -> types.CellType:
    """One variable, which several closures may share."""
    return types.CellType()


def same(value: Any) -> Any:
    """Lets a module that already stands in the pickle be given a state."""
    return value
