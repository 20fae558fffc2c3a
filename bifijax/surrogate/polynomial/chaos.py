"""A polynomial chaos: output(z) = sum_j c_j term_j(z), fitted to runs of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from bifijax._shared.arrays import (
    is_traced,
    matmul,
    precision,
    real_array,
    short_list,
    whole_number,
)
from bifijax._shared.labels import Names, as_fields, check_order, matched, names_of, paired
from bifijax._shared.printing import ShownAsTable, field_labels, summaries, table
from bifijax._shared.trees import Layout
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.sweep import Options, run_rows
from bifijax.surrogate.extrapolation import beyond_distribution, bulk_of, warn_if_far
from bifijax.surrogate.polynomial.coverage import PRINTED, as_points, check_distinct, check_points
from bifijax.surrogate.polynomial.failures import without_failed
from bifijax.surrogate.polynomial.judging import judged_fit
from bifijax.surrogate.polynomial.orthonormal import Basis
from bifijax.surrogate.polynomial.regression import Points, check_count
from bifijax.surrogate.snapshots import stacked


class Expansion(NamedTuple):
    """All that a polynomial is made from."""

    basis: Basis
    terms: Int[Array, "terms dim"]  # the degree of each factor; the first term is the constant
    coefficients: Float[Array, "terms values"]
    mean: Float[Array, " values"]
    std: Float[Array, " values"]
    errors: Float[Array, " fields"]
    support: Float[Array, "2 dim"]


class Polynomial(ShownAsTable, eqx.Module):
    """A function z -> output that stands in for a model, and costs next to nothing.

    Make one with `polynomial`, `Polynomial.from_data` or `load`. Call it with one z of shape
    (dim,): the output has the model's fields, shapes and units. It works under `jit`, `vmap` and
    `grad`, and it is a pytree. An input that was fixed in the fit must keep its value: any other
    raises `ValueError`, or under a transform gives NaN. A plain call and an analysis warn of inputs
    far outside the distributions.

    Attributes:
        names: of the inputs.
        runs: how many it was fitted to.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    runs: int = eqx.field(static=True)
    _layout: Layout
    _expansion: Expansion

    @classmethod
    def from_data(
        cls,
        inputs: Inputs,
        zs: ArrayLike,
        outputs: PyTree,
        degree: int | None = None,
        *,
        drop_failed: bool = False,
        progress: bool | None = None,
    ) -> Polynomial:
        """Fit runs that were made elsewhere. They need not be a sample of `inputs`.

        Args:
            inputs: the distributions for which `mean` and `std` are wanted.
            zs: one input a row, with shape (n, dim). A table's columns are matched by name.
            outputs: one output a row: a matrix, a pytree as from `sweep`, or a table, whose
                columns become fields. Two tables' rows are paired by their index.
            degree: as for `polynomial`.
            drop_failed: leave out the runs that are not finite. A warning says how many they are,
                and whether they cluster in an input.
            progress: as for `sweep`, for the fit.

        Raises:
            ValueError: if the runs are too few, not finite, or far outside the distributions. Runs
                that cover them only in part get a warning.
        """
        check_inputs(inputs)
        if is_traced((zs, outputs)):
            raise ValueError("The data decide a polynomial's terms, so fit it outside jit.")
        outputs = paired("outputs", outputs, zs)
        outputs = as_fields(outputs) if hasattr(outputs, "columns") else outputs
        if isinstance(outputs, list) and all(map(np.isscalar, outputs)):
            outputs = real_array("outputs", outputs)
        points, outputs = as_points(inputs, zs), stacked("outputs", outputs)
        if drop_failed:
            points, outputs = without_failed(inputs, points, outputs)
        check_points(inputs, points, degree)
        return _fitted(inputs, points, outputs, degree, progress)

    def __call__(self, z: ArrayLike) -> PyTree:
        """The estimate of the model's output at `z`."""
        z = real_array("z", matched("z", z, self.names))
        if z.shape != (len(self.names),):
            hint = " For many, use sweep(polynomial, zs) or jax.vmap." if z.ndim > 1 else ""
            raise ValueError(
                f"z must have length {len(self.names)}, but has shape {z.shape}.{hint}"
            )
        if not is_traced((z, self)):
            self._require_unmoved(np.asarray(z))
            zs = np.asarray(z, float)[None]
            warn_if_far("polynomial", zs, self._is_far(zs), self.names)
        return _evaluate(self._expansion, self._layout, z)

    def __bifijax_names__(self) -> Names:
        return self.names

    def __bifijax_check__(self, inputs: Inputs) -> None:
        """Refuse the inputs of an analysis if they cannot be this polynomial's, or warn."""
        if inputs.dim == len(self.names):
            for end in inputs.support:
                self._require_unmoved(end)
            zs = bulk_of(inputs)
            warn_if_far("polynomial", zs, self._is_far(zs), self.names)

    def _is_far(self, zs: Float[np.ndarray, "n dim"]) -> Bool[np.ndarray, "n dim"]:
        basis, support = jax.tree.map(np.asarray, (self._expansion.basis, self._expansion.support))
        return beyond_distribution(zs, basis, support)

    def _require_unmoved(self, z: Float[np.ndarray, " dim"]) -> None:
        support = np.asarray(self._expansion.support)
        if (is_moved := _is_moved(z, support)).any():
            i = int(np.argmax(is_moved))
            raise ValueError(
                f"The polynomial was fitted with {self.names[i]} fixed at {support[0, i]:g}, so it "
                "knows no other value. Fit it with a distribution for that input."
            )

    @property
    def mean(self) -> PyTree:
        """Its mean over the inputs, from its coefficients; shaped like the output."""
        return self._layout.unflatten(self._expansion.mean)

    @property
    def std(self) -> PyTree:
        """Its standard deviation, likewise."""
        return self._layout.unflatten(self._expansion.std)

    @property
    def error_estimate(self) -> PyTree:
        """Each field's root mean square error over the inputs, judged from the residuals."""
        return self._layout.tree(self._expansion.errors)

    @property
    def terms(self) -> Int[Array, "terms dim"]:
        """The degree of each term in each input."""
        return self._expansion.terms

    @property
    def degree(self) -> int:
        """The highest total degree of a term."""
        return int(np.sum(self.terms, axis=1).max())

    def _table(self) -> str:
        if is_traced(self) or self.terms.ndim != 2:
            return f"Polynomial({short_list(self.names)})"
        trees = {"mean": self.mean, "std": self.std, "error estimate": self.error_estimate}
        columns, notes = summaries(trees)
        title = f"Polynomial of {len(self.terms)} terms up to degree {self.degree}"
        return table(f"{title}, from {self.runs} runs", field_labels(self._layout), columns, notes)

    # By identity, since `jax.jit(polynomial)` hashes its argument and arrays have no hash.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other


