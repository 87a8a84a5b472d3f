"""The colours and lettering that all pictures share."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from structkf.channels import Channel
from structkf.viz.text.wording import scaled

INK, MUTED, FAINT, STEEL = "#1c2430", "#5b6675", "#dfe3e9", "#aab2bd"
SUPPORT = "#7c8899"
BLUE, RED, GREEN = "#0b62a4", "#c8401f", "#00805e"
REGION, CONE = BLUE, "#d55e00"  # the doubt about a place, and about a direction
# Okabe and Ito's colours, which stay distinct under colour blindness.
SERIES = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
# Moreland's map is even in perceived colour, and leaves what is at zero a light grey.
SIGNED = colormaps["coolwarm"]
UNSIGNED = ListedColormap(SIGNED(np.arange(128, 256)), "warm")
LIGHT = np.array([-0.45, 0.6, 0.66])  # to the right, up, and towards the eye


def point_size(size: tuple[int, int]) -> float:
    """The pixels in a point of lettering, for a picture of this width and height."""
    return min(size[0] / 1100, size[1] / 690)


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
