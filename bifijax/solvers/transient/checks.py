"""Signs that a transient run is badly wrong, read from a few snapshots of its moments.

They warn and do not fail, since a rough run can be wanted, as a cheap model or in a study of
convergence. Each limit is about where some field is wrong by a quarter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import precision
from bifijax._shared.cautions import Flags
from bifijax.gas.boundaries import Boundary, Opening, Periodic, Wall
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.moments import Conserved, Primitives, primitives
from bifijax.gas.problem import Problem
from bifijax.solvers.base import Solver
from bifijax.solvers.transient.stepping import Schedule
from bifijax.velocity.grids import VelocityGrid

_STEADY = "For the steady state, use a SteadyProblem, whose mesh and velocities are made for it."
_DIFFUSION = (
    "The mesh is too coarse: over this run, numerical diffusion outweighs the gas's own, and the "
    "answer may be badly wrong. Use more cells, or WENO() with order=2, and check_resolution."
)
_WALL_LAYER = (
    "The mesh is too coarse for the wall layer: numerical diffusion decides the wall's drag and "
    f"heat flux, which may be badly wrong. Use cells nearer the mean free path. {_STEADY}"
)
_COLD_END = (
    "The velocity nodes are too coarse for a cold wall or inflow, so its fluxes may be badly "
    f"wrong. Use more nodes, with a spacing below sqrt(temperature) of that end. {_STEADY}"
)
_COLD_GAS = (
    "The velocity nodes are too coarse for the coldest gas, so the answer may be badly wrong. Use "
    "more nodes, with a spacing near sqrt(temperature)."
)
_RECURRENCE = (
    "The velocity nodes are too coarse for so long a run with so few collisions: a wave that has "
    "died out comes back after its length over their spacing. Use more nodes."
)
_NARROW_BOX = (
    "The velocity box is too narrow for the collision operator, so the viscosity and the "
    "conductivity are over 10% too high. Use a half_width of 7 sqrt(temperature), and more nodes."
)

# In thermal speeds, sqrt(T): the most spacing at a wall, in most of the gas and in any of it, and
# the least half-width.
_END_SPACING, _BULK_SPACING, _GAS_SPACING, _BOX = 1.6, 1.6, 2.2, 5.5
_UPWIND = 0.4  # the flux that a jump at a face drives, in thermal speeds: 1 / sqrt(2 pi)
_STEPS_A_SNAPSHOT, _MOST_SNAPSHOTS = 100, 8


class _Faces(NamedTuple):
    """Of ln(density), each velocity over the thermal speed, and ln(temperature)."""

    values: Float[Array, "fields times cells"]  # from the start, which the others leave out
    numerical: Float[Array, "fields times faces"]  # the size of the flux that upwinding adds
    physical: Float[Array, "fields times faces"]  # that of the flux by diffusion


def resolution_checks(
    problem: Problem, solver: Solver, plan: Schedule, start: Conserved, blocks: Conserved
) -> Flags:
    """Each warning, and whether it applies. `blocks` holds the gas after each block of steps."""
    chosen, spans = _snapshots(plan)
    problem, start = jax.tree.map(_constant, (problem, start))
    history = jnp.concatenate([start[:, None], jnp.moveaxis(blocks[chosen], 0, 1)], axis=1)
    gas = primitives(history, problem.velocity_dim)
    viscosity = viscosity_law(problem.kernel, problem.velocity_dim)
    diffusivity = problem.knudsen * viscosity(gas.temperature) / gas.density
    flags: Flags = {}
    if problem.mesh.cells > 2:
        faces = _faces(problem, solver, gas, diffusivity * solver.is_viscous)
        flags |= _mesh_checks(problem, solver, faces, spans, gas, diffusivity)
    if solver.is_kinetic:
        assert isinstance(solver.grid, VelocityGrid)
        flags |= _grid_checks(problem, solver, plan, gas, diffusivity)
    return flags


def _constant(leaf: Array) -> Array:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf


def _snapshots(plan: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Blocks that end near t, t / 3, t / 9, ..., and the span of time that each stands for."""
    ends = plan.ends
    count = np.clip(plan.counts.sum() // _STEPS_A_SNAPSHOT, 1, _MOST_SNAPSHOTS)
    chosen = np.unique(np.searchsorted(ends, ends[-1] / 3.0 ** np.arange(count)))
    times = ends[chosen]
    borders = np.r_[0.0, (times[:-1] + times[1:]) / 2, times[-1]]
    return chosen, np.diff(borders)


def _faces(problem: Problem, solver: Solver, gas: Primitives, diffusivity: Array) -> _Faces:
    """Upwinding adds a flux of about half the mean |v_x| times the jump of the values at a face."""
    mesh, speed = problem.mesh, jnp.sqrt(gas.temperature)
    velocity = gas.velocity / speed.max()
    values = jnp.concatenate([jnp.log(gas.density)[None], velocity, jnp.log(gas.temperature)[None]])
    later = values[:, 1:]  # the start may have a jump that is gone at once
    if isinstance(problem.boundary[0], Periodic):
        before, after = later[..., -1:], later[..., :1]
    else:
        before = _ghost(problem.boundary[0], solver, later[..., :1], later[..., 1:2])
        after = _ghost(problem.boundary[1], solver, later[..., -1:], later[..., -2:-1])
    padded = jnp.concatenate([before, later, after], axis=-1)
    a, b, c, d = (padded[..., i : i + mesh.cells - 1] for i in range(4))
    # WENO judges smoothness against the size of the values, so they are put near one.
    level = 1 - (b + c) / 2
    face = solver.reconstruction.face
    jump = face(d + level, c + level, b + level) - face(a + level, b + level, c + level)

    def at_faces(cells: Array) -> Array:
        return (cells[1:, :-1] + cells[1:, 1:]) / 2

    # A shock is as thick as the mesh makes it, at no cost to the rest. Thin gas does not count.
    is_smooth = jnp.maximum(1 - 20 * jnp.abs(c[1] - b[1]), 0)
    weight = at_faces(gas.density) / gas.density.mean()
    upwinding = jnp.hypot(_UPWIND * speed, gas.velocity[0] / 2)
    numerical = at_faces(upwinding) * jnp.abs(jump) * is_smooth
    # Molecules that cross the whole mesh mix it no faster for having fewer collisions.
    mixing = jnp.minimum(
        at_faces(diffusivity), _UPWIND * at_faces(speed) * mesh.cells * mesh.spacing
    )
    return _Faces(values, weight * numerical, weight * mixing * jnp.abs(c - b) / mesh.spacing)


def _ghost(end: Boundary, solver: Solver, first: Array, second: Array) -> Array:
    """A kinetic solver continues the gas into a diffuse wall. Every other end has no slope."""
    share = end.accommodation if isinstance(end, Wall) and solver.is_kinetic else 0.0
    return first + share * (first - second)


def _mesh_checks(
    problem: Problem,
    solver: Solver,
    faces: _Faces,
    spans: Float[np.ndarray, " times"],
    gas: Primitives,
    diffusivity: Array,
) -> Flags:
    """Compare what upwinding moves with what diffusion moves, and with what there is to move."""
    dx, values = problem.mesh.spacing, faces.values
    departure = jnp.abs(values - values.mean(axis=-1, keepdims=True))
    ranges, total = departure.max(axis=(1, 2)), departure.sum(axis=-1)
    # A field that is far smaller than another, such as the heating by a slow flow, is not judged.
    least = jnp.maximum(0.03 * ranges.max(), 1e3 * np.finfo(precision()).eps)
    moved, diffused = (jnp.sum(spans[:, None] * flux, axis=(1, 2)) for flux in faces[1:])
    # To level a wave, its departure must be moved by 1 / wavenumber.
    variation = jnp.abs(jnp.diff(values)).sum(axis=-1)
    movable = jnp.max(dx * total**2 / (variation + np.finfo(precision()).tiny), axis=-1)
    is_smeared = jnp.any((ranges > least) & (moved > 0.2 * diffused + 0.12 * movable))

    walls = [(i, end) for i, end in zip((0, -1), problem.boundary) if isinstance(end, Wall)]
    if not walls:
        return {_DIFFUSION: is_smeared}
    is_thin = jnp.bool_(False)
    for cell, wall in walls if solver.is_viscous else ():
        # The layer has grown to sqrt(diffusivity t), and is a mean free path thick at least.
        free_path = diffusivity[-1, cell] / jnp.sqrt(gas.temperature[-1, cell])
        is_unspanned = (diffusivity[-1, cell] * spans.sum() < dx**2 / 4) & (free_path < 0.1 * dx)
        rows, drive = _drives(wall, cell, gas, ranges)
        matters = (drive > jnp.maximum(least, 0.03 * drive.max())) & (wall.accommodation > 0)
        near = slice(0, 2) if cell == 0 else slice(-2, None)
        numerical, physical = (flux[rows, -1, near].sum(axis=-1) for flux in faces[1:])
        at_rest = 1e-4 * drive + 20 * np.finfo(precision()).eps  # the flux once the gas has settled
        is_swamped = numerical > 0.5 * physical + at_rest
        is_thin |= jnp.any(matters & (is_swamped | is_unspanned))
    return {_WALL_LAYER: is_thin, f"{_DIFFUSION} {_STEADY}": is_smeared & ~is_thin}


def _drives(wall: Wall, cell: int, gas: Primitives, ranges: Array) -> tuple[np.ndarray, Array]:
    """The fields that a wall acts on, and how far each is from the wall's value or from uniform."""
    gaps = {-1: jnp.abs(jnp.log(wall.temperature / gas.temperature[:, cell])).max()}
    if len(gas.velocity) > 1:
        slip = jnp.abs(wall.velocity - gas.velocity[1, :, cell]).max()
        gaps[2] = slip / jnp.sqrt(gas.temperature.max())
    rows = np.array(list(gaps))
    return rows, jnp.maximum(jnp.stack(list(gaps.values())), ranges[rows])


def _grid_checks(
    problem: Problem, solver: Solver, plan: Schedule, gas: Primitives, diffusivity: Array
) -> Flags:
    """The nodes and the box matter at the ends, and where the gas is out of equilibrium."""
    grid, dx, times = solver.grid, problem.mesh.spacing, plan.ends[plan.outputs]
    speed, free_time = jnp.sqrt(gas.temperature), diffusivity / gas.temperature
    first_time = times[times > 0].min(initial=problem.t_final)
    # Where f is Maxwellian, the matched moments make the scheme right on any grid.
    is_kinetic = (diffusivity > 0.1 * dx * speed) | (10 * free_time > first_time)
    counts = is_kinetic & (gas.density > 0.02 * gas.density.max())
    is_cold = jnp.any(counts & (grid.spacing > _GAS_SPACING * speed))
    is_coarse = counts & (grid.spacing > _BULK_SPACING * speed)
    is_cold |= jnp.sum(is_coarse * gas.density) > 0.5 * jnp.sum(gas.density)
    for part in problem.initial.parts():
        if isinstance(part, Maxwellian):
            is_beam = counts[0] & (part.density > 0.1 * gas.density[0])
            is_cold |= jnp.any(is_beam & (grid.spacing > _GAS_SPACING * jnp.sqrt(part.temperature)))
    flags = {_COLD_GAS: is_cold & (problem.mesh.cells > 1 or solver.has_cut_off)}

    is_open, cold_ends = [], []
    for end in problem.boundary:
        share = end.accommodation if isinstance(end, Wall) else float(not isinstance(end, Periodic))
        is_open.append(share > 0.3)
        if isinstance(end, Wall | Opening):
            # The flux of half a Maxwellian is wrong by (spacing / thermal speed)^2 / 24.
            limit = _END_SPACING if isinstance(end, Wall) else _GAS_SPACING
            is_felt = share > 0.1 if isinstance(end, Wall) else jnp.any(counts)
            cold_ends.append(is_felt & (grid.spacing > limit * jnp.sqrt(end.source().temperature)))
    if cold_ends:
        flags[_COLD_END] = jnp.any(jnp.array(cold_ends))
    if problem.mesh.cells > 2:
        recurs = _recurs(gas, dx, grid.spacing, times, free_time)
        flags[_RECURRENCE] = recurs & ~jnp.any(jnp.array(is_open))
    if solver.has_cut_off:
        collides = 20 * times[-1] > free_time
        flags[_NARROW_BOX] = jnp.any(counts & collides & (grid.half_width < _BOX * speed))
    return flags


def _recurs(
    gas: Primitives, dx: float, spacing: float, times: np.ndarray, free_time: Array
) -> Bool[Array, ""]:
    """Whether a wave that has died out is back, which on discrete nodes it is after

        period = 2 pi / (wavenumber * spacing).

    Its amplitude is then exp(-out_of_phase^2 / 2 - time / free_time), where out_of_phase is
    wavenumber * thermal speed * max(period - time, 0). The wavenumber is that of the initial gas.
    """
    speed = jnp.sqrt(gas.temperature[0].mean())
    fields = jnp.log(jnp.stack([gas.density[0], gas.temperature[0]]))
    fields = jnp.concatenate([fields, gas.velocity[:, 0] / speed])
    size = jnp.abs(fields - fields.mean(axis=-1, keepdims=True)).sum()
    wavenumber = jnp.abs(jnp.diff(fields)).sum() / (dx * size)
    period = 2 * np.pi / (wavenumber * spacing)
    out_of_phase = wavenumber * speed * jnp.maximum(period - times, 0)
    amplitude = jnp.exp(-(out_of_phase**2) / 2 - times / free_time.mean())
    is_wave = size > 1e3 * np.finfo(precision()).eps * fields.size
    return is_wave & jnp.any((amplitude > 0.15) & (2 * times > period))
