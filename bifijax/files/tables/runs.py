"""Runs that were made elsewhere, from a table of inputs and a table of outputs."""

import collections
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import short_list
from bifijax.files.tables.names import without_unit
from bifijax.files.tables.pairing import Pairing, pair
from bifijax.files.tables.table import Table
from bifijax.sampling.inputs import Inputs

_PROFILE = 17  # numbered columns, from which on they are one field


class PairedTables:
    """The two tables' rows, paired.

    Args:
        may_fail: whether an output that is no number is NaN, and not an error.
        codes: the values of an output that mark a failed run. They become NaN.

    Attributes:
        zs: the inputs, in their own order. A fixed one needs no column.
        fields: the outputs by name: a scalar for each column, or a profile of numbered columns.
        columns: the name of each value of `fields`, in order.
        account: how the rows were paired.
        doubts: what looks wrong.
    """

    def __init__(
        self,
        inputs: Inputs,
        z_table: Table,
        output_table: Table,
        may_fail: bool = False,
        codes: Sequence[float] = (),
    ) -> None:
        self.doubts: list[str] = []
        offered = z_table.names
        zs = input_rows(z_table, inputs.names, inputs.support, "the file of distributions")
        # One table may hold both, as Dakota writes it.
        output_table.leave_out(inputs.names, "an input")
        output_table.keep_totals()
        outputs = output_table.data(may_be_profiles=False, may_fail=may_fail)
        outputs[np.isclose(outputs[..., None], codes, rtol=1e-6, atol=0).any(axis=-1)] = np.nan
        names = output_table.names or [""] * outputs.shape[1]
        if unlisted := [n for n in offered or () if n not in [*(z_table.names or ()), *names]]:
            self.doubts.append(
                f"{z_table.path}: {short_list(unlisted)} has no distribution, so any effect of it "
                "counts as error. Give it one, or --drop it."
            )
        found = pair(z_table, output_table)
        self.zs, outputs = zs[found.z_rows], outputs[found.output_rows]
        _check_echoes(inputs, self.zs, output_table, found)
        self.doubts += found.doubts
        self.account = f"{len(self.zs)} runs, with the rows paired {found.how}."
        places = _fields(names, str(output_table.path))
        self.fields = collections.OrderedDict(
            (name, outputs[:, own] if len(own) > 1 else outputs[:, own[0]])
            for name, own in places.items()
        )
        self.columns = [names[c] or f"column {c + 1}" for own in places.values() for c in own]


def input_rows(
    table: Table, names: Sequence[str], support: Float[np.ndarray, "2 dim"], owner: str
) -> Float[np.ndarray, "n dim"]:
    """The inputs that `owner` names. A fixed one needs no column."""
    is_fixed, has_column = support[0] == support[1], np.array([table.has(n) for n in names])
    is_read = ~is_fixed | (has_column if has_column.any() else table.width >= len(names))
    read = [name for name, wanted in zip(names, is_read) if wanted]
    found = table.matching(read, len(read), owner, are_inputs=True)
    zs = np.tile(support[0].astype(float), (len(found), 1))
    zs[:, is_read] = found
    return zs


def _check_echoes(
    inputs: Inputs, zs: Float[np.ndarray, "n dim"], table: Table, found: Pairing
) -> None:
    """Inputs that the table of outputs repeats must be those of its runs, to three digits."""
    for name, z in zip(inputs.names, zs.T):
        if (echo := table.column(name)) is None:
            continue
        echo = echo[found.output_rows]
        if (bad := np.flatnonzero(np.abs(echo - z) > 6e-3 * np.abs(z).max())).size:
            raise ValueError(
                f"Both tables have {name}, but with the rows paired {found.how} it is "
                f"{z[bad[0]]:g} in the inputs and {echo[bad[0]]:g} in {table.path}. Give both a "
                "column called id that labels the runs, or rename that output."
            )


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
