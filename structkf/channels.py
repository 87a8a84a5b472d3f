"""Sensors and loads: what is measured or applied, and where."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from structkf._values import Array, frozen, positive, settle
from structkf.errors import InputError, suggest

Quantity: TypeAlias = Literal["acceleration", "velocity", "displacement", "strain", "stress"]

Place: TypeAlias = Sequence[float] | float | str
"""``x`` on a beam, ``(x, y)`` on a plate, a mass number from 1 on a chain, and ``(x, y, z)`` or
a label such as ``"101Z+"`` on an imported model. Stored as a tuple or a string."""

Direction: TypeAlias = Sequence[float] | str
"""A vector, or an axis such as ``"z"`` or ``"-x"``. Stored as a unit vector in space."""

UNKNOWN = "unknown"
"""The direction of a force that is to be estimated with it."""

SI_UNITS: dict[str, str] = {
    "acceleration": "m/s^2",
    "velocity": "m/s",
    "displacement": "m",
    "strain": "m/m",
    "stress": "Pa",
    "force": "N",
    "moment": "N m",
    "pressure": "Pa",
}

# The fields of a sensor that say how it differs from an ideal one.
AS_BUILT = ("mass", "delay", "high_pass", "position_tolerance", "gain_tolerance")


@dataclass(frozen=True)
class Channel:
    """What sensors and loads share: a name, a place, and a column of a record.

    ``direction`` defaults to the way the structure bends, and for strain to its x axis.
    ``channel`` is a column's name or 0-based number, and defaults to ``name``. ``unit`` overrides
    the record's unit. ``sensitivity`` is in volts per ``unit``, for a channel recorded in volts.
    """

    name: str
    at: Place | None = None
    _: KW_ONLY
    direction: Direction | None = None
    channel: str | int | None = None
    unit: str | None = None
    sensitivity: float | None = None
    quantity: str = ""

    role: ClassVar[str] = "Channel"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"{self.role} names must be non-empty text, not {self.name!r}.")
        if self.at is not None and not isinstance(self.at, str):
            at = frozen(self.at, f"The place of {self.title}")
            settle(self, at=tuple(at.ravel().tolist()))
        if is_unknown(self.direction) and isinstance(self, Force) and not self.known:
            settle(self, direction=UNKNOWN)
        elif self.direction is not None:
            settle(self, direction=unit_vector(self.direction, self.title))
        if self.sensitivity is not None:
            positive(abs(self.sensitivity), f"The sensitivity of {self.title}")

    @property
    def title(self) -> str:
        """How messages name this channel: ``Sensor "a3"``."""
        return f'{self.role} "{self.name}"'

    @property
    def si_unit(self) -> str:
        """The unit in which structkf works with this channel."""
        return SI_UNITS[self.quantity]

    def _settle_sizes(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                settle(self, **{name: positive(value, f"The {name} of {self.title}", or_zero=True)})


@dataclass(frozen=True, kw_only=True)
class Sensor(Channel):
    """A real or virtual sensor, with what is known of it, in SI. None means not known.

    Args:
        name: Its name, and by default that of its channel in the record.
        at: Its place in m: ``x`` on a beam, ``(x, y)`` on a plate, ``(x, y, z)`` or a label such as
            ``"101Z+"`` on an imported model. On a chain, the number of a mass or a spring, from 1.
        direction: A vector, or an axis such as ``"-z"``. By default the way the structure bends,
            and for strain its x axis.
        channel: Another column of the record, by its name or its number from 0.
        unit: The channel's unit, in place of the record's.
        sensitivity: Volts per ``unit``, for a channel that was recorded in volts.
        quantity: ``"acceleration"``, ``"velocity"``, ``"displacement"``, ``"strain"`` or
            ``"stress"``.
        noise: The standard deviation of its readings.
        mass: What it adds to the structure, in kg.
        delay: The seconds by which its channel lags.
        high_pass: The corner of its first-order high-pass filter, in Hz.
        position_tolerance: One standard deviation of the error in its place, in m.
        gain_tolerance: One standard deviation of the error in its sensitivity, as a share.

    Examples:
        >>> skf.Sensor("weld", at=0.3, quantity="stress").si_unit
        'Pa'
    """

    quantity: Quantity = "acceleration"
    noise: float | None = None
    mass: float | None = None
    delay: float | None = None
    high_pass: float | None = None
    position_tolerance: float | None = None
    gain_tolerance: float | None = None

    role: ClassVar[str] = "Sensor"

    def __post_init__(self) -> None:
        super().__post_init__()
        quantities = ("acceleration", "velocity", "displacement", "strain", "stress")
        if self.quantity not in quantities:
            raise InputError(
                f'{self.title} cannot measure "{self.quantity}". '
                + suggest(str(self.quantity), quantities)
            )
        if self.noise is not None:
            settle(self, noise=positive(self.noise, f"The noise of {self.title}"))
        self._settle_sizes(*AS_BUILT)
        if (self.gain_tolerance or 0) >= 1:
            raise InputError(
                f"The gain_tolerance of {self.title} must be below 1, but it is "
                f"{self.gain_tolerance:g}. It is a share: write 0.05 for 5 %."
            )


@dataclass(frozen=True)
class Accelerometer(Sensor):
    """Measures absolute acceleration, in m/s^2. It takes the arguments of ``Sensor``."""

    quantity: Quantity = field(default="acceleration", kw_only=True)


@dataclass(frozen=True)
class VelocitySensor(Sensor):
    """Measures velocity relative to the supports, in m/s. It takes the arguments of ``Sensor``."""

    quantity: Quantity = field(default="velocity", kw_only=True)


@dataclass(frozen=True)
class DisplacementSensor(Sensor):
    """Measures displacement relative to the supports. It takes the arguments of ``Sensor``."""

    quantity: Quantity = field(default="displacement", kw_only=True)


@dataclass(frozen=True)
class StrainGauge(Sensor):
    """Measures strain on the upper surface. It takes the arguments of ``Sensor``."""

    quantity: Quantity = field(default="strain", kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Load(Channel):
    """An input of the structure. A ``known`` one is read from the record, not estimated."""

    known: bool = False

    role: ClassVar[str] = "Load"


@dataclass(frozen=True, kw_only=True)
class Force(Load):
    """A point force, in N.

    Args:
        name: Its name in a result, and by default that of its channel in a record.
        at: Its place, as for a ``Sensor``.
        direction: A vector, or an axis such as ``"-z"``. By default the way the structure bends.
        channel: Another column of the record, by its name or its number from 0.
        unit: The channel's unit, in place of the record's.
        sensitivity: Volts per ``unit``, for a channel that was recorded in volts.
        quantity: What the load is. Its class sets that.
        known: Whether it is read from the record, and not estimated.
        position_tolerance: One standard deviation of the error in its place, in m.
    """

    quantity: str = "force"
    position_tolerance: float | None = None

    role: ClassVar[str] = "Force"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle_sizes("position_tolerance")


@dataclass(frozen=True, kw_only=True)
class MovingForce(Load):
    """A point force that crosses a beam at a steady speed, such as an axle, for ``simulate``.

    It takes the arguments of ``Force``, but no place. Its column in a record is zero while it is
    off the beam.

    Args:
        speed: In m/s.
        enters: When it comes onto the beam, in s. It is there from the start if this is negative.
        reverse: Whether it enters at the right end, and not at ``x = 0``.

    Raises:
        InputError: If the speed is not positive, or a place is given.

    Examples:
        >>> front = skf.MovingForce("front", speed=1.5, enters=0.1)
        >>> skf.simulate(model, sensors, {front: -20}, sample_rate=1000, duration=1).names[-1]
        'front'
    """

    speed: float
    enters: float = 0.0
    reverse: bool = False
    quantity: str = "force"

    role: ClassVar[str] = "Moving force"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None:
            raise InputError(f"{self.title} has no one place. Leave at out.")
        settle(
            self,
            speed=positive(self.speed, f"The speed of {self.title}"),
            enters=float(frozen(self.enters, f"The time at which {self.title} enters", 0)),
        )

    def path(self, time: Array, length: float) -> Array:
        """Its place in m at each ``time`` in s, and NaN while off a beam of this ``length``."""
        gone = self.speed * (time - self.enters)
        gone = np.where((gone >= 0) & (gone <= length), gone, np.nan)
        return length - gone if self.reverse else gone


@dataclass(frozen=True, kw_only=True)
class Moment(Load):
    """A point moment, in N m. It takes the arguments of ``Force``, but no position tolerance.

    On a plate or an imported model ``direction`` is the axis that it turns about.
    """

    quantity: str = "moment"

    role: ClassVar[str] = "Moment"


@dataclass(frozen=True, kw_only=True)
class Pressure(Load):
    """A uniform pressure, in Pa. It takes the arguments of ``Force``, but no position tolerance.

    Args:
        region: A mesh group, ``(x0, x1)`` on a beam or ``(x0, y0, x1, y1)`` on a plate, in m. By
            default the whole structure.
    """

    region: str | Sequence[float] | None = None
    quantity: str = "pressure"

    role: ClassVar[str] = "Pressure"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.region is not None and not isinstance(self.region, str):
            region = frozen(self.region, f"The region of {self.title}", 1)
            settle(self, region=tuple(region.tolist()))


@dataclass(frozen=True, kw_only=True)
class BaseAcceleration(Load):
    """An acceleration of all supports together, in m/s^2.

    It takes the arguments of ``Force``, but no position tolerance, and needs no place.
    """

    quantity: str = "acceleration"

    role: ClassVar[str] = "Base acceleration"


def is_unknown(direction: Direction | None) -> bool:
    """Whether a direction is to be estimated."""
    return isinstance(direction, str) and direction.strip().lower() == UNKNOWN


def require_direction(channel: Channel) -> None:
    """Refuse a force whose direction is unknown."""
    if channel.direction == UNKNOWN:
        unit_vector(UNKNOWN, channel.title)


def along_normal(load: Load) -> Load:
    """A load whose direction is unknown, with the default one in its place."""
    return replace(load, direction=None) if load.direction == UNKNOWN else load


def unit_vector(direction: Direction, owner: str) -> tuple[float, float, float]:
    """The unit vector in space for an axis name or for two or three components."""
    vector = np.zeros(3)
    if is_unknown(direction):
        raise InputError(
            f'{owner} has the direction "unknown", which only a force that the method "auto" '
            'estimates can have. Give a vector, or an axis such as "z" or "-x".'
        )
    if isinstance(direction, str):
        axis = direction.strip().lower().strip("+-")
        if axis not in ("x", "y", "z"):
            raise InputError(
                f'{owner} has the direction "{direction}". Give a vector, or an axis such as '
                '"z" or "-x".'
            )
        vector["xyz".index(axis)] = -1.0 if "-" in direction else 1.0
    else:
        given = frozen(direction, f"The direction of {owner}", 1)
        if given.size > 3 or not given.any():
            raise InputError(f"The direction of {owner} must be a non-zero vector (x, y, z).")
        vector[: given.size] = given
    length = float(np.linalg.norm(vector))
    # Dividing a unit vector again could change its last digit, and with it equality.
    x, y, z = (vector if abs(length - 1) < 1e-15 else vector / length).tolist()
    return x, y, z


def require_distinct_names(channels: Iterable[Channel]) -> None:
    """Refuse two channels of one name, whose results could not be told apart."""
    for title, count in Counter(channel.title for channel in channels).items():
        if count > 1:
            raise InputError(f"{title} is defined {count} times. Give each its own name.")
