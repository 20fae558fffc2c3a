"""Copying a model for another thread or process, as it is in the caller at this moment.

Cloudpickle names a function of an importable module, and the receiver then reads that module's
file, which may hold other code and other settings. Here the user's own modules travel whole, and
each copy of a model gets its own copy of them. Installed libraries go by name.
"""

import abc
import builtins
import contextlib
import dataclasses
import dis
import enum
import functools
import importlib
import importlib.util
import inspect
import io
import itertools
import pickle
import random
import sys
import threading
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cloudpickle
import equinox as eqx
import jax
import numpy as np

from bifijax.sampling.fingerprint import GENERATORS

_OWN = ("bifijax", "cloudpickle", "equinox", "jax", "jaxlib", "numpy", "scipy")
# Objects of these packages stand for something outside them, and a copy would not.
_HANDLES = {"_io", "_thread", "concurrent", "ctypes", "multiprocessing", "queue", "threading"}
_METACLASSES = (type, abc.ABCMeta, enum.EnumMeta, type(eqx.Module))
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_CACHED: Any = type(functools.cache(print))


@dataclasses.dataclass(frozen=True)
class Packed:
    """A model as bytes, with the caller's objects that the bytes refer to by their place."""

    data: bytes
    classes: list[type]  # those that are copied, so that an output can get the caller's back
    shared: list[Any]  # within one process: what all copies hold in common
    guards_itself: bool = False  # whether its code takes a lock, and so was written for threads


def pack(model: Any, is_local: bool) -> Packed:
    """Take a snapshot, for threads of this process or for other processes."""
    file = io.BytesIO()
    pickler = (_LocalPickler if is_local else _Pickler)(file)
    pickler.dump(model)
    pickler.dump(list(pickler.classes))
    return Packed(
        file.getvalue(), pickler.classes, pickler.shared, bool(pickler.locks & pickler.names)
    )


def unpack(data: bytes, shared: list[Any]) -> tuple[Any, list[type]]:
    """A new copy of the model, and its own copies of the classes."""
    unpickler = _Unpickler(data, shared)
    model = unpickler.load()
    return model, unpickler.load() if unpickler.has_more() else []


def pack_output(value: Any, classes: list[type]) -> bytes:
    """Pickle what a copy returned, with its classes named by their place."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            return classes.index(obj) if isinstance(obj, type) and obj in classes else None

    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def unpack_output(data: bytes, classes: list[type]) -> Any:
    """The inverse of `pack_output`, with the caller's classes."""
    return _Unpickler(data, classes).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, objects: list[Any]) -> None:
        self._file, self._size, self._objects = io.BytesIO(data), len(data), objects
        super().__init__(self._file)

    def persistent_load(self, place: int) -> Any:
        return self._objects[place]

    def has_more(self) -> bool:
        return self._file.tell() < self._size


