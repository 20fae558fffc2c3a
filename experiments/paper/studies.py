"""The runs behind the paper's figures. Each Boltzmann run is made once."""

import dataclasses
import pathlib
from typing import NamedTuple

import jax
import numpy as np

import bifijax as bj
from experiments.common import errors, take


class Size(NamedTuple):
    """How large a study is."""

    candidates: int
    tests: int
    rank: int
    cells: int = 100


@dataclasses.dataclass(frozen=True)
class Study:
    """One expensive model and one cheap model, on the test samples."""

    x: np.ndarray
    surrogate: bj.Surrogate
    low: bj.Moments
    high: bj.Moments
    by_rank: np.ndarray  # (rank, field)
    distances: np.ndarray  # the largest that is left after each pick

    def answers(self, rank: int) -> bj.Moments:
        """The surrogate's outputs with `rank` runs, or with all that there are."""
        return self.surrogate.truncate(min(rank, self.surrogate.rank)).reconstruct(self.low)

    def error(self, rank: int) -> float:
        """The worst field's mean error with `rank` runs, or with all that there are."""
        return float(self.by_rank[:rank][-1].max())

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
        picks = bj.select(bj.sweep(low, candidates), size.rank)
        outputs = (take(o, np.arange(size.tests)) for o in (found.low_outputs, found.high_outputs))
        by_rank = np.transpose(jax.tree.leaves(found.by_rank))
        x, distances = np.asarray(case.mesh.centers), np.asarray(picks.remaining[:, 1])
        studies.append(Study(x, surrogate, next(outputs), next(outputs), by_rank, distances))
    return studies
