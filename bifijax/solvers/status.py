"""How a run ended, and the checks that decide it."""

import enum
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from bifijax.gas.boundary_table import BoundaryTable
from bifijax.gas.flow import Flow
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import is_admissible
from bifijax.gas.moments import Primitives
from bifijax.gas.translation import SEALED, TOO_FAST
from bifijax.velocity.grids import VelocityGrid

BOX_WIDTHS = 4.0  # thermal speeds that must fit between the gas's velocity and the box's edge


class Status(enum.IntEnum):
    """The values of `Solution.status`. Zero is success, and `message` explains any other."""

    OK = 0
    BAD_DENSITY = 1
    BAD_TEMPERATURE = 2
    BAD_VELOCITY = 3
    BAD_KNUDSEN = 4
    BAD_KERNEL = 5
    BAD_WALL = 6
    BOX_TOO_SMALL = 7
    STEP_TOO_LARGE = 8
    BROKE_DOWN = 9
    NOT_CONVERGED = 10
    DERIVATIVE_NOT_CONVERGED = 11
    NO_STEADY_STATE = 12
    BAD_FORCE = 13
    WRONG_UNITS = 14
    END_OFF_GRID = 15
    GAS_OFF_GRID = 16
    MESH_TOO_COARSE = 17
    LOST_IN_ROUND_OFF = 18
    DIVERGED = 19
    FORCE_TOO_STRONG = 20
    BAD_INTERNAL_ENERGY = 21
    BAD_MESH = 22
    TRANSLATION_TOO_FAST = 23
    VOLUME_CHANGES = 24
    NO_GAS = 25
    SHOCK_NOT_HELD = 26
    BREAKS_SYMMETRY = 27

    @property
    def message(self) -> str:
        """The cause and the remedy."""
        return _MESSAGES[self]


_CHECK = "Check how the problem depends on z, and the range of the inputs."
_MORE_NODES = "Give the solver more nodes, such as HalfRangeGrid(96), or 32 on a Rectangle"
_MESSAGES = {
    Status.OK: "The run succeeded.",
    Status.BAD_DENSITY: (
        "An initial or inflow density is not positive and finite, or a reservoir's pressure is "
        f"not. Only an opening of a steady problem may be a vacuum, with zero. {_CHECK}"
    ),
    Status.BAD_TEMPERATURE: (
        f"An initial, inflow or wall temperature is not positive and finite. {_CHECK}"
    ),
    Status.BAD_VELOCITY: f"An initial, inflow or wall velocity is not finite. {_CHECK}",
    Status.BAD_KNUDSEN: (
        "The Knudsen number (knudsen) is not positive, or a RealGas's pressure, temperature, "
        f"viscosity or gap is not. {_CHECK}"
    ),
    Status.BAD_KERNEL: (
        "The molecules are impossible. A RealGas has a viscosity index out of range, or is "
        "monatomic and has a conductivity over 2% from that of its viscosity. Or the collision "
        "kernel has a strength that is not positive, a negative angular factor, or an exponent "
        f"outside (-velocity_dim, 1]. {_CHECK}"
    ),
    Status.BAD_WALL: f"A wall's accommodation or other parameter is out of range. {_CHECK}",
    Status.BOX_TOO_SMALL: (
        "The velocity box is too small for the gas. The VelocityGrid's half_width must exceed "
        f"|velocity| + {BOX_WIDTHS:g} sqrt(temperature) throughout the run; 7 in place of "
        f"{BOX_WIDTHS:g} is accurate."
    ),
    Status.STEP_TOO_LARGE: (
        "The gas is too fast for the time step, which is beyond the stability limit (CFL). "
        "Pass a smaller dt."
    ),
    Status.BROKE_DOWN: (
        "The density or temperature stopped being positive and finite during the run. Use a "
        "smaller dt or more velocity nodes, and Minmod() or WENO() if the flow has jumps."
    ),
    Status.NOT_CONVERGED: (
        "The steady iteration did not converge within max_iterations. Raise the solver's "
        "max_iterations, or its tolerance."
    ),
    Status.DIVERGED: "The steady iteration stalled or broke down, and did not converge.",
    Status.NO_GAS: (
        "Every opening is a vacuum, so the steady state holds no gas. Give one a pressure."
    ),
    Status.SHOCK_NOT_HELD: (
        "A shock between two inflows has no steady state to converge to, since nothing fixes its "
        "place. Solve it as a transient Problem, or let it stand before a solid."
    ),
    Status.DERIVATIVE_NOT_CONVERGED: (
        "A derivative of the steady solution is NaN: its linear solve did not converge within "
        "max_iterations, or the function that is applied to the solution has no derivative here. "
        "Raise the solver's max_iterations, or its tolerance."
    ),
    Status.NO_STEADY_STATE: (
        "The problem has no steady state: a force between two mirrors, or in a gas without "
        "collisions, speeds the gas up for ever, and a translation among mirrors alone heats it "
        "for ever. Give a wall some accommodation, use a finite Knudsen number, or leave the force "
        "out."
    ),
    Status.FORCE_TOO_STRONG: (
        "The force is too strong for a gas this far from equilibrium. On a Rectangle, and with "
        "Boltzmann on a Radial, it must change a molecule's energy little between two collisions. "
        "Check the units of the force."
    ),
    Status.BAD_INTERNAL_ENERGY: (
        "The gas's collision number is below 1, or its conductivity is impossible beside its "
        "viscosity: the Eucken factor, conductivity / (viscosity c_v), must be below 2.5, and "
        "leave some of the heat to the internal energy: for air, it must be above 1.45. Both "
        f"are in SI units. {_CHECK}"
    ),
    Status.BAD_MESH: (
        "Two lines of the moved mesh meet or cross, or a new place is not finite or not in the "
        "mesh's unit, which for a RealGas is its gap. Ends and sides of solids that are not named "
        "stay where they are. Or a warp turns an element over, or a move or a warp gives a "
        f"negative radius or shifts the axis. {_CHECK}"
    ),
    Status.BREAKS_SYMMETRY: (
        "A motion breaks the symmetry about the axis: a translation across it, a wall's velocity "
        f"on an upright face, or a transverse velocity of an Inflow that meets the axis. {_CHECK}"
    ),
    Status.TRANSLATION_TOO_FAST: f"A wall's translation is too fast, or not finite. {TOO_FAST}",
    Status.VOLUME_CHANGES: SEALED,
    Status.BAD_FORCE: f"The force is not finite. {_CHECK}",
    Status.WRONG_UNITS: (
        "A value is clearly in the wrong units. RealGas takes SI: number_density and an inflow's "
        "density in molecules per m^3, diameter and gap in m, and temperatures in K. In a "
        "SteadyProblem, the temperatures of the ends and of the initial gas share one unit."
    ),
    Status.END_OFF_GRID: (
        "A wall or an inflow is too fast or too cold, beside the other, for the velocity grid. "
        f"{_MORE_NODES}, and check the units of the speeds and temperatures."
    ),
    Status.GAS_OFF_GRID: (
        "The gas is too fast, too hot or too cold for the velocity grid, or too rarefied for it "
        f"under a force. {_MORE_NODES}, and check the units of the force."
    ),
    Status.MESH_TOO_COARSE: (
        "The mesh is too coarse for a thin layer or a shock in the solution. Use more elements, "
        "such as GradedMesh(24) or a higher fineness in Rectangle.around, or join two meshes at "
        "the shock."
    ),
    Status.LOST_IN_ROUND_OFF: (
        "The Knudsen number or the accommodation is so small that round-off would decide the "
        "answer. Check the units of the density and of knudsen."
    ),
}

