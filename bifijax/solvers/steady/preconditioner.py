"""From a residual to the change that nearly cancels it: a sweep, and a synthetic acceleration.

1. Source iteration: solve (nu + v . grad) step = residual, where nu is about the collision
   frequency. Alone it converges slowly at small Kn, since a step carries a disturbance about one
   mean free path.
2. In a closed box, scale f + step to the right amount of gas.
3. Synthetic acceleration. At f + step, the residual is

       nu step + J step + (what the walls return of the step, and the sweep did not take in),

   where J is the Jacobian of the collisions and the force. Add the combination of Grad's functions
   that cancels its moments: a Galerkin projection, solved directly. Those functions are the
   Maxwellian times the polynomials of density, velocity, temperature, stress and heat flux: nine in
   a rectangle, and twelve with the internal energy and its flux. The moments of J step come from
   the rates at which those relax, so an iteration evaluates Q only once.

Grad's functions about a cold beam, or about what is left in an undershoot, are nothing like the
error, and the correction would diverge. So with an opening they are built about the gas plus
ballast: an amount of the resting gas R of `vacuum/borrowing.py`, which is large in an undershoot
and where the gas seldom collides. A dense gas, which needs its own Maxwellian, gets next to none.

The change is zero just where the residual is, so whatever it freezes, a solution and its
derivatives stay exact. The tolerance is on the change, which estimates the error of f as long as
this is a fair inverse.
"""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.solvers.steady.equations import Equations, LocalGas, Residual
from bifijax.solvers.steady.transport import CoarseSolve, CoarseSystem, Matrices, Sweep
from bifijax.velocity.grad import GradBasis, Rows
from bifijax.velocity.spaces import Field, State

_WALL_MIXING = 0.7  # with a third of this, the correction still overshoots near Kn = 0.01
# Ballast equals the gas at so many collisions in a crossing, and is at most so many times the gas.
# A point gets more if it has under this share of its element's density.
_FEW_COLLISIONS, _MOST_BALLAST, _HOLLOW = 2.0, 10.0, 0.4


class Preconditioner(eqx.Module):
    """The sweep and the coarse system, linearised about one state of the gas."""

    sweep: Sweep
    jacobian: Matrices  # J, on the moments
    basis: GradBasis
    origin: State  # of the basis
    coarse_solve: CoarseSolve
    correction_weight: Float[Array, ""]
    is_linear: bool = eqx.field(static=True)

    @classmethod
    def about(
        cls,
        equations: Equations,
        f: Field,
        gas: LocalGas,
        knudsen_continuation: Array | float = 1.0,
        inertia: Float[Array, " elements"] | None = None,
        is_linear: bool = False,
    ) -> Preconditioner:
        """Linearise at f, whose `gas` this is. `vacuum/stepping.py` explains `inertia`.

        With `is_linear`, the change is exactly linear in the residual and can be transposed.
        """
        transport, system, elements = equations.transport, equations.system, equations.elements
        knudsen, local = equations.knudsen(gas, knudsen_continuation), gas.equilibrium
        nu = materialise(equations.model.damping(local.gas, transport.sweeps_force) / knudsen)
        moments, origin = system.moments(f), local
        if equations.borrowing is not None and gas.borrowed is not None:
            added = gas.borrowed + _ballast(equations, gas, knudsen)
            moments += added * system.moments(equations.borrowing.gas)
            origin = equations.space.equilibrium(*system.state(moments))
            knudsen *= moments[0] / local.gas.density  # which keeps the collision frequency
        jacobian, basis = _jacobian(equations, moments, knudsen), system.basis(origin)
        if inertia is not None:
            rate = elements.at_points(inertia / elements.widths.max(axis=0))
            nu, jacobian = nu + rate, jacobian - rate * np.eye(len(jacobian))[..., None]
        coarse = transport.coarse_solve(_coarse_system(equations, jacobian, basis))
        weight = transport.correction_weight(equations.collisions(local.gas) / knudsen_continuation)
        sweep = transport.sweep(nu, is_linear)
        return cls(sweep, jacobian, basis, origin.state, coarse, weight, is_linear)

    def change(self, equations: Equations, f: Field, residual: Residual) -> Field:
        """What one iteration adds to f."""
        system, (step, damped, unsent) = equations.system, self.sweep(residual.values)
        added = system.moments(step)

        missing = residual.conservation_defect - equations.pinned_totals(added)
        if equations.is_closed:
            held, gas = (
                (equations.totals, f) if self.is_linear else (equations.totals - missing, f + step)
            )
            growth = missing[equations.mass_total] / held[equations.mass_total]
            step, missing = step + growth * gas, missing - growth * held

        # Collisions conserve, so the round-off that they put into `damped` is taken out again.
        round_off = jnp.pad(residual.round_off, ((0, np.sum(~system.is_conserved)), (0, 0)))
        defect = system.moments(damped) - round_off
        defect += sum_of_products(jnp.unstack(self.jacobian, axis=1), added)
        if unsent is not None:
            inflow = system.moments(equations.law.inward * unsent)
            defect = equations.elements.with_inflow(defect, inflow)
        amounts = self.coarse_solve(defect, missing)
        return step + self.basis.combine(self.correction_weight * amounts)


