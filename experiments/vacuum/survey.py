"""How often, and how quickly, the iteration converges on set-ups drawn at random."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import bifijax as bj
from experiments.vacuum import setups


class Draw(NamedTuple):
    """The numbers of one set-up, of which each kind reads some."""

    knudsen: float
    ratio: float  # of the pressures: zero for a third, and otherwise from 1e-4 to a half
    mach: float
    size: float  # from 0 to 1, for a length
    accommodation: float
    temperature: float  # of the walls or the far surface

    @classmethod
    def of(cls, generator: np.random.Generator) -> "Draw":
        """At random."""
        uniform = generator.uniform
        ratio = (uniform() > 1 / 3) * 10 ** uniform(-4, -0.3)
        others = uniform(0.2, 3), uniform(), uniform(0.7, 1), uniform(250, 400)
        return cls(10 ** uniform(-2, 3), ratio, *others)

    @property
    def wall(self) -> bj.Wall:
        """Of the solid."""
        return bj.Wall(self.temperature, accommodation=self.accommodation)


class Kind(NamedTuple):
    """A family of set-ups that shares one compiled program."""

    gas: str
    nodes: int | None
    problem: Callable[[bj.RealGas, Draw], bj.SteadyProblem]


KINDS = {
    "slit": Kind("argon", None, lambda g, d: setups.slit(g, d.ratio, 0.5 * 6**d.size, d.wall)),
    "channel": Kind(
        "helium", None, lambda g, d: setups.channel(g, d.ratio, 10 * 100**d.size, d.wall)
    ),
    "stream": Kind("argon", 32, lambda g, d: setups.stream(g, d.mach, d.wall)),
    "evaporation": Kind(
        "nitrogen", None, lambda g, d: setups.evaporation(g, d.ratio, d.temperature)
    ),
}


class Run(NamedTuple):
    """How one set-up ended."""

    kind: str
    draw: Draw
    status: bj.Status
    iterations: int
    imbalance: float  # the net mass flow through the sides, over the largest through any
    has_warned: bool


def runs(kind: str, count: int, seed: int = 0) -> Iterator[Run]:
    """So many of one kind, with `Shakhov`."""
    gas, nodes, problem = KINDS[kind]
    generator = np.random.default_rng([seed, list(KINDS).index(kind)])
    solver = bj.Shakhov(bj.HalfRangeGrid(nodes))
    for draw in (Draw.of(generator) for _ in range(count)):
        posed = problem(setups.gas_at(gas, draw.knudsen), draw)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            found: Any = bj.solve(posed, solver, throw=False)
        flows = np.array([side.mass_flow for side in found.sides])
        imbalance = float(abs(flows.sum()) / np.abs(flows).max())
        status = bj.Status(int(found.status))
        yield Run(kind, draw, status, int(found.iterations), imbalance, bool(caught))


def summary(name: str, found: list[Run]) -> list[Any]:
    """Set-ups, those solved, their median and most iterations, worst imbalance, and warnings."""
    solved = [run for run in found if run.status == bj.Status.OK]
    iterations = [run.iterations for run in solved]
    imbalance, warned = max(run.imbalance for run in solved), sum(run.has_warned for run in solved)
    counts = len(found), len(solved), round(float(np.median(iterations))), max(iterations)
    return [name, *counts, imbalance, warned]
