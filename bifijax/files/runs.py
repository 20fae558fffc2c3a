"""Runs that were made elsewhere, from a table of inputs and a table of outputs."""

import collections
import re

import numpy as np
from jaxtyping import Float, Int

from bifijax._shared.arrays import short_list
from bifijax.files.names import without_unit
from bifijax.files.tables import Table
from bifijax.sampling.inputs import Inputs

_PROFILE = 17  # numbered columns, from which on they are one field


class Runs:
    """The two tables' rows, paired.

    Attributes:
        zs: the inputs, in their own order. A fixed one needs no column.
        fields: the outputs by name: a scalar for each column, or a profile of numbered columns.
        columns: the name of each value of `fields`, in order.
        doubts: what looks wrong.
    """

    def __init__(self, inputs: Inputs, z_table: Table, output_table: Table) -> None:
        self.doubts: list[str] = []
        offered = z_table.names
        zs = _inputs(inputs, z_table)
        # One table may hold both, as Dakota writes it.
        output_table.leave_out(inputs.names, "an input")
        outputs = output_table.data(may_be_profiles=False)
        names = output_table.names or [""] * outputs.shape[1]
        if unlisted := [n for n in offered or () if n not in [*(z_table.names or ()), *names]]:
            self.doubts.append(
                f"{z_table.path}: {short_list(unlisted)} has no distribution, so any effect of it "
                "counts as error. Give it one, or --drop it."
            )
        self.zs = zs[_pairing(z_table, output_table)]
        places = _fields(names, str(output_table.path))
        self.fields = collections.OrderedDict(
            (name, outputs[:, own] if len(own) > 1 else outputs[:, own[0]])
            for name, own in places.items()
        )
        self.columns = [names[c] or f"column {c + 1}" for own in places.values() for c in own]


def _inputs(inputs: Inputs, table: Table) -> Float[np.ndarray, "n dim"]:
    names, is_fixed = np.array(inputs.names), inputs.is_fixed
    has_column = np.array([table.has(name) for name in inputs.names])
    if has_column.any():
        is_read = has_column | ~is_fixed
    else:
        is_read = ~is_fixed | (table.width >= inputs.dim)
    found = table.matching(
        names[is_read].tolist(), int(is_read.sum()), "the file of distributions", True
    )
    zs = np.tile(inputs.support[0], (len(found), 1))
    zs[:, is_read] = found
    return zs


def _pairing(z_table: Table, output_table: Table) -> Int[np.ndarray, " n"]:
    """The row of the inputs for each row of the outputs: by their labels, or else in order."""
    labels, own = z_table.index, output_table.index

    def is_count(index: list) -> bool:
        return any(index == list(range(first, first + len(index))) for first in (0, 1))

    # Two counts of as many rows need no pairing, and one may start from 0 and the other from 1.
    if labels and own and not (len(labels) == len(own) and is_count(labels) and is_count(own)):
        rows = {label: row for row, label in enumerate(labels)}
        if all(label in rows for label in own):
            return np.array([rows[label] for label in own])
        if any(label in rows for label in own):
            missing = short_list(
                f"{label:g}" if isinstance(label, float) else label
                for label in own
                if label not in rows
            )
            raise ValueError(
                f"{output_table.path} has rows labelled {missing}, which {z_table.path} has not. "
                "If the labels mean nothing, take them out of one table."
            )
    if len(z_table) != len(output_table):
        raise ValueError(
            f"{z_table.path} has {len(z_table)} rows, and {output_table.path} has "
            f"{len(output_table)}. Leave a failed run out of both, or give both a column called "
            "id that labels the runs."
        )
    return np.arange(len(z_table))


def _fields(names: list[str], path: str) -> dict[str, list[int]]:
    """The columns of each field. Many that are numbered, as T1 to T50, are one profile."""
    stems = [re.sub(r"[\W_]*(?:\d[\d.eE+-]*\W*)+$", "", without_unit(name)) for name in names]
    counts, fields = collections.Counter(stems), dict[str, list[int]]()
    for column, (name, stem) in enumerate(zip(names, stems)):
        if counts[stem] >= _PROFILE:
            fields.setdefault(stem or "profile", []).append(column)
        elif (label := name or f"column {column + 1}") in fields:
            raise ValueError(f"{path} has two columns called {name!r}.")
        else:
            fields[label] = [column]
    return fields
