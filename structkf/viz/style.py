"""The colours, units and wording that all pictures share."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from structkf.channels import Channel, Place

INK, MUTED, FAINT, STEEL = "#1c2430", "#5b6675", "#dfe3e9", "#aab2bd"
BLUE, RED, GREEN = "#0b62a4", "#c8401f", "#00805e"
# Okabe and Ito's colours, which stay distinct under colour blindness.
SERIES = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
# Moreland's map is even in perceived colour, and leaves what is at zero a light grey.
SIGNED = colormaps["coolwarm"]
UNSIGNED = ListedColormap(SIGNED(np.arange(128, 256)), "warm")
LIGHT = np.array([-0.45, 0.6, 0.66])  # to the right, up, and towards the eye

_PREFIXED = ("N", "N s", "N m", "N m s", "Pa", "Pa s", "m", "m/s", "m/s²", "m/m", "s", "Hz")
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def scaled(size: float, unit: str) -> tuple[float, str]:
    """The factor and the prefixed unit that give ``size`` from 0.1 up to three digits."""
    unit = unit.replace("^2", "²")
    if not 0 < abs(size) < math.inf or unit not in _PREFIXED:
        return 1.0, unit
    largest = 0 if unit[0] in "ms" else 9  # nobody thinks in km/s² or ks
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


def axis_label(channel: Channel, size: float) -> tuple[float, str]:
    """The factor and the label, such as ``"Force (kN)"``, for a channel's values."""
    factor, unit = scaled(size, channel.si_unit)
    return factor, f"{channel.quantity.capitalize()} ({unit})"


def literal(text: str, longest: int = 200) -> str:
    """Text that neither matplotlib nor VTK reads as markup."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    text = text.replace("$", r"\$").replace("|", "\N{DIVIDES}")
    return f" {text}" if text.startswith("_") else text  # a legend drops names that begin so


def short(name: str) -> str:
    """A name cut to fit a label."""
    name = " ".join(name.split())
    return name if len(name) <= 24 else name[:23] + "…"
