"""The uncertain inputs, and designs that sample them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from bifijax._shared.arrays import is_traced, precision, require_memory, short_list, whole_number
from bifijax._shared.labels import ByName
from bifijax.sampling import copula
from bifijax.sampling.marginals import Fixed, marginal

DESIGNS = ("random", "sobol", "lhs")


class Inputs:
    """The entries of z, each with a distribution of `scipy.stats` or a fixed number.

    Their order in the mapping is their order in z, and their units are those that the model takes.

    Args:
        distributions: a dict by name. Each is frozen, as `stats.norm(0, 1)` is, or a random
            variable such as `stats.Normal()`, an `rv_histogram`, or an `rv_discrete(values=...)`.
        groups: named sets of inputs, for `sobol_indices(..., groups=inputs.groups)`.
        correlation: the matrix of a Gaussian copula, with or without rows for the fixed inputs, or
            its entries by name, as in `{("hot", "cold"): 0.8}`. Each input keeps its own
            distribution. By default the inputs are independent.

    Attributes:
        names: in the order of z.

    Raises:
        ValueError: if a distribution is not frozen or not valid, a group names an unknown input, or
            the correlation is not a possible one.

    Example:
        >>> inputs = bj.Inputs({
        ...     "density": stats.lognorm(0.2, scale=4e21),  # the median is 4e21
        ...     "hot": stats.norm(353, 3),
        ...     "accommodation": stats.uniform(0.7, 0.3),  # from 0.7 to 1
        ...     "gap": 1e-3,
        ... })
        >>> inputs.sample(500, key=jax.random.key(0)).shape
        (500, 4)
    """

    correlation: Float[np.ndarray, "dim dim"] | None = None

    def __init__(
        self,
        distributions: Mapping[str, Any],
        groups: Mapping[str, Sequence[str]] | None = None,
        correlation: Any = None,
    ) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise ValueError("Inputs takes a dict with at least one name: distribution pair.")
        self.names = tuple(distributions)
        self.distributions = tuple(marginal(*item) for item in distributions.items())
        self.groups = {name: tuple(members) for name, members in (groups or {}).items()}
        for members in self.groups.values():
            self.positions(members)
        if correlation is not None:
            self.correlation = copula.correlation_matrix(correlation, self.names, self.is_fixed)

    @classmethod
    def uniform(
        cls, dim: int | Sequence[str], groups: Mapping[str, Sequence[str]] | None = None
    ) -> Inputs:
        """Inputs that are uniform on [-1, 1].

        Args:
            dim: their names, or how many to call z0, z1, ...
            groups: as for `Inputs`.
        """
        from scipy import stats

        if isinstance(dim, list | tuple):
            names = list(dim)
            if len(set(names)) < len(names):
                raise ValueError(f"The inputs' names must differ, but are {short_list(names)}.")
        else:
            names = [f"z{i}" for i in range(whole_number("dim", dim))]  # type: ignore[arg-type]
        return cls(dict.fromkeys(names, stats.uniform(-1, 2)), groups)

    @property
    def dim(self) -> int:
        """The length of z."""
        return len(self.names)

    @property
    def support(self) -> Float[np.ndarray, "2 dim"]:
        """The lower and the upper bound of each input; they may be infinite."""
        return np.array([d.support() for d in self.distributions], dtype=float).T

    @property
    def is_fixed(self) -> Bool[np.ndarray, " dim"]:
        """Which inputs are plain numbers."""
        return np.array([isinstance(d, Fixed) for d in self.distributions])

    @property
    def tied(self) -> list[list[int]]:
        """Where in z each set of correlated inputs lies."""
        return [] if self.correlation is None else copula.tied_sets(self.correlation)

    def by_name(self, function: Callable[..., Any]) -> Callable[[Any], Any]:
        """Turn a function of the inputs' names into one of z. It may be used as a decorator.

        The result knows the names, as does a `Model` or a surrogate that is made of it. So they
        also take a dict, a pandas row or table, or an xarray `Dataset`, in any order.

        Args:
            function: which takes every input as a keyword.

        Raises:
            ValueError: if it does not take one of the inputs, or needs another argument.

        Example:
            >>> inputs = bj.Inputs({"hot": stats.norm(353, 3), "cold": stats.norm(293, 4)})
            >>> difference = inputs.by_name(lambda cold, hot: hot - cold)
            >>> print(difference([350.0, 290.0]), difference({"cold": 300.0, "hot": 340.0}))
            60.0 40.0
        """
        return ByName(function, self.names)

    def sample(self, n: int, *, key: PRNGKeyArray, design: str = "random") -> Float[Array, "n dim"]:
        """Draw inputs, with shape (n, dim). The same key gives the same rows.

        Args:
            n: how many.
            key: from `jax.random.key(seed)`.
            design: "random", "sobol" (scrambled; best with n a power of two) or "lhs" (Latin
                hypercube). With the first two, a larger n keeps the earlier rows.

        Raises:
            ValueError: if the key is traced, since the designs come from SciPy.
        """
        n = whole_number("n", n)
        require_memory(32 * n * self.dim, f"A sample of {n} inputs", "Ask for fewer.")
        levels = unit_design(design, self.dim, generator(key))(n)
        joint = self._joint(levels)
        if design == "lhs":
            # Each input keeps one point a slice, in the order that the copula gives (Stein, 1987).
            ranks = np.argsort(np.argsort(joint, axis=0), axis=0)
            joint = np.take_along_axis(np.sort(levels, axis=0), ranks, axis=0)
        return jnp.asarray(self.quantile(joint))

    def stream(
        self, design: str, rng: np.random.Generator
    ) -> Callable[[int], Float[np.ndarray, "n dim"]]:
        """Return n -> the next n rows of a design."""
        draw = unit_design(design, self.dim, rng)
        return lambda n: self.from_unit_cube(draw(n))

    def from_unit_cube(self, levels: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "n dim"]:
        """Map points that are uniform in the unit cube to a sample of the inputs."""
        return self.quantile(self._joint(levels))

    def quantile(self, levels: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "n dim"]:
        """Each input's own quantile at its level, whatever the correlation."""
        levels = copula.inside(levels)
        columns = [d.ppf(column) for d, column in zip(self.distributions, levels.T)]
        return np.stack(columns, axis=-1).astype(precision())

    def positions(self, members: Sequence[str]) -> list[int]:
        """Where the named inputs lie in z."""
        members = [members] if isinstance(members, str) else members
        if not len(members) or any(name not in self.names for name in members):
            raise ValueError(
                f"[{short_list(members)}] must name one or more of the inputs, which are "
                f"{short_list(self.names, 30)}."
            )
        return [self.names.index(name) for name in members]

    def _joint(self, levels: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "n dim"]:
        return levels if self.correlation is None else copula.correlated(levels, self.correlation)

    def __len__(self) -> int:
        return self.dim

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        pairs = zip(self.names, self.distributions)
        words = (f"{name}={d.value:g}" if isinstance(d, Fixed) else name for name, d in pairs)
        tied = "".join(f"; correlated: {short_list(self.names[i] for i in s)}" for s in self.tied)
        return f"Inputs({short_list(words, 16)}{tied})"


def generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key, since SciPy makes the designs."""
    if is_traced(key):
        raise ValueError("Designs come from SciPy, so draw them outside jit and pass them in.")
    try:
        return np.random.default_rng(np.asarray(jax.random.key_data(key)).ravel().tolist())
    except TypeError:
        raise ValueError(f"key must come from jax.random.key(seed), not be {key!r:.40}.") from None


def unit_design(
    design: str, dim: int, rng: np.random.Generator
) -> Callable[[int], Float[np.ndarray, "n dim"]]:
    """Return n -> the next n points of a design in the unit cube."""
    from scipy.stats import qmc

    if design not in DESIGNS:
        raise ValueError(f"design must be one of {', '.join(DESIGNS)}, not {design!r}.")
    if design == "random":
        return lambda n: rng.random((n, dim))
    engine = qmc.Sobol(dim, rng=rng) if design == "sobol" else qmc.LatinHypercube(dim, rng=rng)

    def draw(n: int) -> Float[np.ndarray, "n dim"]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties of Sobol")
            return engine.random(n)

    return draw


def check_inputs(inputs: Any) -> None:
    """Refuse anything but `Inputs`."""
    if not isinstance(inputs, Inputs):
        raise ValueError(f"inputs must be an Inputs, such as case.inputs, not {inputs!r:.40}.")
