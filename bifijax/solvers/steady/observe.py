"""From the steady f to the fields of a `Solution`.

    stress = <c c> - n T I,    heat flux = <c |c|^2 / 2>,    with c = v - u.

For molecules, T there is the translational temperature, and their internal energy adds to
|c|^2 / 2. Fields are polynomials through the elements' points, read at the mesh's centers.

In an element that borrows gas (see `vacuum/borrowing.py`), the velocity and the temperature at the
points are no polynomials. There the moments of f are read at the centers, and the fields found from
those, with only as much borrowed as keeps them positive.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax.gas.moments import Moments
from bifijax.solvers.solution import Solution
from bifijax.solvers.status import Status
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.equations import Equations
from bifijax.velocity.grad import Fields
from bifijax.velocity.spaces import Field, integrate

_READING_MARGIN = 0.01  # as in `Borrowing.amount`
_HALF_READ = 1e-3  # the borrowed share at which the two ways of reading count alike


def observe(
    equations: Equations, f: Field, fields: Fields, borrowed: Float[Array, " elements"] | None
) -> Solution:
    """The solution without its loads, in the grid's units but not in its drift.

    `fields` are those of f with what it borrows, which is the share `borrowed` of each element.
    """
    space, elements, law, gas = equations.space, equations.elements, equations.law, fields.gas
    drift, internal = equations.problem.drift, equations.problem.given.internal

    pressure = {"pressure": gas.density * gas.temperature}
    centered = _together(elements.to_centers, _named(equations, fields) | pressure)
    ratio = centered.pop("pressure") / centered["temperature"]
    centered["density"] = _density(elements, centered["density"], ratio)
    distribution = elements.to_centers(f / gas.density) * centered["density"]
    if borrowed is not None:
        weight = (borrowed / (borrowed + _HALF_READ)).repeat(len(elements.center_weights))
        plain = elements.to_centers(f)
        distribution, centered = jax.tree.map(
            lambda usual, other: usual + weight * (other - usual),
            (distribution, centered),
            (plain, _read_from_moments(equations, plain)),
        )
    density = centered["density"]
    if elements.nodes.is_channel:
        # The scheme's mass flux is the same on every face, and more exact than n u_x between them.
        across = jnp.zeros_like(density)
        if law.table.is_open.all() or equations.has_pistons:
            across = space.conserved(law.outward * law.face(elements.on_edge(f)))[0, -1] / density
            if elements.nodes.metric is not None:  # through a smaller circle, it is faster
                across *= elements.axes[0].right / elements.axes[0].centers
        along = centered["velocity"][1] + drift
        centered["velocity"] = jnp.stack([across, along, jnp.zeros_like(along)])
    on_mesh = _together(lambda values: jnp.moveaxis(elements.arranged(values.T), -1, 0), centered)
    velocity, heat_flux, stress = (
        jnp.moveaxis(on_mesh[name], 0, -1) for name in ("velocity", "heat flux", "stress")
    )

    negative = integrate(space.integral(0), jnp.maximum(-f, 0))
    solution = Solution(
        times=None,
        status=jnp.int32(Status.OK),
        moments=Moments(on_mesh["density"], velocity, on_mesh["temperature"]),
        distribution=elements.arranged(space.distribution(distribution)),
        stress=stress.reshape(*stress.shape[:-1], 3, 3),
        heat_flux=heat_flux,
        negative_mass=matmul(negative, elements.volumes) / matmul(gas.density, elements.volumes),
        velocities=space.nodes(drift),
    )
    if internal is None:
        return solution
    translational, inside = on_mesh["temperature"], on_mesh["internal temperature"]
    overall = internal.overall(translational, inside)
    return dataclasses.replace(
        solution,
        moments=Moments(on_mesh["density"], velocity, overall),
        translational_temperature=translational,
        internal_temperature=inside,
    )


def _named(equations: Equations, fields: Fields) -> dict[str, Array]:
    rows = {
        "density": fields.gas.density,
        "temperature": fields.gas.temperature,
        "velocity": _vectors(fields.gas.velocity),
        "heat flux": _vectors(fields.heat_flux),
        "stress": _stress(fields.stress),
    }
    if (internal := equations.problem.given.internal) is not None:
        rows["internal temperature"] = internal.temperature(fields.internal)
    return rows


def _read_from_moments(equations: Equations, f: Field) -> dict[str, Array]:
    system, borrowing = equations.system, equations.borrowing
    assert borrowing is not None
    moments, _ = borrowing.with_borrowed(system, system.moments(f), _READING_MARGIN)
    return _named(equations, system.fields(moments))


def _together(function: Callable[[Array], Array], fields: dict[str, Array]) -> dict[str, Array]:
    """Apply a function of rows to all the fields at once, which keeps the program short."""
    rows = [jnp.atleast_2d(field) for field in fields.values()]
    found = jnp.split(function(jnp.vstack(rows)), np.cumsum([len(each) for each in rows[:-1]]))
    return {
        name: new if old.ndim > 1 else new[0] for (name, old), new in zip(fields.items(), found)
    }


def _vectors(rows: Float[Array, "axes cells"]) -> Float[Array, "3 cells"]:
    return matmul(np.eye(3, len(rows)), rows)


def _stress(stress: Float[Array, "axes axes cells"]) -> Float[Array, "9 cells"]:
    """The whole tensor. The axes on which the gas does not move share what makes it traceless."""
    axes = len(stress)
    unit, is_still = np.eye(3, axes), np.arange(3) >= axes
    shared = np.outer(np.diag(is_still), np.eye(axes)) / (3 - axes)
    return matmul(np.kron(unit, unit) - shared, stress.reshape(axes**2, -1))


def _density(elements: Elements, plain: Array, ratio: Array) -> Float[Array, " centers"]:
    """The `ratio` of pressure to temperature, scaled to the mass that `plain` gives each element.

    Those two are far nearer to polynomials than the density is.
    """
    mass, given = elements.means_of_centers(elements.split(jnp.stack([plain, ratio])))
    return (elements.split(ratio) * (mass / given)[:, None]).ravel()
