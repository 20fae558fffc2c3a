"""The error that each field of an output may have."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from bifijax._shared.arrays import fixed_number, short_list
from bifijax._shared.labels import as_fields
from bifijax._shared.trees import Layout, by_name

PerField = Float[np.ndarray, " fields"]


class Tolerances:
    """`tolerance` and `relative_tolerance`, each a number or one for each field.

    A field that has both may have the larger of the two errors. One that has neither is free.
    """

    def __init__(self, absolute: PyTree, relative: PyTree) -> None:
        given = {"tolerance": absolute, "relative_tolerance": relative}
        self._given = {
            name: jax.tree.map(lambda value, name=name: fixed_number(name, value), _as_tree(tree))
            for name, tree in given.items()
            if tree is not None
        }
        for name, tree in self._given.items():
            if not jax.tree.leaves(tree):
                raise ValueError(f"{name} must be a positive number, or give one for some field.")

    def __bool__(self) -> bool:
        return bool(self._given)

    def check(self, layout: Layout) -> None:
        """Refuse tolerances that do not suit an output with this layout."""
        for name in self._given:
            self._by_field(name, layout)

    def allowed(
        self, layout: Layout, sizes: PerField, is_noise: Bool[np.ndarray, " fields"]
    ) -> PerField:
        """The error of each field, given their sizes.

        One relative tolerance for all does not hold for a field that is round-off alone.
        """
        absolute, relative = (
            self._by_field(n, layout) for n in ("tolerance", "relative_tolerance")
        )
        if isinstance(self._given.get("relative_tolerance"), float):
            relative[is_noise] = np.nan
        allowed = np.fmax(absolute, relative * sizes)
        return np.where(np.isnan(allowed), np.inf, allowed)

    def _by_field(self, name: str, layout: Layout) -> PerField:
        """NaN where none is given."""
        given, names = self._given.get(name, np.nan), layout.names
        if isinstance(given, float):
            return np.full(len(names), given)
        named = by_name(given)
        if unknown := [field for field in named if field not in names]:
            if isinstance(given, list | tuple) and len(given) == len(named) == len(names):
                return np.array(list(named.values()))  # in the fields' order
            raise ValueError(
                f"{name} must be a number, or one for each field, by name or shaped like the "
                f"output. It names {short_list(unknown)}, but the fields are {layout}."
            )
        return np.array([named.get(field, np.nan) for field in names])


def _as_tree(given: Any) -> PyTree:
    if isinstance(given := as_fields(given), Mapping):
        return dict(given)
    return given.tolist() if isinstance(given, np.ndarray) else given
