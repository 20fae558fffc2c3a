"""What a model's code reads, and whose it is: the facts that decide how it is copied."""

import contextlib
import dataclasses
import dis
import enum
import inspect
import itertools
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from bifijax.sampling.fingerprint import GENERATORS, is_installed

_OWN = ("bifijax", "cloudpickle", "equinox", "jax", "jaxlib", "numpy", "scipy")
# Objects of these packages stand for something outside them, and a copy would not.
_HANDLES = {"_io", "_thread", "concurrent", "ctypes", "multiprocessing", "queue", "threading"}
LOCKS = (type(threading.Lock()), type(threading.RLock()))


def is_users(values: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, or of a module that is not installed."""
    name, path = values.get("__name__", ""), values.get("__file__") or ""
    package = name.partition(".")[0]
    if name == "__main__" or package in _OWN or package in sys.stdlib_module_names:
        return name == "__main__"
    folders = [path] if path else list(values.get("__path__", ()))
    is_source = path.endswith(".py") or (not path and bool(folders))
    return is_source and not any(map(is_installed, folders))


def is_users_object(obj: Any) -> bool:
    """Whether this is one of the user's modules or classes, or an instance of one."""
    if isinstance(obj, types.ModuleType):
        return is_users(vars(obj))
    module = sys.modules.get((obj if isinstance(obj, type) else type(obj)).__module__)
    return module is not None and is_users(vars(module))


def is_handle(obj: Any) -> bool:
    """Whether this is a lock, a file, a queue or the like."""
    return type(obj).__module__.partition(".")[0] in _HANDLES


def is_shared(obj: Any) -> bool:
    """Whether threads are better served by one of these than by a copy each."""
    if isinstance(obj, np.ndarray):
        return not obj.flags.writeable or isinstance(obj, np.memmap)
    if isinstance(obj, type):
        return is_users_object(obj) and _is_self_contained(obj)
    is_solver = type(obj).__module__.startswith("bifijax.solvers")  # compiled, and frozen
    kinds = (*GENERATORS, jax.Array, jax.stages.Wrapped, itertools.count, types.GeneratorType)
    return is_solver or is_handle(obj) or isinstance(obj, kinds)


def _is_self_contained(kind: type) -> bool:
    """Whether a class reads none of the user's variables and holds none, as an Enum does."""
    bases = [base for base in kind.__mro__ if is_users_object(base)]
    members = [(n, m) for base in bases for n, m in vars(base).items()]
    if not issubclass(kind, enum.Enum) and any(
        isinstance(m, (*LOCKS, dict, list, set, np.ndarray)) for n, m in members if n[0] != "_"
    ):
        return False
    return not any(
        imported_modules(method)
        or not all(_is_library(v) for name, v in variables(method).items() if name != "__class__")
        for method in methods(kind)
    )


def methods(kind: type) -> list[types.FunctionType]:
    """Those that the user wrote, and not a dataclass."""
    members = [member for base in kind.__mro__ for member in vars(base).values()]
    inner = [getattr(m, "fget", getattr(m, "__func__", getattr(m, "func", m))) for m in members]
    own = [f for f in inner if isinstance(f, types.FunctionType) and is_users(f.__globals__)]
    return [
        f
        for f in own
        if not (dataclasses.is_dataclass(kind) and f.__code__.co_filename == "<string>")
    ]


def _is_library(value: Any) -> bool:
    owner = value if isinstance(value, types.ModuleType) else inspect.getmodule(value)
    is_code = isinstance(value, types.ModuleType | type) or inspect.isroutine(value)
    return is_code and owner is not None and not is_users(vars(owner))


def variables(function: types.FunctionType) -> dict[str, Any]:
    """The globals and the enclosed variables that a function reads."""
    steps = instructions(function.__code__)
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from instructions(constant)


def logs(function: types.FunctionType) -> list[Any]:
    """The lists that a function only ever appends to. They carry results out, and no state in."""
    uses: dict[str, set[Any]] = {}
    for load, following in itertools.pairwise(instructions(function.__code__)):
        if load.opname in ("LOAD_DEREF", "LOAD_GLOBAL"):
            uses.setdefault(load.argval, set()).add(following.argval == "append")
    return [value for name, value in variables(function).items() if uses.get(name) == {True}]


def imported_modules(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that a function imports as it runs, or that it searches as its own."""
    names, own = set[str](), function.__globals__.get("__name__", "")
    packages = ["", *itertools.accumulate(f"{part}." for part in own.split("."))]
    for step in instructions(function.__code__):
        if step.opname == "IMPORT_NAME":  # it may be relative to any of the packages
            names |= {(package + step.argval).rstrip(".") for package in packages}
        elif step.opname == "LOAD_GLOBAL" and step.argval in ("globals", "eval", "exec"):
            names.add(own)
    names &= set(sys.modules)
    names |= {name.partition(".")[0] for name in names}
    modules = [sys.modules[name] for name in sorted(names - {"__main__"}) if name in sys.modules]
    return [module for module in modules if module and is_users(vars(module))]


def set_by_workers(values: dict[str, Any]) -> list[str]:
    """Globals that a pool's initializer may have set: empty here, or None and assigned later."""
    functions = [
        f for f in values.values() if isinstance(f, types.FunctionType) and f.__globals__ is values
    ]
    steps = [step for function in functions for step in instructions(function.__code__)]
    assigned = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    unset = {name for name in assigned if values.get(name) is None}
    return sorted(unset | {n for n, value in values.items() if is_empty(value) and n[:2] != "__"})


def is_empty(value: Any) -> bool:
    """Whether this is a container with nothing in it."""
    contents = vars(value) if isinstance(value, types.SimpleNamespace) else value
    return isinstance(contents, dict | list | set) and not contents
