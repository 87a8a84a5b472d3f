"""Units as test engineers write them, and their factors to SI.

A general library would read ``g`` as a gram and ``mV/V`` as a strain, and would not read
``m/s2``, ``ue`` or ``Newtons`` at all, so the few units of vibration testing are listed here.
"""

import re
import unicodedata
from dataclasses import dataclass

from structkf.channels import Channel
from structkf.errors import InputError

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Unit:
    """``factor`` SI units, of a ``dimension`` in powers of length, force, time and raw signal."""

    factor: float
    dimension: tuple[int, ...]

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        """The product of this unit and a power of another."""
        powers = zip(self.dimension, other.dimension, strict=True)
        return Unit(
            self.factor * other.factor**power, tuple(own + power * its for own, its in powers)
        )

    def measures(self, quantity: str) -> bool:
        """Whether ``quantity`` can be given in this unit."""
        return self.dimension == _DIMENSIONS[quantity]

    @property
    def quantity(self) -> str | None:
        """What this unit measures, where that has a name."""
        return next((name for name in _DIMENSIONS if self.measures(name)), None)


_DIMENSIONS = {
    "displacement": (1, 0, 0, 0),
    "velocity": (1, 0, -1, 0),
    "acceleration": (1, 0, -2, 0),
    "strain": (0, 0, 0, 0),
    "force": (0, 1, 0, 0),
    "moment": (1, 1, 0, 0),
    "pressure": (-2, 1, 0, 0),
    "stress": (-2, 1, 0, 0),
    "time": (0, 0, 1, 0),
    "frequency": (0, 0, -1, 0),
    "raw signal": (0, 0, 0, 1),
}
_INCH, _FOOT, _POUND = 0.0254, 0.3048, 0.45359237 * STANDARD_GRAVITY
_SPELLINGS = {
    "displacement": {
        "m meter meters metre metres": 1.0,
        "cm": 1e-2,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "um micron microns": 1e-6,
        "nm": 1e-9,
        "in inch inches": _INCH,
        "ft foot feet": _FOOT,
        "uin": _INCH / 1e6,
        "mil mils thou": _INCH / 1000,
    },
    "velocity": {"mps": 1.0, "mmps": 1e-3, "ips": _INCH},
    "acceleration": {
        "g gn gs": STANDARD_GRAVITY,
        "mg": 1e-3 * STANDARD_GRAVITY,
        "ug": 1e-6 * STANDARD_GRAVITY,
        "gal": 1e-2,
    },
    "strain": {
        "strain eps": 1.0,
        "% percent": 1e-2,
        "millistrain mstrain meps": 1e-3,
        "microstrain microstrains ustrain ustr ust ueps ue ppm": 1e-6,
    },
    "force": {
        "N newton newtons": 1.0,
        "mN": 1e-3,
        "daN": 10.0,
        "kN": 1e3,
        "MN": 1e6,
        "kgf kp": STANDARD_GRAVITY,
        "lbf lb lbs pound pounds": _POUND,
        "ozf": _POUND / 16,
        "kip kips": 1000 * _POUND,
    },
    "moment": {"Nm": 1.0, "Nmm": 1e-3, "kNm": 1e3},
    "pressure": {
        "Pa pascal pascals": 1.0,
        "mPa": 1e-3,
        "hPa mbar": 1e2,
        "kPa": 1e3,
        "bar": 1e5,
        "MPa": 1e6,
        "GPa": 1e9,
        "psi": _POUND / _INCH**2,
        "ksi": 1000 * _POUND / _INCH**2,
    },
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us usec micros microsecond microseconds": 1e-6,
        "ns nsec nanosecond nanoseconds": 1e-9,
        "min minute minutes": 60.0,
        "h hr hour hours": 3600.0,
    },
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6},
    "raw signal": {"V volt volts FS count counts LSB": 1.0, "mV millivolts": 1e-3, "uV": 1e-6},
}
_SYMBOLS = {
    symbol: Unit(factor, _DIMENSIONS[quantity])
    for quantity, spellings in _SPELLINGS.items()
    for symbols, factor in spellings.items()
    for symbol in symbols.split()
}
# Capitals may be lost or added, except where they tell milli from mega.
_ANY_CASE = {s.lower(): u for s, u in _SYMBOLS.items() if s.lower() not in ("mn", "mpa", "nm")}
_REWRITES = (
    (r"^[\[(]([^()\[\]]*)[\])]$", r"\1"),
    (r"[\u03bc\u039c]|[Mm]icro[ -](?=strain)", "u"),
    (r"[\u03b5\u025b]", "eps"),
    (r"\u2212", "-"),
    (r"\*\*", "^"),
    (r"\s(pk|peak|AC|DC)$", ""),
    (r"['\u2019]s$", ""),
    (r"^([cm]?m)s\^?(-[12])$", r"\1 s\2"),
    (r"^([cm]?m)ps\^?2$", r"\1/s2"),
    (r"(?<=[a-zA-Z])-(?=[a-zA-Z])|[\u00b7\u22c5*.]", " "),
)
_TERM = re.compile(r"\s*(/?)\s*(?:\(([^()]+)\)|([a-zA-Z%]+)(?:\^?(-?[1-4]))?)\s*")
_NO_UNIT = ("", "-", "1", "none", "[]", "[-]", "(-)")