def polynomial(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    degree: int | None = None,
    design: str = "sobol",
    **options: Any,
) -> Polynomial:
    """Run a model, and fit a polynomial that is orthonormal for the inputs' distributions.

    Without `degree`, it may be a polynomial in the logarithm of a skewed input, or in the arcsinh
    of one with long tails, if that fits better.

    Args:
        model: any smooth function from z to a pytree of arrays, such as a surrogate.
        inputs: the entries of z.
        n: the number of runs: at least two more than there are uncertain inputs.
        key: from `jax.random.key(seed)`.
        degree: use every term up to this total degree, which takes more runs than terms. By default
            each field gets the few terms that cross-validation supports.
        design: as for `Inputs.sample`.
        options: those of `sweep`.

    Returns:
        A `Polynomial`. A warning names any field whose error is over 30% of its standard deviation,
            and any likely level of a discrete input that no run has.

    Raises:
        SweepError: naming the samples at which the model failed.
        ValueError: if `n` is too small, or inside `jit`.

    Example:
        >>> inputs = bj.Inputs({"a": stats.norm(1, 2), "b": stats.uniform(0, 1)})
        >>> fitted = bj.polynomial(lambda z: z[0] ** 2 + z[1], inputs, 32, key=jax.random.key(0))
        >>> print(f"{fitted.mean:.3f}")
        5.500
    """
    check_inputs(inputs)
    check_order(names_of(model), inputs.names)
    check_count(inputs, whole_number("n", n), degree)
    zs = inputs.sample(n, key=key, design=design)
    if not is_traced(zs):
        check_distinct(inputs, np.asarray(zs), degree)
    outputs = run_rows(model, zs, how := Options(**options), "samples")
    if is_traced((zs, outputs)):
        raise ValueError("The runs decide a polynomial's terms, so fit it outside jit and grad.")
    return _fitted(inputs, np.asarray(zs, float), outputs, degree, how.progress and None)


def assembled(
    names: tuple[str, ...], runs: int, layout: Layout, parts: Sequence[Any]
) -> Polynomial:
    """A polynomial from the parts of an `Expansion` as NumPy arrays, in the working precision."""

    def converted(array: np.ndarray) -> Array:
        return jnp.asarray(array, precision() if array.dtype.kind == "f" else None)

    return Polynomial(names, runs, layout, jax.tree.map(converted, Expansion(*parts)))


def disassembled(fitted: Polynomial) -> tuple[Layout, Expansion]:
    """The layout and the parts that `assembled` takes."""
    return fitted._layout, fitted._expansion


def _fitted(
    inputs: Inputs, zs: Points, outputs: PyTree, degree: int | None, progress: bool | None
) -> Polynomial:
    layout, found = judged_fit(inputs, zs, outputs, degree, progress)
    return assembled(inputs.names, len(zs), layout, (*found, inputs.support))


@eqx.filter_jit
def _evaluate(expansion: Expansion, layout: Layout, z: Float[Array, " dim"]) -> PyTree:
    factors = jnp.asarray(expansion.basis.values(z, jnp))[jnp.arange(len(z)), expansion.terms]
    values = matmul(jnp.prod(factors, axis=1), expansion.coefficients)
    return layout.unflatten(values * jnp.where(_is_moved(z, expansion.support).any(), jnp.nan, 1))


def _is_moved(z: Any, support: Any) -> Any:
    """Which inputs are fixed, but not at their value in `z`. Both are from NumPy, or from JAX."""
    lower, upper = support
    is_outside = (z < lower - PRINTED * abs(lower)) | (z > upper + PRINTED * abs(upper))
    return (lower == upper) & is_outside
