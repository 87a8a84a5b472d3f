"""A bolted or welded stretch of a beam."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array, positive, settle
from structkf.errors import InputError

# Bolted laps have 0.15 to 0.8 of the solid's bending stiffness.
SOFTEST_LAP, TYPICAL_LAP = 0.15, 0.4


@dataclass(frozen=True)
class Joint:
    """A bolted or welded stretch of a beam, from ``start`` to ``end`` in m.

    Its bending stiffness is ``stiffness`` times that of the solid section there, and its mass is
    the solid's. Leave ``stiffness`` out if it is not known: the beam is then drawn with 0.4.
    """

    start: float
    end: float
    stiffness: float | None = None

    def __post_init__(self) -> None:
        start = positive(self.start, "A joint's start", or_zero=True)
        end = positive(self.end, "A joint's end")
        if end <= start:
            raise InputError(f"The joint from {start:g} to {end:g} m must end after it starts.")
        settle(self, start=start, end=end)
        if self.stiffness is not None:
            settle(self, stiffness=positive(self.stiffness, f"The stiffness of {self.title}"))

    @property
    def title(self) -> str:
        """How messages name this joint."""
        return f"the joint from {self.start:g} to {self.end:g} m"

    @property
    def factor(self) -> float:
        """The share of the solid's stiffness that the beam is drawn with."""
        return TYPICAL_LAP if self.stiffness is None else self.stiffness

    @property
    def divisions(self) -> Array:
        """The x that bound its outer quarters, where a lap gapes, and its middle half."""
        return np.linspace(self.start, self.end, 5)[[0, 1, 3, 4]]
