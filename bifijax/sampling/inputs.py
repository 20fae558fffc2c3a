"""The uncertain inputs, and designs that sample them."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from bifijax._shared.arrays import is_traced, precision, require_memory, short_list, whole_number

DESIGNS = ("random", "sobol", "lhs")


class Inputs:
    """Independent inputs, each with a frozen `scipy.stats` distribution.

    Their order in the mapping is their order in z.

    Args:
        distributions: for example `{"b": scipy.stats.uniform(0.5, 1), "u": scipy.stats.norm()}`.
        groups: named sets of inputs, for `sobol_indices(..., groups=inputs.groups)`.
    """

    def __init__(
        self, distributions: Mapping[str, Any], groups: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise ValueError("Inputs takes a dict with at least one name: distribution pair.")
        for name, distribution in distributions.items():
            _check_distribution(name, distribution)
        self.names = tuple(distributions)
        self.distributions = tuple(distributions.values())
        self.groups = {name: tuple(members) for name, members in (groups or {}).items()}
        for members in self.groups.values():
            self.positions(members)

    @classmethod
    def uniform(
        cls, dim: int | Sequence[str], groups: Mapping[str, Sequence[str]] | None = None
    ) -> "Inputs":
        """Inputs that are uniform on [-1, 1]: `dim` of them called z0, z1, ..., or these names."""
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

    def sample(self, n: int, *, key: PRNGKeyArray, design: str = "random") -> Float[Array, "n dim"]:
        """Draw `n` inputs, one a row. The same key gives the same rows.

        Args:
            key: from `jax.random.key(seed)`.
            design: "random", "sobol" (scrambled; best with n a power of two) or "lhs" (Latin
                hypercube). With the first two, a larger n keeps the earlier rows.
        """
        n = whole_number("n", n)
        require_memory(32 * n * self.dim, f"A sample of {n} inputs", "Ask for fewer.")
        return jnp.asarray(self.stream(design, generator(key))(n))

    def stream(
        self, design: str, rng: np.random.Generator
    ) -> Callable[[int], Float[np.ndarray, "n dim"]]:
        """Return n -> the next n rows of a design."""
        draw = unit_design(design, self.dim, rng)
        return lambda n: self.quantile(draw(n))

    def quantile(self, levels: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "n dim"]:
        """Map points of the unit cube to inputs."""
        levels = np.clip(levels, 2.0**-53, 1 - 2.0**-53)  # the ends may map to infinity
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

    def __len__(self) -> int:
        return self.dim

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        return f"Inputs({short_list(self.names, 16)})"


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


def _check_distribution(name: Any, distribution: Any) -> None:
    if not isinstance(name, str):
        raise ValueError(f"An input's name must be a string, not {name!r}.")
    if not all(hasattr(distribution, needed) for needed in ("ppf", "dist")):
        raise ValueError(
            f"Input {name!r} needs a frozen scipy.stats distribution of one variable, such as "
            f"scipy.stats.norm(0, 1), not {distribution!r:.60}."
        )
    median = distribution.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"The distribution of input {name!r} needs valid scalar parameters.")
