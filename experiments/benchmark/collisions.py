"""The collision operator alone, by matrix products and by FFTs."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.extend.core

import bifijax as bj
from bifijax.velocity.collisions import spectral_operator
from bifijax.velocity.spectral.transforms import FourierTransform, SplitTransform, Transform
from experiments.benchmark.timing import Work, race

GRIDS = [(2, 16), (2, 32), (2, 64), (2, 128), (2, 256), (3, 16), (3, 32), (3, 64)]
_SIDE = 1024  # of the square matrices that give the machine's rate


def transforms(rounds: int) -> Iterator[list[Any]]:
    """Grid, microseconds a cell by matrices, the time over that with three quarters of the modes,
    in float32 and by FFTs, and then the matrices' share of the machine's rate, and that rate.
    """
    square = jax.numpy.ones((_SIDE, _SIDE))
    for dim, nodes in GRIDS:
        cells = max(4, min(100, 2**22 // nodes**dim // 8))
        mirrored = (True,) * (dim - 1)
        whole, cut = (SplitTransform(nodes, mirrored, m) for m in (nodes, 3 * nodes // 4))
        kinds = [(whole, True), (cut, True), (whole, False), (FourierTransform(*whole), True)]
        works, flops = zip(*(_operator(kind, x64, cells) for kind, x64 in kinds))
        (own, *others, peak), _ = race([*works, lambda: square @ square], 3 * rounds)
        rate = 2 * _SIDE**3 / peak
        ratios = [t / own for t in others]
        yield [f"{nodes}^{dim}", 1e6 * own / cells, *ratios, flops[0] / own / rate, rate / 1e9]


def one_cell(rounds: int) -> Iterator[list[Any]]:
    """Kernel, grid, then `collision_operator`'s ms for one cell, for each of 16, and compressed."""
    for name, exponent in ("Maxwell", 0.0), ("argon", 0.38), ("hard spheres", 1.0):
        for nodes in (16, 32):
            grid, kernel = bj.VelocityGrid(nodes, 8.0), bj.VHS(1.0, exponent)
            plain, short = (
                jax.jit(bj.collision_operator(grid, kernel, 3, compress=compress))
                for compress in (False, True)
            )
            batch = jax.numpy.ones((16, nodes, nodes, nodes))
            calls = (plain, batch[0]), (plain, batch), (short, batch[0])
            times, _ = race([functools.partial(call, f) for call, f in calls], 2 * rounds)
            alone, each, compressed = 1e3 * times[0], 1e3 * times[1] / len(batch), 1e3 * times[2]
            yield [name, f"{nodes}^3", alone, each, alone / each, compressed, compressed / alone]


def _operator(transform: Transform, x64: bool, cells: int) -> tuple[Work, float]:
    """On the mirrored grid, with Maxwell molecules in two dimensions and hard spheres in three."""
    with jax.enable_x64(x64):
        nodes, dim = transform.nodes, len(transform.mirrored) + 1
        grid = bj.VelocityGrid(nodes, 8.4)
        f = jax.numpy.ones((*[nodes // 2] * (dim - 1), nodes, cells))
        traced = jax.jit(spectral_operator(grid, bj.VHS(1.0, dim - 2), transform)).trace(f)
        return functools.partial(traced.lower().compile(), f), _product_flops(traced.jaxpr.jaxpr)


def _product_flops(jaxpr: Any) -> float:
    total = 0.0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            length = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
            total += 2 * length * equation.outvars[0].aval.size
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            total += equation.params.get("length", 1) * _product_flops(inner)
    return total
