"""What can be seen of a model's Python objects: a hash for each piece of code and each value.

This is evidence, never proof. A walk cannot see a file, an outside program or a module that the
model imports itself, and it sees much that does not matter. The hashes are part of the store's
format.
"""

import ast
import dataclasses
import functools
import inspect
import numbers
import pathlib
import random
import sysconfig
import textwrap
import types
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from bifijax._shared.fields import identifying_fields
from bifijax._shared.programs import array_bytes, digest

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

_PACKAGE = pathlib.Path(__file__).parents[1]
_LIBRARIES = (str(_PACKAGE), *(sysconfig.get_path(n) for n in ("stdlib", "purelib", "platlib")))
_MOST_DEPTH = 12
# Each bounds a walk to a fraction of a second.
_MOST_OBJECTS, _MOST_BYTES, _MOST_FUNCTIONS = 20_000, 2**27, 300


def parts(model: Any) -> dict[str, str] | None:
    """A hash for the model's code and for each value that the code can reach, by name.

    Installed libraries count by name only. Comments and layout do not count. It is None for a
    model that is too large to walk.
    """
    return _Walk(model).parts


def generators(model: Any) -> list[Any]:
    """The random generators that the model can be seen to hold."""
    return _Walk(model).generators


def differences(
    old: dict[str, str] | None, new: dict[str, str] | None, ignored: Sequence[str] = ()
) -> list[str]:
    """The names of the parts that differ, apart from `ignored` ones and what is inside them."""
    if old is None or new is None:
        return []
    inside = tuple(f"{name}." for name in ignored)
    names = [name for name in old | new if old.get(name) != new.get(name)]
    return [name for name in names if not f"{name}.".startswith(inside)]


class _Walk:
    """One pass over all that a model can reach, which gives up when its budget is spent."""

    def __init__(self, model: Any) -> None:
        self.generators: list[Any] = []
        self.parts: dict[str, str] | None = {}
        self._spent = 0.0
        try:
            self._visit(model, "model", self.parts, ())
        except Exception:  # the budget, or an object that does not let itself be read
            self.parts = None

    def _visit(self, value: Any, name: str, found: dict[str, str], trail: tuple[int, ...]) -> None:
        self._spent += _cost(value)
        if self._spent > 1:
            raise TimeoutError
        if id(value) in trail or len(trail) > _MOST_DEPTH:
            return
        if isinstance(value, GENERATORS):
            self.generators.append(value)
        own, children = _open(value)
        trail = (*trail, id(value))
        if isinstance(value, list | tuple | set | frozenset):
            # One entry for the whole, so that a log of calls is one part that changes.
            inner: dict[str, str] = {}
            for key, child in children.items():
                self._visit(child, key, inner, trail)
            own, children = repr(sorted(inner.items())), {}
        found[name] = digest(own)
        for key, child in children.items():
            self._visit(child, f"{name}.{key}", found, trail)


def _cost(value: Any) -> float:
    """The share of the budget that opening `value` takes."""
    if isinstance(value, np.ndarray | jax.Array | str | bytes):
        size = len(value) if isinstance(value, str | bytes) else 8 * value.size
        return 1 / _MOST_OBJECTS + size / _MOST_BYTES
    if isinstance(value, list | tuple | set | frozenset | dict) and len(value) > _MOST_OBJECTS:
        return np.inf
    if isinstance(value, types.FunctionType):
        return 1 / (_MOST_OBJECTS if _is_library_code(value.__code__) else _MOST_FUNCTIONS)
    return 1 / _MOST_OBJECTS


def _open(value: Any) -> tuple[bytes | str, dict[str, Any]]:
    """What identifies `value` itself, and the values inside it."""
    if isinstance(value, jax.core.Tracer):
        return "traced", {}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if value.dtype == object:
            return str(value.shape), {"items": np.ravel(value).tolist()}
        return array_bytes(value), {}
    if value is None or isinstance(value, numbers.Number | str | bytes | range | pathlib.PurePath):
        return repr(value), {}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return "", {str(i): item for i, item in enumerate(value)}
    if isinstance(value, dict):
        return "dict", {str(key): item for key, item in value.items()}
    if isinstance(value, types.ModuleType):
        return value.__name__, {}
    if isinstance(value, functools.partial):
        return "partial", {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, types.MethodType):
        return "method", {"func": value.__func__, "self": value.__self__}
    if isinstance(value, types.FunctionType):
        return _open_function(value)
    if isinstance(value, type):
        members = {} if _is_library(value) else _user_members(value)
        return value.__name__, members
    return _open_object(value)


def _open_object(value: Any) -> tuple[str, dict[str, Any]]:
    kind = type(value)
    if dataclasses.is_dataclass(value):
        children = identifying_fields(value)
    elif inspect.getattr_static(value, "__dict__", None) and "__wrapped__" in vars(value):
        children = {"wrapped": value.__wrapped__}
    else:
        names = [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]
        children = {n: getattr(value, n, None) for n in names if not n.startswith("__")}
    if isinstance(value, np.ufunc | types.BuiltinFunctionType):
        return value.__name__, {}
    return kind.__name__, children if _is_library(kind) else {**children, "class": kind}


def _open_function(function: types.FunctionType) -> tuple[str, dict[str, Any]]:
    code, children = function.__code__, dict(function.__kwdefaults__ or {})
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        try:
            children[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    if _is_library_code(code):
        return function.__qualname__, children
    if function.__defaults__:
        children["defaults"] = function.__defaults__
    names = _names(code)
    children |= {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, module in list(children.items()):
        if isinstance(module, types.ModuleType) and not _is_library(module):
            children |= {f"{name}.{n}": vars(module)[n] for n in names if n in vars(module)}
    return _source(code), children


def _source(code: types.CodeType) -> str:
    """The code as text if that is to be had, since bytecode differs between Python versions."""
    if code.co_name != "<lambda>":
        try:
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
        except (OSError, SyntaxError):
            pass
    constants = [_source(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
    return repr((code.co_code, constants, code.co_names))


def _names(code: types.CodeType) -> list[str]:
    inner = [n for c in code.co_consts if isinstance(c, types.CodeType) for n in _names(c)]
    return sorted({*code.co_names, *inner})


def _user_members(kind: type) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if not _is_library(base):
            for name, member in vars(base).items():
                if name == "__call__" or not name.startswith(("__", "_abc")):
                    members[name] = getattr(member, "fget", getattr(member, "__func__", member))
    return members


def is_installed(path: str) -> bool:
    """Whether a file lies among some environment's packages, which need not be this one's."""
    return "-packages" in path


def _is_library_code(code: types.CodeType) -> bool:
    return code.co_filename.startswith(_LIBRARIES)


def _is_library(owner: type | types.ModuleType) -> bool:
    module = owner if isinstance(owner, types.ModuleType) else inspect.getmodule(owner)
    if module is None or module.__name__ == "__main__":
        return False
    path = getattr(module, "__file__", None)
    return module.__spec__ is not None if path is None else path.startswith(_LIBRARIES)