def _ballast(equations: Equations, gas: LocalGas, knudsen: Array) -> Float[Array, " cells"]:
    elements, borrowing = equations.elements, equations.borrowing
    assert borrowing is not None
    density = elements.at_points(jnp.sqrt(elements.split(gas.conserved[0] ** 2).mean(axis=-1)))
    collisions = density * equations.model.frequency(borrowing.state) / knudsen * elements.span
    few = jnp.minimum(_FEW_COLLISIONS / collisions, _MOST_BALLAST**0.5)
    hollow = jnp.maximum(1 - gas.conserved[0] / (_HOLLOW * density), 0.0)
    return density * (few**2 + hollow**2)


def _jacobian(equations: Equations, moments: Rows, knudsen: Array) -> Matrices:
    """How the moments of the collisions and the force follow those of f."""
    system, problem = equations.system, equations.problem

    def column(unit: Rows) -> Rows:
        return jax.jvp(lambda m: equations.model.relaxation(system, m), (moments,), (unit,))[1]

    k = len(moments)
    units = jnp.broadcast_to(np.eye(k, dtype=moments.dtype)[..., None], (k, *moments.shape))
    jacobian = jax.vmap(column, out_axes=1)(units) / knudsen
    if problem.given.has_force:
        jacobian += problem.force * system.acceleration[..., None]
    return jacobian


def _coarse_system(equations: Equations, jacobian: Matrices, basis: GradBasis) -> CoarseSystem:
    """The moments of v . grad - J, on each of Grad's functions.

    Some of them carry no flux, so only collisions hold them, and a rarefied gas would leave the
    matrix nearly singular. So all but those of a `State` also decay at the transport's damping.
    """
    system, transport, law = equations.system, equations.transport, equations.law
    contents, fluxes = transport.coarse_integrals(system, basis)
    damping = ~system.is_in_state[:, None] * transport.coarse_damping  # of each function
    collision_block = damping * contents - einsum("kmx,mlx->klx", jacobian, contents)

    def sent_back(values: Array) -> Rows:
        return system.moments(law.inward * law.returned(values))

    at_walls = basis.at(equations.elements.edge)
    returned = jax.lax.map(sent_back, at_walls).swapaxes(0, 1)
    if law.kernel is not None:
        returned += _WALL_MIXING * _wall_mixing(equations, at_walls)
    pointwise = equations.elements.with_inflow(collision_block, -returned)
    rows = equations.total_rows
    return CoarseSystem(pointwise, fluxes, rows, contents[rows], equations.is_pinned)


def _wall_mixing(equations: Equations, at_walls: Float[Array, "k _ vx points"]) -> Matrices:
    """The moments by which a wall would even out the normal and the tangential energy.

    Grad's heat flux is a fixed mix of the two. So a wall that exchanges only one would insulate the
    coarse gas, and the correction would overshoot. This makes it more diffuse, and then takes back
    what that changes of the conserved fluxes, so that a step still leaves them balanced.
    """
    system, law = equations.system, equations.law
    mass, energy = system.rows(["mass", "energy"])

    def entering(values: Array) -> Rows:
        return system.moments(law.inward * values)

    changes = jax.lax.map(lambda values: entering(law.towards_diffuse(values)), at_walls)
    denser, hotter = entering(at_walls[mass]), entering(at_walls[energy])
    hotter -= denser * (hotter[mass] / denser[mass])
    changes -= changes[:, energy, None] * (hotter / hotter[energy])
    return (~system.is_conserved[:, None] * changes).swapaxes(0, 1)
