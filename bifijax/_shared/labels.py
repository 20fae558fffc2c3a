"""Labelled data: dicts, named tuples, record arrays, and the tables of pandas and xarray.

Labels are matched to names wherever both are known. A partial match is an error, and a table with
no name in common goes by position. Neither pandas nor xarray is imported here.
"""

import dataclasses
import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from bifijax._shared.arrays import is_traced, real_array, short_list

Names = tuple[str, ...] | None


def names_of(*models: Any) -> Names:
    """The names of the entries of z, from the first of the models that knows them."""
    plain = (_without_jit(model) for model in models)
    knowing = (model for model in plain if hasattr(type(model), "__bifijax_names__"))
    return next(filter(None, (model.__bifijax_names__() for model in knowing)), None)


def labels_of(given: Any) -> Names:
    """The labels of a table's columns or of a row's entries, if any of them is text."""
    if isinstance(given, Mapping):  # as is a Dataset, whose coordinates may be inputs too
        labels = [*given, *getattr(given, "coords", ())]
    elif hasattr(given, "indexes"):
        labels = list(given.indexes.get(_labelled_axis(given), ()))
    elif hasattr(given, "columns"):
        labels = list(given.columns)
    elif _is_pandas(given):
        labels = list(given.index)
    else:
        record = getattr(getattr(given, "dtype", None), "names", None)
        labels = list(record or getattr(given, "_fields", ()))
    return tuple(labels) if any(isinstance(label, str) for label in labels) else None


def entry(given: Any, label: str) -> Any:
    """The column or the value that has this label."""
    if isinstance(given, tuple):
        return getattr(given, label)
    if hasattr(given, "indexes") and not isinstance(given, Mapping):
        return given.sel({_labelled_axis(given): label})
    return given[label]


def matched(what: str, given: Any, names: Names) -> Any:
    """One input, or many, with a last axis in the order of `names`. Others are left as they are."""
    if type(given) in (list, tuple) and any(labels_of(row) for row in given):
        rows = [matched(what, row, names) for row in given]
        return [row if labels_of(row) is None else real_array(what, row) for row in rows]
    columns: Any = getattr(given, "columns", None)
    if getattr(columns, "nlevels", 1) > 1:
        level = max(range(columns.nlevels), key=lambda i: columns.isin(names or (), i).sum())
        given = given.set_axis(columns.get_level_values(level), axis=1)
    if (labels := labels_of(given)) is None:
        return given
    if not set(labels) & set(names or ()):
        _check_position(what, given, labels, names)
        return given
    assert names is not None
    is_dict = isinstance(given, Mapping) and not hasattr(given, "coords")
    missing = [name for name in names if name not in labels]
    unknown = [label for label in labels if label not in names and (is_dict or missing)]
    if missing or unknown:
        faults = [f"has no column for {short_list(missing)}"] * bool(missing)
        faults += [f"has the unknown {short_list(unknown)}"] * bool(unknown)
        raise ValueError(f"{what} {', and '.join(faults)}. The inputs are {short_list(names, 30)}.")
    if twice := [name for name in names if labels.count(name) > 1]:
        raise ValueError(f"{what} has {twice[0]!r} twice.")
    return _stacked(what, [entry(given, name) for name in names])


def labelled(z: Any, model: Any) -> Any:
    """One input of `model`, in its order."""
    return z if labels_of(z) is None else matched("z", z, names_of(model))


def check_order(own: Names, names: Sequence[str]) -> None:
    """Refuse `names` of inputs that put one of a model's `own` in another place."""
    if is_shuffled(own or (), names):
        raise ValueError(
            f"The model takes {short_list(own or (), 30)}, but the inputs are in the order "
            f"{short_list(names, 30)}."
        )


