"""Fields that a released class gains later, which old pickles, stores and files do not know."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

_LATER, _DERIVED, _EXTRA = "added later", "derived", "extra"


def later_field(default: Any, *, derived: bool = False, **options: Any) -> Any:
    """A field that counts as absent while it has its default, or always if it is `derived`."""
    return eqx.field(default=default, metadata={_LATER: True, _DERIVED: derived}, **options)


def extra_field() -> Any:
    """A later field of a result, which an output that returns the result whole leaves out.

    So such an output has the same arrays in every release, and its stores and surrogates open.
    """
    return eqx.field(default=None, metadata={_LATER: True, _EXTRA: True})


def without_extras(output: PyTree) -> PyTree:
    """`output` with None for each `extra_field`."""

    def extras(node: Any) -> dict[str, None]:
        fields = dataclasses.fields(node) if isinstance(node, eqx.Module) else ()
        names = (field.name for field in fields if field.metadata.get(_EXTRA))
        return {name: None for name in names if getattr(node, name) is not None}

    def strip(node: Any) -> Any:
        return without_extras(dataclasses.replace(node, **extras(node))) if extras(node) else node

    if not any(map(extras, jax.tree.leaves(output, is_leaf=lambda node: bool(extras(node))))):
        return output
    return jax.tree.map(strip, output, is_leaf=lambda node: bool(extras(node)))


def identifying_fields(instance: Any) -> dict[str, Any]:
    """The fields of a dataclass by name, without those that count as absent."""
    found = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name, None)
        is_default = field.metadata.get(_LATER) and (
            value is field.default
            or (isinstance(value, int | float | tuple) and value == field.default)
        )
        if not is_default and not field.metadata.get(_DERIVED):
            found[field.name] = value
    return found


def unpickle(instance: Any, state: dict[str, Any]) -> None:
    """A `__setstate__` that gives each field missing from an old pickle its default."""
    fields = dataclasses.fields(instance)
    defaults = {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}
    vars(instance).update(defaults | state)


def without_later_fields(output: PyTree, leaves: int) -> PyTree:
    """`output` as an earlier release gave it, if that had just so many arrays; else unchanged."""

    def later(node: Any) -> dict[str, Any]:
        fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
        return {field.name: field.default for field in fields if field.metadata.get(_LATER)}

    def strip(node: Any) -> Any:
        return dataclasses.replace(node, **later(node)) if later(node) else node

    if len(jax.tree.leaves(output := without_extras(output))) == leaves:
        return output
    older = jax.tree.map(strip, output, is_leaf=lambda node: bool(later(node)))
    return older if len(jax.tree.leaves(older)) == leaves else output
