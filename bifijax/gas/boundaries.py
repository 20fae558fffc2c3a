"""What happens at the ends of the mesh."""

from __future__ import annotations

import abc
import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, is_literal, positive_array
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.boundary_table import (
    ACCOMMODATION,
    INTERNAL,
    NORMAL,
    SLIDING,
    TANGENTIAL,
    TEMPERATURE,
    TRANSLATION_X,
    TRANSLATION_Y,
    BoundaryTable,
    Columns,
    Parameter,
    columns_of,
    in_units,
)
from bifijax.gas.initial import Maxwellian


class Boundary(eqx.Module):
    """The condition at one end."""

    is_open: ClassVar[bool] = True  # whether the gas that arrives leaves for good

    @property
    def columns(self) -> Columns:
        """Its entries in a `BoundaryTable`."""
        return {}

    def source(self) -> Maxwellian | None:
        """The gas that this end sends in, if it sends any of its own."""
        return None


class Periodic(Boundary):
    """What leaves by one end enters by the other.

    It takes no arguments, and is for both ends of a `Problem`. One end alone, or a steady problem,
    raises `ValueError`.
    """


class Outflow(Boundary):
    """Zero gradient: the gas outside is a copy of the last cell.

    It takes no arguments, and is for a `Problem`. It decides no steady state, so a steady problem
    raises `ValueError`.
    """


class Opening(Boundary):
    """An end or a side through which a given Maxwellian enters, and all other molecules leave."""

    @property
    def columns(self) -> Columns:
        return columns_of(self.source())

    @abc.abstractmethod
    def source(self) -> Maxwellian:
        """The gas outside."""


class Inflow(Opening):
    """An opening to any gas, which may stream. For a gas at rest, `Reservoir` is simpler.

    It sets the molecules that enter, and not the state of the gas beside it. All others leave.

    Args:
        maxwellian: the reservoir's gas, with scalar arguments. For a `RealGas` it is in SI units.

    Raises:
        ValueError: if it is not one such `Maxwellian`.
    """

    maxwellian: Maxwellian

    def __check_init__(self) -> None:
        gas = self.maxwellian
        if not isinstance(gas, Maxwellian) or any(p.ndim for p in gas.profiles().values()):
            raise ValueError("Inflow takes one Maxwellian with scalar arguments.")

    def source(self) -> Maxwellian:
        return self.maxwellian


class Reservoir(Opening):
    """An opening to gas at rest, such as a room or a large vessel, or to a vacuum.

    Like an `Inflow`, it sets the molecules that enter. Each argument is a scalar, and may depend
    on z.

    Args:
        pressure: in Pa for a `RealGas`. In a plain problem, the density outside is
            pressure / temperature. A steady problem also takes zero, a vacuum, if another opening
            lets gas in.
        temperature: in K for a `RealGas`. Give a vacuum that of the walls.

    Raises:
        ValueError: if an argument is out of range. If it depends on z, the run fails instead.
    """

    pressure: Float[Array, ""]
    temperature: Float[Array, ""]

    def __init__(self, pressure: ArrayLike, temperature: ArrayLike) -> None:
        self.pressure = checked_array(
            "The reservoir's pressure",
            pressure,
            max_ndim=0,
            valid=lambda p: (p >= 0) & np.isfinite(p),
            rule="zero or positive and finite",
        )
        self.temperature = positive_array("The reservoir's temperature", temperature, max_ndim=0)

    def source(self) -> Maxwellian:
        gas = Maxwellian(1.0, 0.0, self.temperature)  # which would refuse a density of zero
        return eqx.tree_at(lambda gas: gas.density, gas, self.pressure / self.temperature)


Translation = tuple[Any, Any]  # each a scalar, or a literal zero


class Surface(Boundary):
    """A solid wall, whatever its law of reflection."""

    temperature: Float[Array, ""]
    velocity: Float[Array, ""] | float
    _: dataclasses.KW_ONLY
    translation: Translation | None = later_field(None)
    is_open: ClassVar[bool] = False
    parameters: ClassVar[tuple[Parameter, ...]]  # its other fields

    __setstate__ = unpickle

    def __init__(self, temperature: ArrayLike, velocity: ArrayLike, translation: Any) -> None:
        self.temperature = positive_array("The wall's temperature", temperature, max_ndim=0)
        self.velocity = _speed("The wall's velocity", velocity)
        self.translation = _translation(translation)

    @property
    def columns(self) -> Columns:
        own = {parameter: getattr(self, parameter.name) for parameter in self.parameters}
        return own | dict(zip((TRANSLATION_X, TRANSLATION_Y), self.translation or ()))

    def source(self) -> Maxwellian:
        """At an end of a line, as seen by one who moves with it along x."""
        along = [self.velocity, *(self.translation or ())[1:]]
        sliding = None if all(is_literal(part, 0) for part in along) else sum(along)
        return Maxwellian(1.0, 0.0, self.temperature, sliding)


