"""Each load's estimated error beside its true one, on good meshes and on poor ones.

The truth is from the default mesh after one level of refinement, or four on a line. Errors are
shares of the device's largest load of that kind, with forces counted from the mean pressure.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import bifijax as bj
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.shapes.refining import refined
from bifijax.solvers.steady.remeshing import problem_on
from experiments.devices import setups

_AROUND, _SOLVER = bj.Rectangle.around, bj.Shakhov()
# Each device, with its pressures or rarefactions, and its meshes. The first mesh is the default.
DEVICES: list[tuple[Any, tuple, tuple]] = [
    (setups.plates, (0.1, 10.0, 1e3, 1e5), (8, 1)),
    (setups.evaporation, (1.0, 100.0, 1e4), (8, 3)),
    (setups.lid_cavity, (1e3, 3e4, 1e6), (_AROUND, setups.by_hand(3))),
    (setups.vent, (1e3, 1e5), (_AROUND, setups.by_hand(3))),
    (setups.stepped_channel, (1e3, 3e4, 3e5), (_AROUND, setups.by_hand(2))),
    (setups.comb_finger, (1e3, 1e5), (_AROUND, setups.by_hand(2))),
    (setups.squeezed_plate, (0.2, 2.0, 20.0, 100.0), (_AROUND, setups.by_hand(2))),
    (setups.heated_beam, (1e2, 1e3, 1e4, 1e5), (_AROUND, setups.by_hand(3))),
]
_ZERO = 1e-7  # of the pressure, in the solver's units: a flow that small is zero by a balance


class Comparison(NamedTuple):
    """For every load of one solve."""

    device: str
    condition: float
    is_default: bool
    true: np.ndarray
    estimated: np.ndarray


def compare(device: Any, conditions: tuple, meshes: tuple) -> Iterator[Comparison]:
    """At each condition, on each mesh."""
    for condition in conditions:
        default = device(condition, meshes[0])
        finer = refined(default.mesh, 1 if len(default.mesh.shape) > 1 else 4)
        exact = bj.solve(problem_on(finer, default), _SOLVER)
        sizes = _sizes(exact)
        for mesh in meshes:
            found = bj.solve(device(condition, mesh), _SOLVER)
            errors = np.abs(_table(found) - _table(exact)), _table(found, "_error")
            true, estimated = ((each / sizes)[:, np.isfinite(sizes)].ravel() for each in errors)
            yield Comparison(device.__name__, condition, mesh is meshes[0], true, estimated)


def _table(solution: Any, suffix: str = "") -> np.ndarray:
    """A row for each side and solid: the force along x and y, the heat and the mass flow."""
    owners = [*solution.sides, *(solution.solids or ())]
    names = [name + suffix for name in ("force", "heat", "mass_flow")]
    return np.array([np.hstack([getattr(owner, name) for name in names]) for owner in owners])


def _sizes(solution: Any) -> np.ndarray:
    """Of each column, and infinite for one that is zero throughout."""
    nodes, table = BoundaryNodes(solution.mesh), _table(solution)
    if len(nodes.normals) > 1:
        is_own = nodes.owner == np.arange(len(table))[:, None]
        facing = (is_own * nodes.areas) @ nodes.normals.T
        table[:, :2] -= facing * np.sum(facing * table[:, :2]) / np.sum(facing**2)
        table[:, :2] = np.abs(table[:, :2]).max()
    sizes = np.abs(table).max(axis=0)
    return np.where(sizes > _ZERO, sizes, np.inf)


def by_solve(comparisons: list[Comparison]) -> Iterator[list[Any]]:
    """The worst load of each solve: its true error, and its estimate."""
    for device, condition, is_default, true, estimated in comparisons:
        worst, mesh = np.argmax(true), "default" if is_default else "coarse"
        yield [device, condition, mesh, float(true[worst]), float(estimated[worst])]


def summary(comparisons: list[Comparison]) -> Iterator[list[Any]]:
    """Of the loads whose true or estimated error is above a share, estimate over truth."""
    true = np.concatenate([each.true for each in comparisons])
    estimated = np.concatenate([each.estimated for each in comparisons])
    for share in 1e-2, 1e-3, 1e-4:
        counts = np.maximum(true, estimated) > share
        if counts.any():
            ratios = estimated[counts] / true[counts]
            within = int(np.sum((ratios > 0.1) & (ratios < 10)))
            spread = np.quantile(ratios, [0, 0.5, 1]).tolist()
            yield [share, len(true), len(ratios), within, *spread]