class _Made:
    """Stands for `make(*arguments)`, which is called once in each copy."""

    def __init__(self, make: Callable[..., Any], *arguments: Any) -> None:
        self._recipe = make, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class _Pickler(cloudpickle.Pickler):
    """Copies for another process."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.classes: list[type] = []
        self.shared: list[Any] = []
        self.locks, self.names = set[str](), set[str]()  # of the locks, and of all that code reads
        self._importer = _Made(_Importer)
        self._namespaces: dict[int, tuple[dict[str, Any], _Made]] = {}
        self._cells: dict[int, _Made] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.FunctionType):
            if _is_users(obj.__globals__) and obj.__module__ == obj.__globals__.get("__name__"):
                return self._function(obj)
        elif isinstance(obj, type):
            return self._class(obj)
        elif isinstance(obj, types.ModuleType):
            if _is_users(vars(obj)) and obj.__name__ != "__main__":
                values = {name: v for name, v in vars(obj).items() if not name.startswith("__")}
                return _same, (self._namespace(vars(obj)),), values, None, None, _fill_module
        elif isinstance(obj, _CACHED) and _is_users(getattr(obj.__wrapped__, "__globals__", {})):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        elif isinstance(obj, functools.cached_property):  # which holds a lock in Python 3.11
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        elif isinstance(obj, GENERATORS):
            return _fresh_generator(obj)
        elif isinstance(obj, jax.tree_util.PyTreeDef):
            return jax.tree.structure, (obj.unflatten(range(obj.num_leaves)),)
        elif _is_handle(obj):
            # Such as a module's lock or its compiled library: the worker's own import makes one.
            for values, _ in self._namespaces.values():
                for name in (name for name, value in values.items() if value is obj):
                    if values["__name__"] != "__main__":
                        return _imported, (values["__name__"], name)
        return super().reducer_override(obj)

    def _by_value(self, obj: Any) -> Any:
        """Cloudpickle's recipe for a function or a class that cannot be imported."""
        module = sys.modules.get(obj.__module__)
        if module is None or obj.__module__ in cloudpickle.list_registry_pickle_by_value():
            return super().reducer_override(obj)
        cloudpickle.register_pickle_by_value(module)
        try:
            return super().reducer_override(obj)
        finally:
            cloudpickle.unregister_pickle_by_value(module)

    def _namespace(self, values: dict[str, Any]) -> _Made:
        """One module in each copy, which is the globals of all its functions."""
        if id(values) not in self._namespaces:
            names = ("__name__", "__package__", "__file__", "__path__")
            basics = {name: values[name] for name in names if name in values}
            made = _Made(_blank_module, self._importer, basics, _set_by_workers(values))
            self._namespaces[id(values)] = values, made
        return self._namespaces[id(values)][1]

    def _function(self, function: types.FunctionType) -> Any:
        cells = [
            self._cells.setdefault(id(cell), _Made(_empty_cell))
            for cell in function.__closure__ or ()
        ]
        module = self._namespace(function.__globals__)
        _, _, state, _, _, set_state = self._by_value(function)
        state = module, set_state, state, _imported_modules(function)
        return _blank_function, (function.__code__, module, cells), state, None, None, _fill

    def _class(self, kind: type) -> Any:
        module = sys.modules.get(kind.__module__)
        is_named = module is not None and not _is_users(vars(module))
        is_importable = kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__
        is_registered = jax.tree_util.is_tree_node(kind) and not issubclass(
            kind, eqx.Module | tuple
        )
        if is_named or (is_importable and (is_registered or type(kind) not in _METACLASSES)):
            return super().reducer_override(kind)
        if (recipe := self._by_value(kind)) is NotImplemented or len(recipe) < 6:
            return recipe
        make, (*arguments, _, extra), state, _, _, set_state = recipe
        self.classes.append(kind)
        if issubclass(kind, eqx.Module):
            # Equinox reads a class's fields once, when it is made.
            fields = {f.name: bool(f.metadata.get("static")) for f in dataclasses.fields(kind)}
            make, arguments = _module_class, [make, arguments, fields]
        elif is_registered:
            set_state = functools.partial(_register, set_state, _data_fields(kind))
        # With no tracking id, cloudpickle makes a new class and does not overwrite an earlier one.
        return make, (*arguments, None, extra), state, None, None, set_state