class Wall(Surface):
    """A solid wall with Maxwell's reflection law.

    The molecules that leave it are::

        accommodation * diffuse + (1 - accommodation) * mirrored

    where diffuse is the wall's own Maxwellian, as dense as it must be to let no mass through, and
    with any internal energy at the wall's temperature. Each argument is a scalar, and may depend
    on z.

    Args:
        temperature: of the wall; in K for a `RealGas`.
        velocity: of the wall: along y, or on a level face of a `Rectangle` along x; in m/s for a
            `RealGas`. A literal 0 stays a Python number, for which `equinox.filter_grad` gives
            None; write `jnp.asarray(0.0)` to get its derivative.
        accommodation: from 0, a mirror or a plane of symmetry, to 1.
        translation: (u_x, u_y), the solid's own velocity, for a steady problem; in m/s for a
            `RealGas`. The wall stays where it is and pushes the gas as it would in passing there,
            and none goes through it. The speed must be under a fifth of sqrt(k T / m).

    Raises:
        ValueError: if an argument is out of range. If it depends on z, the run fails instead.
    """

    accommodation: Float[Array, ""]
    parameters: ClassVar[tuple[Parameter, ...]] = TEMPERATURE, SLIDING, ACCOMMODATION

    def __init__(
        self,
        temperature: ArrayLike,
        velocity: ArrayLike = 0.0,
        accommodation: ArrayLike = 1.0,
        translation: Sequence[ArrayLike] | ArrayLike | None = None,
    ) -> None:
        super().__init__(temperature, velocity, translation)
        self.accommodation = _share("accommodation", accommodation)


class CercignaniLampis(Surface):
    """A solid wall that accommodates momentum and energy apart, for steady problems.

    It has the scattering kernel of Cercignani and Lampis (1971). A molecule that leaves has, on
    average and as seen from the wall::

        normal energy       = (1 - normal) * what it brought + normal * k T
        tangential momentum = (1 - tangential) * what it brought
        internal energy     = (1 - internal) * what it brought + internal * (d / 2) k T

    where T is the wall's temperature and d the internal degrees of freedom. With all three at 1 it
    is the diffuse `Wall`, and at 0 a mirror. Each argument is a scalar, and may depend on z. It is
    refused on a `Radial`, about an axis, and on a mesh with a warp or an `Ellipse`.

    Args:
        temperature, velocity: as for `Wall`.
        normal: the accommodation of the energy of motion towards the wall, from 0 to 1.
        tangential: that of the momentum along it, from 0 to 1, which sets the slip.
        internal: that of rotation and vibration, from 0 to 1. A monatomic gas has none.
        translation: as for `Wall`.

    Raises:
        ValueError: if an argument is out of range. If it depends on z, the run fails instead.

    Example:
        >>> helium = bj.RealGas.named("helium", pressure=20.0, temperature=300.0, gap=1e-3)
        >>> walls = [bj.CercignaniLampis(t, normal=0.1, tangential=0.9) for t in (290.0, 310.0)]
        >>> si = bj.solve(helium.steady(bj.GradedMesh(), walls), bj.Shakhov()).to_si()
        >>> print(f"{si.walls[0].heat_flux:.0f} W/m^2")
        299 W/m^2
    """

    normal: Float[Array, ""]
    tangential: Float[Array, ""]
    internal: Float[Array, ""]
    parameters: ClassVar[tuple[Parameter, ...]] = TEMPERATURE, SLIDING, NORMAL, TANGENTIAL, INTERNAL

    def __init__(
        self,
        temperature: ArrayLike,
        velocity: ArrayLike = 0.0,
        normal: ArrayLike = 1.0,
        tangential: ArrayLike = 1.0,
        internal: ArrayLike = 1.0,
        translation: Sequence[ArrayLike] | ArrayLike | None = None,
    ) -> None:
        super().__init__(temperature, velocity, translation)
        self.normal = _share("The normal accommodation", normal)
        self.tangential = _share("The tangential accommodation", tangential)
        self.internal = _share("The internal accommodation", internal)

    @property
    def columns(self) -> Columns:
        return super().columns | {ACCOMMODATION: 0.0}


def _speed(name: str, value: ArrayLike) -> Float[Array, ""] | float:
    """A literal zero stays a Python number, which proves that the wall drags no gas that way."""
    return 0.0 if is_literal(value, 0) else checked_array(name, value, max_ndim=0)


def _translation(given: Any) -> Translation | None:
    if given is None:
        return None
    is_pair = len(given) == 2 if isinstance(given, tuple | list) else np.shape(given) == (2,)
    if not is_pair:
        raise ValueError(f"translation must be a pair (u_x, u_y), not {given!r:.60}.")
    along_x, along_y = (_speed("Each part of the wall's translation", part) for part in given)
    return None if is_literal(along_x, 0) and is_literal(along_y, 0) else (along_x, along_y)


def _share(name: str, value: ArrayLike) -> Float[Array, ""]:
    rule = "between 0 (specular) and 1 (diffuse)"
    return checked_array(name, value, max_ndim=0, valid=ACCOMMODATION.holds, rule=rule)


PointFunction = Callable[[Any, Any], Surface | Opening]
Side = Boundary | PointFunction | BoundaryTable
Varying = BoundaryTable  # as pickles of the second release name it


def wall_in_units(wall: Surface, units: Mapping[str, Any]) -> Surface:
    """The same wall, with each parameter divided by its unit. A literal zero stays one."""
    changed, columns = copy.copy(wall), wall.columns
    columns |= in_units({p: x for p, x in columns.items() if not is_literal(x, 0)}, units)
    vars(changed).update({parameter.name: columns[parameter] for parameter in wall.parameters})
    if wall.translation is not None:
        vars(changed)["translation"] = columns[TRANSLATION_X], columns[TRANSLATION_Y]
    return changed


def check_side(name: str, side: Any) -> Side:
    """Return `side` if it can bound the gas of a `Rectangle`."""
    is_function = callable(side) and not isinstance(side, type)
    if is_function or isinstance(side, Surface | Opening | BoundaryTable):
        return side
    raise ValueError(
        f"{name} must be a Wall, an Inflow, a Reservoir or a function from a point (x, y) to one, "
        f"not {side!r:.60}. A plane of symmetry is Wall(temperature, accommodation=0.0)."
    )
