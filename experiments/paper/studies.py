"""The runs behind the paper's figures. Each Boltzmann run is made once."""

import dataclasses
import pathlib
from typing import NamedTuple

import jax
import numpy as np

import bifijax as bj
from bifijax.surrogate.surrogate import parts_of
from experiments.common import errors


class Size(NamedTuple):
    """How large a study is."""

    candidates: int
    tests: int
    rank: int


@dataclasses.dataclass(frozen=True)
class Study:
    """One expensive model and one cheap model, on the test samples."""

    x: np.ndarray
    surrogate: bj.Surrogate
    low: bj.Moments
    high: bj.Moments
    by_rank: np.ndarray  # (rank, field)

    def answers(self, rank: int) -> bj.Moments:
        """The surrogate's outputs with `rank` runs, or with all that there are."""
        return self.surrogate.truncate(min(rank, self.surrogate.rank)).reconstruct(self.low)

    def error(self, rank: int) -> float:
        """The worst field's mean error with `rank` runs, or with all that there are."""
        return float(self.by_rank[:rank][-1].max())

    @property
    def distances(self) -> np.ndarray:
        """The largest distance that is left among the cheap snapshots after each pick."""
        return np.asarray(parts_of(self.surrogate).runs.reach)

    @property
    def low_error(self) -> np.ndarray:
        """Each field's mean error for the cheap model alone."""
        return errors(self.low, self.high)


def run(case: bj.Case, low_nodes: tuple[int, ...], size: Size, store: pathlib.Path) -> list[Study]:
    """A study for each cheap grid. They share the expensive runs through `store`."""
    candidates = case.inputs.sample(size.candidates, key=jax.random.key(0))
    tests = case.inputs.sample(size.tests, key=jax.random.key(1))
    studies = []
    for nodes in low_nodes:
        solver = dataclasses.replace(case.low.solver, grid=bj.VelocityGrid(nodes, 8.4))
        low = bj.Model(case.problem, solver)
        surrogate = bj.fit(low, case.high, candidates, size.rank, store=store)
        found = bj.validate(surrogate, case.high, tests, store=store)
        x, by_rank = np.asarray(case.mesh.centers), np.transpose(jax.tree.leaves(found.by_rank))
        studies.append(Study(x, surrogate, found.low_outputs, found.high_outputs, by_rank))
    return studies