class _LocalPickler(_Pickler):
    """Copies for threads. They share what cannot change, and what is meant to be shared."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._logs: set[int] = set()

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, types.FunctionType) and _is_users(obj.__globals__):
            self._logs |= {id(log) for log in _logs(obj)}
            self._note_locks(_variables(obj))
            self._note_names([obj])
        elif _is_users_object(obj):
            self._note_locks(getattr(obj, "__dict__", {}))
            self._note_names(_methods(obj) if isinstance(obj, type) else [])
        if id(obj) in self._logs or _is_shared(obj):
            self.shared.append(obj)
            return len(self.shared) - 1
        return None

    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "__del__") and _is_users_object(obj):
            raise TypeError(f"a copy of a {type(obj).__name__} would run its __del__ again")
        return super().reducer_override(obj)

    def _note_names(self, functions: list[types.FunctionType]) -> None:
        for function in (f for f in functions if f.__name__ != "__init__"):
            steps = (step for step in _instructions(function.__code__) if "LOAD" in step.opname)
            self.names |= {step.argval for step in steps if isinstance(step.argval, str)}

    def _note_locks(self, values: Mapping[str, Any]) -> None:
        self.locks |= {name for name, value in values.items() if isinstance(value, _LOCKS)}


def _is_users(values: dict[str, Any]) -> bool:
    """Whether these are the globals of a script, or of a module that is not installed."""
    name, path = values.get("__name__", ""), values.get("__file__") or ""
    package = name.partition(".")[0]
    if name == "__main__" or package in _OWN or package in sys.stdlib_module_names:
        return name == "__main__"
    folders = [path] if path else list(values.get("__path__", ()))
    is_source = path.endswith(".py") or (not path and bool(folders))
    return is_source and not any("-packages" in folder for folder in folders)


def _is_users_object(obj: Any) -> bool:
    """Whether this is one of the user's modules or classes, or an instance of one."""
    if isinstance(obj, types.ModuleType):
        return _is_users(vars(obj))
    module = sys.modules.get((obj if isinstance(obj, type) else type(obj)).__module__)
    return module is not None and _is_users(vars(module))


def _is_handle(obj: Any) -> bool:
    return type(obj).__module__.partition(".")[0] in _HANDLES


def _is_shared(obj: Any) -> bool:
    if isinstance(obj, np.ndarray):
        return not obj.flags.writeable or isinstance(obj, np.memmap)
    if isinstance(obj, type):
        return _is_users_object(obj) and _is_self_contained(obj)
    is_solver = type(obj).__module__.startswith("bifijax.solvers")  # compiled, and frozen
    kinds = (*GENERATORS, jax.Array, jax.stages.Wrapped, itertools.count, types.GeneratorType)
    return is_solver or _is_handle(obj) or isinstance(obj, kinds)


def _is_self_contained(kind: type) -> bool:
    """Whether a class reads none of the user's variables and holds none, as an Enum does."""
    bases = [base for base in kind.__mro__ if _is_users_object(base)]
    members = [(n, m) for base in bases for n, m in vars(base).items()]
    if not issubclass(kind, enum.Enum) and any(
        isinstance(m, (*_LOCKS, dict, list, set, np.ndarray)) for n, m in members if n[0] != "_"
    ):
        return False
    return not any(
        _imported_modules(method)
        or not all(_is_library(v) for name, v in _variables(method).items() if name != "__class__")
        for method in _methods(kind)
    )


def _methods(kind: type) -> list[types.FunctionType]:
    """Those that the user wrote, and not a dataclass."""
    members = [member for base in kind.__mro__ for member in vars(base).values()]
    inner = [getattr(m, "fget", getattr(m, "__func__", getattr(m, "func", m))) for m in members]
    own = [f for f in inner if isinstance(f, types.FunctionType) and _is_users(f.__globals__)]
    return [
        f
        for f in own
        if not (dataclasses.is_dataclass(kind) and f.__code__.co_filename == "<string>")
    ]


def _is_library(value: Any) -> bool:
    owner = value if isinstance(value, types.ModuleType) else inspect.getmodule(value)
    is_code = isinstance(value, types.ModuleType | type) or inspect.isroutine(value)
    return is_code and owner is not None and not _is_users(vars(owner))


def _variables(function: types.FunctionType) -> dict[str, Any]:
    """The globals and the enclosed variables that a function reads."""
    steps = _instructions(function.__code__)
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _logs(function: types.FunctionType) -> list[Any]:
    """The lists that a function only ever appends to. They carry results out, and no state in."""
    uses: dict[str, set[Any]] = {}
    for load, following in itertools.pairwise(_instructions(function.__code__)):
        if load.opname in ("LOAD_DEREF", "LOAD_GLOBAL"):
            uses.setdefault(load.argval, set()).add(following.argval == "append")
    return [value for name, value in _variables(function).items() if uses.get(name) == {True}]


