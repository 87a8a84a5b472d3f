"""How far a structure and its sensors may be from their drawing."""

from dataclasses import dataclass, fields

from structkf._values import positive, settle
from structkf.errors import InputError

NOT_SHARES = ("supports", "damping", "sensor_mass", "delay")


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """One standard deviation of each doubt, before any record is seen. Zero means exact.

    The defaults suit a workshop's structure and calibrated sensors. Tails are heavy, so a record
    can overrule any of them that is not zero. A sensor's or a force's own tolerance comes first.

    Args:
        thickness: Of a beam or a plate, as a share. Rolled stock is within a few per cent.
        stiffness: Of the modulus, or of all the stiffness of another structure, as a share.
        mass: Of the density, or of all the mass of another structure, as a share.
        supports: Of the logarithm of the stiffness of each support and joint, and of a free
            body's suspension. A quarter of it holds for one whose stiffness was stated.
        damping: Of the logarithm of each mode's damping, and as much again for all together.
        frequency: Of each mode's frequency, as a share, beyond what the parameters above cover.
            Neighbouring modes mix by as much. The record teaches how much of it is needed.
        storey: Of each mass and each spring of a chain, as a share.
        nonlinearity: Of the non-linear part of each of a chain's springs, as a share.
        sensor_mass: Of the logarithm of an accelerometer's mass, where none is stated. Zero
            makes such sensors weightless.
        gain: Of each sensor's sensitivity, as a share.
        position: Of each sensor's place, as a share of the structure's diagonal.
        delay: Of each channel's delay, in periods of the highest frequency in the record.
        force_position: Of a given force's place, as a share of the structure's diagonal.

    Examples:
        >>> skf.Tolerances(gain=0.01, supports=0).thickness
        0.02
    """

    thickness: float = 0.02
    stiffness: float = 0.04
    mass: float = 0.015
    supports: float = 1.2
    damping: float = 0.5
    frequency: float = 0.015
    storey: float = 0.05
    nonlinearity: float = 0.1
    sensor_mass: float = 0.6
    gain: float = 0.03
    position: float = 0.003
    delay: float = 0.03
    force_position: float = 0.007

    def __post_init__(self) -> None:
        for field in fields(self):
            name = f'The tolerance "{field.name}"'
            settle(self, **{field.name: positive(getattr(self, field.name), name, or_zero=True)})
            if field.name not in NOT_SHARES and (value := getattr(self, field.name)) >= 1:
                raise InputError(
                    f"{name} is a share, and must be below 1. For {value:g} %, write "
                    f"{value / 100:g}."
                )


EXACT = Tolerances(**dict.fromkeys((field.name for field in fields(Tolerances)), 0.0))


def in_force(tolerances: Tolerances | None, *, correct: bool) -> Tolerances | None:
    """A model that is not to be corrected is exact."""
    if not correct and tolerances is not None:
        raise InputError(
            "A model that is not corrected is taken as exact, so it cannot have tolerances. Leave "
            "out one of the two."
        )
    return tolerances if correct else EXACT
