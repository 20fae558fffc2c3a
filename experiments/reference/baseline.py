"""The speed baseline: the published schemes as a careful NumPy user would write them.

Vectorised over cells, real FFTs on every core, weights computed once, one collision
evaluation a step. It follows the published formulas literally, so it is a yardstick for
time only: on coarse velocity grids those formulas are wrong by 1e-2.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

Array = np.ndarray

HALF_WIDTH = 8.4


def velocity_nodes(nodes: int, half_width: float = HALF_WIDTH) -> tuple[Array, float]:
    spacing = 2 * half_width / nodes
    return -half_width + spacing * (np.arange(nodes) + 0.5), spacing


def collision_operator(
    nodes: int, half_width: float = HALF_WIDTH, angles: int = 4
) -> Callable[[Array], Array]:
    """Return f -> Q(f, f) for B = 1, with `angles` directions per quarter turn."""
    radius = 4 * half_width / (1 + 3 * np.sqrt(2))
    k = fft.fftfreq(nodes, 1 / nodes) * np.pi / half_width
    theta = ((np.arange(2 * angles) + 0.5) * np.pi / (2 * angles))[:, None, None]
    along = k[:, None] * np.cos(theta) + k * np.sin(theta)
    lines = 2 * radius * np.sinc(radius * along / np.pi)
    # Averaging k with -k makes the Nyquist modes real.
    lines = 0.5 * (lines + np.roll(lines[:, ::-1, ::-1], (1, 1), (1, 2)))
    lines = lines[..., : nodes // 2 + 1]
    loss = (lines[:angles] * lines[angles:]).sum(0)

    def collide(f: Array) -> Array:
        modes = fft.rfft2(f, workers=-1)

        def convolve(weights: Array) -> Array:
            return fft.irfft2(modes * weights, s=(nodes, nodes), workers=-1)

        gain = sum(convolve(lines[p]) * convolve(lines[p + angles]) for p in range(angles))
        return 2 * np.pi / angles * (gain - f * convolve(loss))

    return collide


def maxwellian(density: Array, ux: Array, temperature: Array, v: Array) -> Array:
    width = 2 * temperature[:, None]
    along = np.exp(-((v - ux[:, None]) ** 2) / width) * density[:, None] / (np.pi * width)
    return along[:, :, None] * np.exp(-(v**2) / width)[:, None, :]


def primitives(conserved: Array) -> tuple[Array, Array, Array]:
    density, momentum, energy = conserved.T
    ux = momentum / density
    return density, ux, energy / density - ux**2 / 2


def invariants(v: Array, spacing: float) -> Array:
    vx, vy = (a.ravel() for a in np.meshgrid(v, v, indexing="ij"))
    return np.stack([np.ones_like(vx), vx, (vx**2 + vy**2) / 2], axis=1) * spacing**2


def flux_difference(f: Array, v: Array) -> Array:
    """Periodic upwind MUSCL with the minmod limiter."""
    back = f - np.roll(f, 1, 0)
    ahead = np.roll(back, -1, 0)
    slope = np.maximum(0, np.minimum(back, ahead)) + np.minimum(0, np.maximum(back, ahead))
    vx = v[:, None]
    flux = vx * np.where(vx > 0, f + slope / 2, np.roll(f - slope / 2, -1, 0))
    return flux - np.roll(flux, 1, 0)


def double_peak(z: Array, x: Array, v: Array) -> tuple[Array, float]:
    """Return the initial distribution and the kernel strength; z = (rho: 7, T: 7, b: 1)."""
    k = np.arange(1, 8)
    phase = 2 * np.pi * (k[:, None] + 1) * x
    density = (2 + np.sin(2 * np.pi * x) + 0.2 * (z[:7] / (2 * k)) @ np.sin(phase)) / 3
    temperature = (3 + np.cos(2 * np.pi * x) + 0.2 * (z[7:14] / (2 * k)) @ np.cos(phase)) / 4
    peaks = (maxwellian(density / 2, np.full_like(x, u), temperature, v) for u in (0.2, -0.2))
    return np.add(*peaks), 1 + 0.5 * z[14]


def boltzmann(
    z: Array,
    knudsen: float | Array = 1.0,
    nodes: int = 16,
    cells: int = 100,
    dt: float = 8e-4,
    steps: int = 125,
) -> Array:
    v, spacing = velocity_nodes(nodes)
    moments, collide = invariants(v, spacing), collision_operator(nodes)
    f, strength = double_peak(z, (np.arange(cells) + 0.5) / cells, v)
    conserved = f.reshape(cells, -1) @ moments
    equilibrium = maxwellian(*primitives(conserved), v)
    for _ in range(steps):
        beta = 2 * np.pi * strength * conserved[:, :1, None]
        explicit = strength * collide(f) - beta * (equilibrium - f)
        change = dt * cells * flux_difference(f, v)
        conserved = conserved - change.reshape(cells, -1) @ moments
        equilibrium = maxwellian(*primitives(conserved), v)
        f = (f - change + dt / knudsen * (explicit + beta * equilibrium)) / (
            1 + dt / knudsen * beta
        )
    return np.stack(primitives(conserved))


def euler(z: Array, nodes: int = 8, cells: int = 100, dt: float = 8e-4, steps: int = 125) -> Array:
    v, spacing = velocity_nodes(nodes)
    moments = invariants(v, spacing)
    fine, fine_spacing = velocity_nodes(32)
    f, _ = double_peak(z, (np.arange(cells) + 0.5) / cells, fine)
    conserved = f.reshape(cells, -1) @ invariants(fine, fine_spacing)
    for _ in range(steps):
        change = flux_difference(maxwellian(*primitives(conserved), v), v)
        conserved = conserved - dt * cells * change.reshape(cells, -1) @ moments
    return np.stack(primitives(conserved))