def _imported_modules(function: types.FunctionType) -> list[types.ModuleType]:
    """The user's modules that a function imports as it runs, or that it searches as its own."""
    names, own = set[str](), function.__globals__.get("__name__", "")
    packages = ["", *itertools.accumulate(f"{part}." for part in own.split("."))]
    for step in _instructions(function.__code__):
        if step.opname == "IMPORT_NAME":  # it may be relative to any of the packages
            names |= {(package + step.argval).rstrip(".") for package in packages}
        elif step.opname == "LOAD_GLOBAL" and step.argval in ("globals", "eval", "exec"):
            names.add(own)
    names &= set(sys.modules)
    names |= {name.partition(".")[0] for name in names}
    modules = [sys.modules[name] for name in sorted(names - {"__main__"}) if name in sys.modules]
    return [module for module in modules if module and _is_users(vars(module))]


def _set_by_workers(values: dict[str, Any]) -> list[str]:
    """Globals that a pool's initializer may have set: empty here, or None and assigned later."""
    functions = [
        f for f in values.values() if isinstance(f, types.FunctionType) and f.__globals__ is values
    ]
    steps = [step for function in functions for step in _instructions(function.__code__)]
    assigned = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
    unset = {name for name in assigned if values.get(name) is None}
    return sorted(unset | {n for n, value in values.items() if _is_empty(value) and n[:2] != "__"})


def _is_empty(value: Any) -> bool:
    contents = vars(value) if isinstance(value, types.SimpleNamespace) else value
    return isinstance(contents, dict | list | set) and not contents


def _fresh_generator(generator: Any) -> tuple[Any, ...]:
    """Copies of one generator would all draw the same noise, so each gets a new seed."""
    if isinstance(generator, np.random.Generator):
        return np.random.Generator, (_Made(type(generator.bit_generator)),)
    return type(generator) if isinstance(generator, random.Random) else np.random.RandomState, ()


def _data_fields(kind: type) -> list[str] | None:
    """The fields of a dataclass that JAX takes for leaves."""
    if hasattr(kind, "tree_flatten") or not dataclasses.is_dataclass(kind):
        return None
    example: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        object.__setattr__(example, field.name, field.name)
    return jax.tree.leaves(example)


# What follows runs in the receiver.


class _Importer:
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


def _blank_module(importer: _Importer, basics: dict[str, Any], unset: list[str]) -> Any:
    module, own = types.ModuleType(basics["__name__"]), sys.modules.get(basics["__name__"])
    kept = {n: getattr(own, n) for n in unset if hasattr(own, n) and not _is_empty(getattr(own, n))}
    kept["__builtins__"] = vars(builtins) | {"__import__": importer}
    vars(module).update(basics | kept, __kept__=kept)
    return module


def _fill_module(module: Any, values: dict[str, Any]) -> None:
    vars(module).update(values | module.__kept__)
    module.__builtins__["__import__"].modules[module.__name__] = module


def _blank_function(code: types.CodeType, module: Any, cells: list[Any]) -> types.FunctionType:
    return types.FunctionType(code, vars(module), closure=tuple(cells))


def _fill(function: types.FunctionType, state: tuple[Any, ...]) -> None:
    module, set_state, values, _ = state
    set_state(function, values)
    vars(module).update(module.__kept__)


def _module_class(make: Any, arguments: list[Any], fields: dict[str, bool], *rest: Any) -> type:
    *first, body = arguments
    body = body | {name: eqx.field(static=static, kw_only=True) for name, static in fields.items()}
    return make(*first, body | {"__annotations__": dict.fromkeys(fields, Any)}, *rest)


def _register(set_state: Any, data_fields: list[str] | None, kind: Any, state: Any) -> None:
    set_state(kind, state)
    if data_fields is None:
        jax.tree_util.register_pytree_node_class(kind)
    else:
        others = [f.name for f in dataclasses.fields(kind) if f.name not in data_fields]
        jax.tree_util.register_dataclass(kind, data_fields, others)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _empty_cell() -> types.CellType:
    return types.CellType()


def _same(value: Any) -> Any:
    return value