def is_blank(text: str) -> bool:
    """Whether ``text`` is one of the ways to state no unit."""
    return text.strip().lower() in _NO_UNIT


def parse_unit(text: str) -> Unit | None:
    """The unit that ``text`` spells, such as ``mm/s``, ``m/s²`` or ``lbf in``, or None."""
    text = unicodedata.normalize("NFKC", text).strip()
    if not 0 < len(text) <= 40:
        return None
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    if bridge := re.fullmatch(r"([mu]?V)\s*/\s*V", text):
        # A bridge's output has no dimension, but it is no strain until a gauge factor is applied.
        return _SYMBOLS[bridge[1]]
    unit, position = Unit(1.0, _DIMENSIONS["strain"]), 0
    while term := _TERM.match(text, position):
        divide, bracket, symbol, power = term.groups()
        part = (
            parse_unit(bracket) if bracket else _SYMBOLS.get(symbol, _ANY_CASE.get(symbol.lower()))
        )
        if part is None:
            return None
        unit, position = unit.times(part, int(power or 1) * (-1 if divide else 1)), term.end()
    return unit if 0 < position == len(text) else None


def factor_for(text: str, quantity: str) -> float | None:
    """The factor to SI, if ``text`` is a unit of ``quantity``."""
    unit = parse_unit(text)
    return unit.factor if unit and unit.measures(quantity) else None


def factor_to_si(channel: Channel, recorded: str) -> float:
    """What turns this channel's column, which the record gives in ``recorded``, into SI."""
    if channel.sensitivity is not None:
        return _factor_of_raw_signal(channel, channel.sensitivity, recorded)
    return _factor_of_quantity(channel, recorded if channel.unit is None else channel.unit)


def _factor_of_raw_signal(channel: Channel, sensitivity: float, recorded: str) -> float:
    per = channel.unit or ""
    if factor_for(per, "raw signal"):
        recorded, per = per, ""
    volts = 1.0 if is_blank(recorded) else factor_for(recorded, "raw signal")
    if volts is None:
        raise InputError(
            f'{channel.title} has a sensitivity, but its channel is in "{recorded}", not in volts. '
            "Remove the sensitivity, or correct the record's units."
        )
    above, _, below = per.partition("/")
    if below and (scale := factor_for(above, "raw signal")):
        sensitivity, per = sensitivity * scale, below
    return volts / sensitivity * _factor_of_quantity(channel, per)


def _factor_of_quantity(channel: Channel, text: str) -> float:
    if is_blank(text):
        return 1.0
    # At a label such as 101RY+ a sensor measures the rotation, whose SI unit is the radian.
    is_rotation = re.search(r"\dR[XYZ]", f"{channel.at} {channel.channel} {channel.name}", re.I)
    unit = parse_unit(re.sub(r"^rad\b", "m", text) if is_rotation else text)
    if unit is None:
        raise InputError(
            f'{channel.title} is in "{text}", which is no known unit. Give its unit, such as '
            f'"{channel.si_unit}".'
        )
    if unit.measures("raw signal"):
        raise InputError(
            f'{channel.title} is recorded in "{text}". Give its sensitivity and the unit that this '
            f'refers to, such as sensitivity = 0.01 and unit = "{channel.si_unit}".'
        )
    if channel.quantity and not unit.measures(channel.quantity):
        raise InputError(
            f'{channel.title} measures {channel.quantity}, but "{text}" is a unit of '
            f"{unit.quantity or 'something else'}. Check its channel, quantity and unit."
        )
    return unit.factor
