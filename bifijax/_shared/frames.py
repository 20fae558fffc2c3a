"""Results as tables of pandas and xarray, which are optional."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.printing import ShownAsTable
from bifijax._shared.trees import MOST_COMPONENTS, by_name


class Contents(NamedTuple):
    """A result's arrays by name, each with the names of its leading axes."""

    axes: Mapping[str, Sequence[Any]]  # the labels along each leading axis
    of_fields: Mapping[str, tuple[PyTree, Sequence[str]]]  # then shaped like the output
    others: Mapping[str, tuple[Any, Sequence[str]]] = {}  # which have no further axes


class Result(ShownAsTable):
    """What every analysis returns. It prints as a table, in a notebook too."""

    def _contents(self) -> Contents:
        raise NotImplementedError

    def _frame_contents(self) -> Contents:
        """Those whose leading axes are the rows of one table."""
        return self._contents()

    def to_frame(self) -> Any:
        """A pandas `DataFrame` with a column for each quantity.

        It has a row for each value of the output, and for each input where that applies. A value
        of a curve is called as in "temperature[3]". It needs pandas.
        """
        pandas, (axes, of_fields, others) = _imported("pandas"), self._frame_contents()
        if not of_fields:
            (axis,) = axes
            columns = {name: np.asarray(values) for name, (values, _) in others.items()}
            return pandas.DataFrame(columns, pandas.Index(axes[axis], name=axis))
        columns, lead = {}, len(axes)
        for name, (tree, _) in of_fields.items():
            leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(tree)]
            flat = [leaf.reshape(*leaf.shape[:lead], -1) for leaf in leaves]
            columns[name] = np.moveaxis(np.concatenate(flat, axis=-1), -1, 0).ravel()
        fields = by_name(next(iter(of_fields.values()))[0])
        outputs = value_names(list(fields), [np.shape(leaf)[lead:] for leaf in fields.values()])
        index = pandas.MultiIndex.from_product([outputs, *axes.values()], names=["output", *axes])
        return pandas.DataFrame(columns, index if axes else index.get_level_values(0))

    def to_xarray(self) -> Any:
        """An xarray `Dataset`, with variables such as "temperature_mean".

        Those of an output that is one bare array are called "mean" and so on. It needs xarray.
        """
        xarray, (axes, of_fields, others) = _imported("xarray"), self._contents()
        variables = {name: (own, np.asarray(values)) for name, (values, own) in others.items()}
        for quantity, (tree, own) in of_fields.items():
            for field, leaf in by_name(tree).items():
                name = quantity if leaf is tree else f"{field}_{quantity}"
                dims = [*own, *_dims(field, np.shape(leaf)[len(own) :])]
                variables[name] = dims, np.asarray(leaf)
        return xarray.Dataset(variables, {name: list(labels) for name, labels in axes.items()})


def along(*axes: str, **trees: PyTree) -> dict[str, tuple[PyTree, Sequence[str]]]:
    """Entries of `Contents` that have these leading axes. One that is None is left out."""
    return {name: (tree, axes) for name, tree in trees.items() if tree is not None}


def value_names(fields: Sequence[str], shapes: Sequence[tuple[int, ...]]) -> list[str]:
    """A name for each value of each field, such as velocity[3][0]."""
    return [
        field + "".join(f"[{i}]" for i in index)
        for field, shape in zip(fields, shapes)
        for index in np.ndindex(*shape)
    ]


def _dims(field: str, shape: tuple[int, ...]) -> list[str]:
    """Fields need not share a mesh, so each has its own axes."""
    is_vector = len(shape) > 1 and shape[-1] <= MOST_COMPONENTS
    names = [f"{field}_dim_{i}" for i in range(len(shape) - is_vector)]
    return names + [f"{field}_component"] * is_vector


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"This needs {name}. Install it, or bifijax with its extra: bifijax[tables]."
        ) from None
