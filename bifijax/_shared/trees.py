"""Models' outputs as pytrees: flattening them, naming their fields and measuring them."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from bifijax._shared.arrays import precision, real_array, short_list
from bifijax._shared.labels import as_fields, is_nearly_shuffled, is_shuffled

MOST_COMPONENTS = 3  # so short an axis, after a field's first, holds a vector's components


class Layout(eqx.Module):
    """How one output maps to a vector."""

    treedef: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, tree: PyTree, batch_axes: int = 0) -> "Layout":
        """The layout of `tree`, ignoring its leading `batch_axes` axes."""
        leaves, treedef = jax.tree.flatten(tree)
        return cls(treedef, tuple(tuple(np.shape(leaf)[batch_axes:]) for leaf in leaves))

    @property
    def sizes(self) -> list[int]:
        """The number of values in each field."""
        return [math.prod(shape) for shape in self.shapes]

    @property
    def names(self) -> list[str]:
        """The name of each field."""
        return field_names(self.tree(range(len(self.shapes))))

    def matches(self, other: "Layout") -> bool:
        """Whether the fields pair off in order: the same shapes, and no name in another place."""
        return self.shapes == other.shapes and not is_shuffled(self.names, other.names)

    def tree(self, leaves: Any) -> PyTree:
        """An output with these fields."""
        return jax.tree.unflatten(self.treedef, list(leaves))

    def flatten(self, tree: PyTree) -> Float[Array, "*batch values"]:
        """Join the fields along a last axis, keeping any leading axes."""
        pieces = []
        for leaf, shape, size in zip(jax.tree.leaves(tree), self.shapes, self.sizes, strict=True):
            if jnp.iscomplexobj(leaf):
                raise ValueError("Outputs must be real. Return real and imaginary parts apart.")
            batch = np.shape(leaf)[: np.ndim(leaf) - len(shape)]
            pieces.append(jnp.asarray(leaf, precision()).reshape(*batch, size))
        return jnp.concatenate(pieces, axis=-1)

    @property
    def starts(self) -> Int[np.ndarray, " fields"]:
        """Where each field begins in a flat vector."""
        return np.cumsum([0, *self.sizes[:-1]])

    def split(self, vectors: Any) -> list[Any]:
        """Each field's part of the last axis."""
        ends = np.cumsum(self.sizes).tolist()
        return [vectors[..., end - size : end] for end, size in zip(ends, self.sizes)]

    def unflatten(self, vectors: Any) -> PyTree:
        """The inverse of `flatten`."""
        parts = zip(self.split(vectors), self.shapes)
        return self.tree(part.reshape((*vectors.shape[:-1], *shape)) for part, shape in parts)

    def by_field(self, reduce: Any, vectors: Array) -> Float[Array, "*batch fields"]:
        """Apply a reduction such as `jnp.sum` to each field."""
        return jnp.stack([reduce(part, axis=-1) for part in self.split(vectors)], axis=-1)

    def spread(self, per_field: Any) -> Float[Array, "*batch values"]:
        """Repeat one number for each field over that field's values."""
        return jnp.asarray(per_field)[..., np.repeat(np.arange(len(self.shapes)), self.sizes)]

    def norms(self, vectors: Array) -> Float[Array, "*batch fields"]:
        """The root mean square of each field's values, which the manual calls its L2 norm.

        A last axis of at most three is read as the components of a vector, and summed over.
        """
        components = [s[-1] if len(s) > 1 and s[-1] <= MOST_COMPONENTS else 1 for s in self.shapes]
        scale = jax.lax.stop_gradient(self.by_field(jnp.max, jnp.abs(vectors)))
        scale = jnp.where(scale > 0, scale, 1.0)
        squares = self.by_field(jnp.mean, (vectors / self.spread(scale)) ** 2)
        return scale * safe_sqrt(squares * np.array(components))

    def named(self, given: Any) -> Any:
        """A labelled table or row as a dict, if it has a field's name, and otherwise unchanged."""
        fields = as_fields(given)
        if not isinstance(fields, dict):
            return given
        if set(fields) & set(self.names):
            return fields
        if is_nearly_shuffled(list(fields), self.names):
            raise ValueError(
                f"The labels are {short_list(map(str, fields))}, but the output's fields are "
                f"{short_list(self.names)}. Rename them."
            )
        return given

    def vector(
        self, name: str, given: Any, missing: float, scalars: bool = True
    ) -> Float[Array, " values"]:
        """One number for each value of the output, from any of the ways that users give them.

        These are a flat array, a pytree like the output, or a dict or table by field name. A field
        that is None or left out gets `missing`. With `scalars`, one number may stand for many.
        """

        def filled(value: Any, shape: tuple[int, ...]) -> Array:
            if value is None:
                return jnp.full(shape, missing)
            array = real_array(name, value)
            if not scalars and array.squeeze().shape != tuple(n for n in shape if n != 1):
                raise ValueError
            return jnp.broadcast_to(array, shape) if scalars else array.reshape(shape)

        given = self.named(given)
        fields, treedef = jax.tree.flatten(given, is_leaf=lambda node: node is None)
        try:
            if isinstance(given, dict) and set(given) <= set(self.names):
                fields = [given.get(field) for field in self.names]
            elif treedef != self.treedef:
                return filled(given, (sum(self.sizes),))
            return self.flatten(self.tree(map(filled, fields, self.shapes)))
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must be shaped like the output, or be a dict by field name. The output "
                f"is {self}.{self._unknown(given)}"
            ) from None

    def _unknown(self, given: Any) -> str:
        labels = given if isinstance(given, dict) and given.keys() & self.names else ()
        return "".join(f" It has no field {x!r}." for x in labels if x not in self.names)[:200]

    def __str__(self) -> str:
        return ", ".join(f"{name} {shape}" for name, shape in zip(self.names, self.shapes))

    def __reduce__(self) -> tuple[Any, ...]:
        # The structure of an Equinox module holds a sentinel that does not survive a copy.
        return _layout_like, (self.tree(range(len(self.shapes))), self.shapes)


def _layout_like(example: PyTree, shapes: tuple[tuple[int, ...], ...]) -> Layout:
    return Layout(jax.tree.structure(example), shapes)


def is_on_a_plane(shape: tuple[int, ...]) -> bool:
    """Whether the first two axes of a field of this shape are both positions."""
    return len(shape) > 1 and shape[1] > MOST_COMPONENTS


def field_names(tree: PyTree) -> list[str]:
    """A readable name for each leaf; a bare array is called "output"."""
    paths = [path for path, _ in jax.tree.leaves_with_path(tree)]
    return [jax.tree_util.keystr(path, simple=True, separator=".") or "output" for path in paths]


def by_name(tree: PyTree) -> dict[str, Any]:
    """Each leaf under its name."""
    return dict(zip(field_names(tree), jax.tree.leaves(tree)))


def summarise(tree: PyTree) -> str:
    """One short line for a pytree of scalars."""
    pairs = zip(field_names(tree), jax.tree.leaves(tree))
    return ", ".join(f"{name} {float(value):.2g}" for name, value in pairs)


def safe_sqrt(squares: Array) -> Array:
    """A square root whose derivative at zero is zero."""
    is_zero = squares == 0
    return jnp.where(is_zero, 0.0, jnp.sqrt(jnp.where(is_zero, 1.0, squares)))


class ByIdentity:
    """Lets any object, hashable or not, be static data for JAX."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and other.value is self.value
