"""Cross-sections of beams."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from structkf._values import positive, settle
from structkf.errors import InputError, suggest


@dataclass(frozen=True)
class Section:
    """A cross-section's area, and its second moment about the axis of bending.

    Args:
        area: In m^2.
        second_moment: In m^4.
        fibre_distance: From the neutral axis to the upper surface, in m. Strain needs it.
        width: In m. Pressure needs it.
        shape: ``"rectangle"`` or ``"circle"``, for drawing only.
    """

    area: float
    second_moment: float
    _: KW_ONLY
    fibre_distance: float | None = None
    width: float | None = None
    shape: Literal["rectangle", "circle"] = "rectangle"

    def __post_init__(self) -> None:
        optional = [name for name in ("fibre_distance", "width") if getattr(self, name) is not None]
        for name in ("area", "second_moment", *optional):
            settle(self, **{name: positive(getattr(self, name), f"The section's {name}")})
        if self.shape not in (shapes := ("rectangle", "circle")):
            raise InputError(f'No section is a "{self.shape}". {suggest(str(self.shape), shapes)}')

    @classmethod
    def rectangle(cls, width: float, height: float) -> "Section":
        """A solid rectangle.

        Args:
            width: In m.
            height: In m, along the way it bends.

        Returns:
            The section.
        """
        b, h = positive(width, "The section's width"), positive(height, "The section's height")
        return cls(b * h, b * h**3 / 12, fibre_distance=h / 2, width=b)

    @classmethod
    def circle(cls, diameter: float, *, inner_diameter: float = 0.0) -> "Section":
        """A rod or a tube.

        Args:
            diameter: In m.
            inner_diameter: That of a tube, in m.

        Returns:
            The section.
        """
        D = positive(diameter, "The section's diameter")
        d = positive(inner_diameter, "The section's inner diameter", or_zero=True)
        if d >= D:
            raise InputError(f"The inner diameter, {d:g} m, must be less than the outer, {D:g} m.")
        area, moment = math.pi * (D**2 - d**2) / 4, math.pi * (D**4 - d**4) / 64
        return cls(area, moment, fibre_distance=D / 2, width=D, shape="circle")

    @property
    def outline(self) -> tuple[float, float]:
        """Width and height. One not given is that of the solid rectangle with this A and I."""
        height = math.sqrt(12 * self.second_moment / self.area)
        return self.width or self.area / height, 2 * (self.fibre_distance or height / 2)
