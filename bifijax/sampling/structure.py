"""The structure of a model's output as JSON, so that files need no pickle."""

import collections
import dataclasses
import sys
import warnings
from typing import Any

import jax
from jaxtyping import PyTree

_RENAMED = {("bifijax", "Solution", "mesh"): "held_mesh"}  # fields, as earlier files name them


def describe(treedef: Any) -> Any:
    """Null for an array, or a node's kind and children, in the order that JAX flattens them."""
    if treedef.node_data() is None:
        return None
    kind, data = treedef.node_data()
    children = [describe(child) for child in treedef.children()]
    if kind in (list, tuple, type(None)):
        return {"kind": kind.__name__, "children": children}
    if kind in (dict, collections.OrderedDict) and all(isinstance(k, str | int) for k in data):
        return {"kind": kind.__name__, "keys": list(data), "children": children}
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        keys = list(kind._fields)
    elif (names := _field_names(kind)) is not None and len(names) == len(children):
        keys = names
    else:
        raise ValueError(
            f"An output of type {kind.__name__} cannot be written to a file. Return arrays in "
            "dicts, lists, tuples, named tuples, or dataclasses without static fields."
        )
    # bifijax's own classes go by their public name, which holds wherever they are defined.
    module = "bifijax" if kind.__module__.startswith("bifijax.") else kind.__module__
    return {"kind": "record", "class": [module, kind.__name__], "keys": keys, "children": children}


def rebuild(description: Any) -> Any:
    """The inverse of `describe`. It imports nothing, and runs no constructor."""
    return jax.tree.structure(_example(description))


def _example(node: Any) -> PyTree:
    if node is None:
        return 0
    kind, children = node["kind"], [_example(child) for child in node["children"]]
    if kind == "NoneType":
        return None
    if kind in ("list", "tuple"):
        return children if kind == "list" else tuple(children)
    fields = dict(zip(node["keys"], children, strict=True))
    if kind != "record":
        return fields if kind == "dict" else collections.OrderedDict(fields)
    module, name = node["class"]
    fields = {_RENAMED.get((module, name, key), key): child for key, child in fields.items()}
    record: Any = getattr(sys.modules.get(module), name, None)
    if isinstance(record, type) and getattr(record, "_fields", None) == tuple(fields):
        return tuple.__new__(record, children)
    if module == "bifijax" and (known := _field_names(record) or [])[: len(fields)] == list(fields):
        fields = dict.fromkeys(known) | fields  # those that the class gained later are None
    if isinstance(record, type) and _field_names(record) == list(fields):
        instance: Any = object.__new__(record)
        for key, child in fields.items():
            object.__setattr__(instance, key, child)
        return instance
    warnings.warn(
        f"The class {module}.{name} is not imported, so a named tuple with its fields stands in.",
        stacklevel=2,
    )
    return collections.namedtuple(name, list(fields), rename=True)(*children)


def _field_names(kind: type) -> list[str] | None:
    return [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else None
