"""Converged solutions of the double-peak problem by a method unlike the library's.

Fourier collocation in x and classical Runge-Kutta in time, with no limiter and no BGK
penalty, so it serves only where the Knudsen number is 1e-2 or more. Running this file
rewrites the tables beside it: point values at t = 0.1 at the centres of 100 cells.

    python -m experiments.reference.converged
"""

from pathlib import Path

import numpy as np
from scipy import fft

from experiments.reference.baseline import (
    Array,
    collision_operator,
    double_peak,
    invariants,
    primitives,
    velocity_nodes,
)

CELLS = 100
X = (np.arange(CELLS) + 0.5) / CELLS
MIXED = 1e-3 + (np.tanh(1 - 5.5 * (X - 0.5)) + np.tanh(1 + 5.5 * (X - 0.5))) / 2
Z = np.array([8, -6, 4, -2, 9, -7, 5, -9, 7, -5, 3, -1, 8, -6, 6]) / 10
KNUDSEN: dict[str, Array | float] = {"knudsen_1": 1.0, "knudsen_1e-2": 1e-2, "mixed": MIXED}


def solve(
    z: Array,
    knudsen: Array | float,
    nodes: int = 48,
    half_width: float = 9.0,
    steps: int = 200,
    t_final: float = 0.1,
) -> Array:
    v, spacing = velocity_nodes(nodes, half_width)
    collide = collision_operator(nodes, half_width)
    f, strength = double_peak(z, X, v)
    rate = strength / np.broadcast_to(knudsen, X.shape)[:, None, None]
    derivative = 2j * np.pi * np.arange(CELLS // 2 + 1)[:, None, None]

    def slope(f: Array) -> Array:
        gradient = fft.irfft(derivative * fft.rfft(f, axis=0), CELLS, axis=0)
        return rate * collide(f) - v[:, None] * gradient

    dt = t_final / steps
    for _ in range(steps):
        a = slope(f)
        b = slope(f + dt / 2 * a)
        c = slope(f + dt / 2 * b)
        f = f + dt / 6 * (a + 2 * b + 2 * c + slope(f + dt * c))
    return np.stack(primitives(f.reshape(CELLS, -1) @ invariants(v, spacing)))


def table(name: str) -> Array:
    """Density, velocity and temperature at `Z`, one a row, for a name in `KNUDSEN`."""
    return np.loadtxt(_path(name), delimiter=",").T[1:]


def _path(name: str) -> Path:
    return Path(__file__).with_name(f"double_peak_{name}.csv")


if __name__ == "__main__":
    header = f"z = {' '.join(map(str, Z))}\nx,density,velocity,temperature"
    for name, knudsen in KNUDSEN.items():
        np.savetxt(_path(name), np.vstack([X, solve(Z, knudsen)]).T, "%.8f", ",", header=header)