Code = Int[Array, ""]
Check = tuple[Bool[Array, "..."], Status]


def first_failure(checks: Iterable[Check]) -> Code:
    """The status of the first check that is not true everywhere."""
    code = jnp.int32(Status.OK)
    for passed, status in reversed(list(checks)):
        code = jax.lax.select(
            jnp.all(passed) if jnp.ndim(passed) else passed, code, np.int32(status)
        )
    return code


def input_checks(
    problem: Flow, table: BoundaryTable, start: Primitives | None = None
) -> list[Check]:
    """What the constructors check on concrete values, for values that depend on z.

    A transient run gives the gas at its `start`, and may have no vacuum.
    """
    parts = [part for part in problem.initial.parts() if isinstance(part, Maxwellian)]
    gases = [*(part.primitives(part.shape, 1) for part in parts), table.primitives()]
    checks: list[Check] = []
    for gas in gases if start is None else [*gases, start]:
        is_allowed = _positive(gas.density)
        if gas is gases[-1] and start is None and table.is_open.any():
            is_allowed |= gas.density == 0
        checks += [
            (is_allowed, Status.BAD_DENSITY),
            (jnp.isfinite(gas.velocity), Status.BAD_VELOCITY),
            (_positive(gas.temperature), Status.BAD_TEMPERATURE),
        ]
    checks += [(problem.knudsen > 0, Status.BAD_KNUDSEN)]
    checks += [(is_admissible(problem.kernel, problem.velocity_dim), Status.BAD_KERNEL)]
    return checks + [(p.holds(table[p]), Status.BAD_WALL) for p in table.columns]


def state_checks(gas: Primitives, box: VelocityGrid | None) -> list[Check]:
    """What must stay true while a solver runs."""
    checks = [(_positive(gas.density) & _positive(gas.temperature), Status.BROKE_DOWN)]
    return checks if box is None else [*checks, fits_box(gas, box)]


def fits_box(gas: Primitives, box: VelocityGrid) -> Check:
    """Whether the gas lies inside a velocity grid."""
    fastest = jnp.abs(gas.velocity) + BOX_WIDTHS * jnp.sqrt(gas.temperature)
    return fastest <= box.half_width, Status.BOX_TOO_SMALL


def _positive(values: Array) -> Bool[Array, "..."]:
    return (values > 0) & jnp.isfinite(values)
