"""Numbers, units and names as a reader wants them, in pictures, pages and the terminal."""

import math
from typing import TYPE_CHECKING

from structkf._values import to_margin, with_margin
from structkf.channels import Place

if TYPE_CHECKING:
    from structkf.estimation.summaries.fatigue import Rainflow
    from structkf.estimation.summaries.spectrum import Spectrum

BAND = 1.96  # standard deviations on either side, for 95 %
_TONE_LINES = 4  # the width of a Hann window's main lobe
_LOAD_UNITS = ("N", "N s", "N m", "N m s", "N/m", "N s/m", "Pa", "Pa s")
_PREFIXED = (*_LOAD_UNITS, "m", "m/s", "m/s²", "m/m", "s", "Hz")
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def scaled(size: float, unit: str) -> tuple[float, str]:
    """The factor and the prefixed unit that give ``size`` from 0.1 up to three digits."""
    unit = unit.replace("^2", "²")
    if not 0 < abs(size) < math.inf or unit not in _PREFIXED:
        return 1.0, unit
    largest = 0 if unit[0] in "ms" else 9  # nobody thinks in km/s² or ks
    if unit == "m/m" and abs(size) < 0.01:
        largest = -6  # strain is read in microstrain
    decades = math.log10(abs(size))
    power = min(max(3 * math.floor((decades + (decades < 0)) / 3), -12), largest)
    return 10.0**-power, _PREFIXES[power] + unit


def number(value: float, digits: int = 3) -> str:
    """A number to ``digits`` significant digits, without an exponent where that reads well."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g}"


def amount(value: float, unit: str, digits: int = 3) -> str:
    """``"1.52 kN"``."""
    factor, unit = scaled(value, unit)
    return f"{number(value * factor, digits)} {unit}".strip()


def rounded(value: float, std: float, unit: str) -> str:
    """``"1.52 kN"``, to the digit that its 95 % margin leaves."""
    factor, unit = scaled(max(abs(value), std), unit)
    return f"{to_margin(value * factor, BAND * std * factor)} {unit}"


def plus_minus(value: float, std: float, unit: str) -> str:
    """``"1.52 ± 0.04 kN"``, with the 95 % margin."""
    factor, unit = scaled(max(abs(value), std), unit)
    return f"{with_margin(value * factor, BAND * std * factor).replace('+-', '±')} {unit}"


def margin(value: float, std: float, unit: str) -> str:
    """``"± 0.04 kN"``: the 95 % margin alone, in the unit that its value has."""
    factor, unit = scaled(max(abs(value), std), unit)
    half = BAND * std * factor
    return f"± {to_margin(half, half)} {unit}" if math.isfinite(half) else "not known"


def degrees(angle: float) -> str:
    """An angle in radians as ``"2.1°"``."""
    return f"{number(math.degrees(angle), 2)}°"


def frequencies(spectrum: "Spectrum") -> str:
    """Where the power lies: ``"18 to 195 Hz"``, or ``"37 Hz"`` for one tone."""
    (low, high), spacing = spectrum.frequency_range, spectrum.frequencies[1]
    if high - low <= _TONE_LINES * spacing:
        return f"{to_margin(spectrum.peak_frequency, 2 * spacing)} Hz"
    return f"{number(low, 2)} to {number(high, 2 + (high < 2 * low))} Hz"


def equivalence(count: "Rainflow") -> str:
    """What a damage-equivalent range is equivalent for."""
    cycles = number(count.equivalent_cycles)
    return f"{cycles} cycle{'s' * (cycles != '1')} at an S-N slope of {count.slope:g}"


def instant(time: float, step: float) -> str:
    """A time, to the digit that tells one sample from the next."""
    factor, unit = (1e3, "ms") if abs(time) < 1 and step < 1e-2 else (1.0, "s")
    return f"{time * factor:.{max(0, math.ceil(-math.log10(step * factor) - 1e-6))}f} {unit}"


def place(at: Place | None) -> str:
    """Coordinates or a label as a case file would give them, less the unit."""
    if at is None or isinstance(at, str | float | int):
        return "" if at is None else str(at)
    parts = ", ".join(str(int(x)) if float(x).is_integer() else number(x, 4) for x in at)
    return parts if len(at) == 1 else f"({parts})"


def short(name: str) -> str:
    """A name cut to fit a label."""
    name = " ".join(name.split())
    return name if len(name) <= 24 else name[:23] + "…"