def is_shuffled(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether a name that both have stands in two different places."""
    places = {name: i for i, name in enumerate(second)}
    return any(places.get(name, i) != i for i, name in enumerate(first))


def is_nearly_shuffled(labels: Sequence[Any], names: Sequence[str]) -> bool:
    """Whether they would be, but for their case, their punctuation and a unit in brackets."""

    def plain(label: Any) -> str:
        return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[].*[)\]]\s*$", "", str(label))).casefold()

    return is_shuffled([plain(label) for label in labels], [plain(name) for name in names])


def as_fields(given: Any) -> Any:
    """A table or a row of pandas or xarray as a dict by label. Anything else is left as it is."""
    if hasattr(given, "data_vars"):
        return {name: given[name] for name in given.data_vars}
    is_table = _is_pandas(given) or hasattr(given, "columns") or hasattr(given, "indexes")
    labels = labels_of(given) if is_table else None
    if labels is None or not all(isinstance(label, str) for label in labels):
        return given
    if len(set(labels)) < len(labels):
        raise ValueError(f"The labels must differ, but are {short_list(labels)}.")
    return {label: entry(given, label) for label in labels}


def paired(what: str, table: Any, other: Any, are_columns: bool = False) -> Any:
    """`table` with its runs in the order of those of `other`, if both have an index.

    An index that only counts from zero may be a default that means nothing, so it never makes a
    partial match, and reorders rows only if the two `are_columns` of one table.
    """
    if isinstance(table, Mapping):
        fields = {name: paired(what, field, other) for name, field in as_fields(table).items()}
        return fields if hasattr(table, "data_vars") or _differ(fields, table) else table
    if isinstance(other, Mapping):
        other = next((field for field in other.values() if np.ndim(field)), None)
    if (axis := next(iter(getattr(other, "dims", ())), None)) in getattr(table, "dims", ()):
        table = table.transpose(axis, ...)
    own, wanted = _index(table), _index(other)
    if own is None or wanted is None or len(own) != len(wanted) or own.equals(wanted):
        return table
    counts = [list(index) == list(range(len(index))) for index in (own, wanted)]
    if own.is_unique and wanted.is_unique and set(own) == set(wanted):
        if are_columns or not counts[0]:
            return getattr(table, "iloc", table)[own.get_indexer(wanted)]
        warnings.warn(
            f"The index of {what} counts from 0, and the other table has the same labels in "
            "another order. The rows are paired in order. Give both the same index.",
            stacklevel=3,
        )
    elif not any(counts) and set(own) & set(wanted):
        raise ValueError(
            f"The index of {what} matches that of the other table only in part, or repeats labels "
            "in another order. Give both one index, or pass arrays to pair the rows in order."
        )
    return table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ByName:
    """z -> function(name=z[0], ...). See `Inputs.by_name`."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"by_name takes a function of the inputs, not {self.function!r:.60}.")
        try:
            inspect.signature(self.function).bind(**dict.fromkeys(self.names))
        except TypeError as error:
            raise ValueError(
                f"{self.__name__} must take the inputs {short_list(self.names, 30)} by name: "
                f"{error}. To pass over some, end its arguments with **others."
            ) from None
        except ValueError:  # it has no signature to check
            pass

    def __call__(self, z: Any) -> Any:
        z = matched("z", z, self.names)
        # A function that is not written in JAX keeps its NumPy numbers.
        z = z if isinstance(z, np.ndarray) else real_array("z", z)
        if z.shape != (len(self.names),):
            raise ValueError(f"z must hold {short_list(self.names, 30)}, but has shape {z.shape}.")
        return self.function(**{name: z[i] for i, name in enumerate(self.names)})

    def __bifijax_names__(self) -> Names:
        return self.names

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __repr__(self) -> str:
        return f"{self.__name__}({', '.join(self.names)})"


def _check_position(what: str, given: Any, labels: tuple[str, ...], names: Names) -> None:
    """Refuse labels that cannot go by position, or that nearly name the inputs in another order."""
    if names is None and isinstance(given, Mapping):
        raise ValueError(
            f"{what} has labels, but the model does not know its inputs' names. Make it with "
            "inputs.by_name, or pass an array."
        )
    if isinstance(given, Mapping) or is_nearly_shuffled(labels, names or ()):
        raise ValueError(
            f"{what} has the labels {short_list(labels, 30)}, but the inputs are "
            f"{short_list(names or (), 30)}. Rename them."
        )


def _stacked(what: str, columns: list[Any]) -> Any:
    if len({column.dims for column in columns if getattr(column, "dims", ())}) > 1:
        raise ValueError(f"The inputs in {what} must lie along one dimension. Stack them first.")
    first = next((column for column in columns if np.ndim(column)), None)
    columns = [paired(what, column, first, are_columns=True) for column in columns]
    xp: Any = jnp if is_traced(columns) else np
    try:
        return xp.stack(xp.broadcast_arrays(*(xp.asarray(c, float) for c in columns)), axis=-1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold equally many numbers for each input: {error}") from None


def _differ(fields: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    return any(fields[name] is not given[name] for name in fields)


def _without_jit(model: Any) -> Any:
    return getattr(model, "__wrapped__", model) if hasattr(model, "lower") else model


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "iloc")


def _labelled_axis(array: Any) -> Any:
    """The last dimension of a DataArray whose coordinate is text."""
    texts = (
        d for d in array.dims[::-1] if any(isinstance(x, str) for x in array.indexes.get(d, ()))
    )
    return next(texts, None)


def _index(table: Any) -> Any:
    """The pandas index of a table's first axis, if it has one."""
    if hasattr(table, "indexes"):
        return table.indexes.get(table.dims[0]) if table.dims else None
    return table.index if _is_pandas(table) else None
