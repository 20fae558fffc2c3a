"""Copying a model for another thread or process, as it is in the caller at this moment.

Cloudpickle names a function of an importable module, and the receiver then reads that module's
file, which may hold other code and other settings. Here the user's own modules travel whole, and
each copy of a model gets its own copy of them. Installed libraries go by name.
"""

import abc
import dataclasses
import enum
import functools
import io
import pickle
import random
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import equinox as eqx
import jax
import numpy as np

from bifijax.sampling.executors import rebuilding
from bifijax.sampling.executors.introspection import (
    LOCKS,
    imported_modules,
    instructions,
    is_handle,
    is_shared,
    is_users,
    is_users_object,
    logs,
    methods,
    set_by_workers,
    variables,
)
from bifijax.sampling.fingerprint import GENERATORS

_METACLASSES = (type, abc.ABCMeta, enum.EnumMeta, type(eqx.Module))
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
    guards_itself = bool(pickler.locks & pickler.names)
    return Packed(file.getvalue(), pickler.classes, pickler.shared, guards_itself)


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
        self._importer = _Made(rebuilding.Importer)
        self._namespaces: dict[int, tuple[dict[str, Any], _Made]] = {}
        self._cells: dict[int, _Made] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.FunctionType):
            if is_users(obj.__globals__) and obj.__module__ == obj.__globals__.get("__name__"):
                return self._function(obj)
        elif isinstance(obj, type):
            return self._class(obj)
        elif isinstance(obj, types.ModuleType):
            if is_users(vars(obj)) and obj.__name__ != "__main__":
                values = {name: v for name, v in vars(obj).items() if not name.startswith("__")}
                arguments = (self._namespace(vars(obj)),)
                return rebuilding.same, arguments, values, None, None, rebuilding.fill_module
        elif isinstance(obj, _CACHED) and is_users(getattr(obj.__wrapped__, "__globals__", {})):
            return rebuilding.cached, (obj.__wrapped__, obj.cache_parameters())
        elif isinstance(obj, functools.cached_property):  # which holds a lock in Python 3.11
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        elif isinstance(obj, GENERATORS):
            return _fresh_generator(obj)
        elif isinstance(obj, jax.tree_util.PyTreeDef):
            return jax.tree.structure, (obj.unflatten(range(obj.num_leaves)),)
        elif is_handle(obj):
            # Such as a module's lock or its compiled library: the worker's own import makes one.
            for values, _ in self._namespaces.values():
                for name in (name for name, value in values.items() if value is obj):
                    if values["__name__"] != "__main__":
                        return rebuilding.imported, (values["__name__"], name)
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
            made = _Made(rebuilding.blank_module, self._importer, basics, set_by_workers(values))
            self._namespaces[id(values)] = values, made
        return self._namespaces[id(values)][1]

    def _function(self, function: types.FunctionType) -> Any:
        cells = [
            self._cells.setdefault(id(cell), _Made(rebuilding.empty_cell))
            for cell in function.__closure__ or ()
        ]
        module = self._namespace(function.__globals__)
        _, _, state, _, _, set_state = self._by_value(function)
        state = module, set_state, state, imported_modules(function)
        arguments = function.__code__, module, cells
        return rebuilding.blank_function, arguments, state, None, None, rebuilding.fill

    def _class(self, kind: type) -> Any:
        module = sys.modules.get(kind.__module__)
        is_named = module is not None and not is_users(vars(module))
        is_importable = kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__
        registers_itself = issubclass(kind, eqx.Module | tuple)
        is_registered = jax.tree_util.is_tree_node(kind) and not registers_itself
        if is_named or (is_importable and (is_registered or type(kind) not in _METACLASSES)):
            return super().reducer_override(kind)
        if (recipe := self._by_value(kind)) is NotImplemented or len(recipe) < 6:
            return recipe
        make, (*arguments, _, extra), state, _, _, set_state = recipe
        self.classes.append(kind)
        if issubclass(kind, eqx.Module):
            # Equinox reads a class's fields once, when it is made.
            fields = {f.name: bool(f.metadata.get("static")) for f in dataclasses.fields(kind)}
            make, arguments = rebuilding.module_class, [make, arguments, fields]
        elif is_registered:
            set_state = functools.partial(rebuilding.register, set_state, _data_fields(kind))
        # With no tracking id, cloudpickle makes a new class and does not overwrite an earlier one.
        return make, (*arguments, None, extra), state, None, None, set_state


class _LocalPickler(_Pickler):
    """Copies for threads. They share what cannot change, and what is meant to be shared."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._logs: set[int] = set()

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, types.FunctionType) and is_users(obj.__globals__):
            self._logs |= {id(log) for log in logs(obj)}
            self._note_locks(variables(obj))
            self._note_names([obj])
        elif is_users_object(obj):
            self._note_locks(getattr(obj, "__dict__", {}))
            self._note_names(methods(obj) if isinstance(obj, type) else [])
        if id(obj) in self._logs or is_shared(obj):
            self.shared.append(obj)
            return len(self.shared) - 1
        return None

    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "__del__") and is_users_object(obj):
            raise TypeError(f"a copy of a {type(obj).__name__} would run its __del__ again")
        return super().reducer_override(obj)

    def _note_names(self, functions: list[types.FunctionType]) -> None:
        for function in (f for f in functions if f.__name__ != "__init__"):
            steps = (step for step in instructions(function.__code__) if "LOAD" in step.opname)
            self.names |= {step.argval for step in steps if isinstance(step.argval, str)}

    def _note_locks(self, values: Mapping[str, Any]) -> None:
        self.locks |= {name for name, value in values.items() if isinstance(value, LOCKS)}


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
