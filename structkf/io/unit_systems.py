"""The consistent systems of units in which finite-element programs are used."""

from dataclasses import dataclass

from structkf.errors import InputError, suggest
from structkf.units import STANDARD_GRAVITY, parse_unit

_POUND_FORCE = 0.45359237 * STANDARD_GRAVITY


@dataclass(frozen=True)
class UnitSystem:
    """The unit of length in metres and that of mass in kilograms. Time is in seconds."""

    length: float
    mass: float


SI = UnitSystem(1.0, 1.0)
UNIT_SYSTEMS = {
    "SI": SI,
    "m-kg": SI,
    "m-tonne": UnitSystem(1.0, 1e3),
    "mm-tonne": UnitSystem(1e-3, 1e3),
    "mm-kg": UnitSystem(1e-3, 1.0),
    "mm-g": UnitSystem(1e-3, 1e-3),
    "cm-g": UnitSystem(1e-2, 1e-3),
    "in-lbf": UnitSystem(0.0254, _POUND_FORCE / 0.0254),
    "ft-lbf": UnitSystem(0.3048, _POUND_FORCE / 0.3048),
}


def unit_system(name: str) -> UnitSystem:
    """The system of a name such as ``"mm-tonne"``."""
    for known, system in UNIT_SYSTEMS.items():
        if known.lower() == str(name).strip().lower():
            return system
    raise InputError(f'There is no system of units "{name}". ' + suggest(str(name), UNIT_SYSTEMS))


def length_in_metres(name: str) -> float:
    """The size of a unit of length."""
    unit = parse_unit(str(name))
    if unit is None or not unit.measures("displacement"):
        raise InputError(f'"{name}" is no unit of length. Use one such as "m", "mm" or "in".')
    return unit.factor
