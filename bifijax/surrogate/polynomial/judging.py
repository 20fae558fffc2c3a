"""A polynomial's fit to runs, with an error estimate that allows for what they cannot show."""

import warnings

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.arrays import short_list
from bifijax._shared.trees import Layout
from bifijax.sampling.inputs import Inputs
from bifijax.surrogate.polynomial.failures import code_doubts
from bifijax.surrogate.polynomial.levels import gaps
from bifijax.surrogate.polynomial.regression import Points, Regression, regress
from bifijax.surrogate.snapshots import round_off, snapshot_matrix

_POOR = 0.3  # an error above this share of a field's spread gets a warning
_NOTABLE = 0.01  # and one above this share does if its cause is known


def judged_fit(
    inputs: Inputs, zs: Points, outputs: PyTree, degree: int | None, progress: bool | None
) -> tuple[Layout, Regression]:
    """The fit, with one error for each field. Whatever casts doubt on it is a warning."""
    layout, matrix = snapshot_matrix("outputs", outputs)
    if len(matrix) != len(zs):
        raise ValueError(
            f"There are {len(zs)} rows in zs and {len(matrix)} in outputs. Give one run a row."
        )
    values, eps = np.asarray(matrix, float), float(round_off(outputs))
    found = regress(inputs, zs, layout.split(values), eps, degree, progress)

    def by_field(flat: np.ndarray) -> np.ndarray:
        return np.asarray(layout.norms(jnp.asarray(flat)))

    spreads = by_field(values.std(axis=0))
    varies = spreads > 1e3 * eps * by_field(found.mean)

    def is_notable(squares: np.ndarray) -> bool:
        return bool(np.any(varies & (by_field(np.sqrt(squares)) > _NOTABLE * spreads)))

    unknown = list(gaps(inputs, zs, found))
    doubts = code_doubts(values) if is_notable(found.errors**2) else []
    squares = found.errors**2 + sum(gap.squares for gap in unknown)
    errors = by_field(np.sqrt(squares))
    doubts += [gap.text for gap in unknown if gap.is_sure or is_notable(gap.unproved)][:3]
    if (poor := np.flatnonzero(varies & (errors > _POOR * spreads))).size:
        shares = (f"{layout.names[i]} {errors[i] / spreads[i]:.0%}" for i in poor)
        advice = "More runs may help, unless the output has jumps or noise, or an input is missing."
        doubts.append(
            "The polynomial's error is a large share of the standard deviation: "
            f"{short_list(shares)}. Its spread and its Sobol indices are in doubt."
            + ("" if doubts else f" {advice}")
        )
    if doubts:
        warnings.warn(" ".join(doubts), stacklevel=4)
    return layout, found._replace(errors=errors)
