"""A bolted or welded stretch of a beam."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from structkf._values import Array, positive, settle
from structkf.errors import InputError

# Bolted laps have 0.15 to 0.8 of the solid's bending stiffness.
SOFTEST_LAP, TYPICAL_LAP = 0.15, 0.4


def checked_stretch(noun: str, start: float, end: float) -> dict[str, float]:
    """The ``start`` and ``end`` of a part of a beam, checked to be in order."""
    start = positive(start, f"A {noun}'s start", or_zero=True)
    end = positive(end, f"A {noun}'s end")
    if end <= start:
        raise InputError(f"The {noun} from {start:g} to {end:g} m must end after it starts.")
    return {"start": start, "end": end}


@dataclass(frozen=True)
class Joint:
    """A bolted or welded stretch of a beam. Its mass is that of the solid section.

    Args:
        start: Its left end, in m.
        end: Its right end, in m.
        stiffness: Its bending stiffness over that of the solid section. Leave it out if it is not
            known: the beam is then drawn with 0.4.
        middle_stiffness: The same over the middle half, where bolts press a lap together.
    """

    start: float
    end: float
    stiffness: float | None = None
    _: KW_ONLY
    middle_stiffness: float | None = None

    def __post_init__(self) -> None:
        settle(self, **checked_stretch("joint", self.start, self.end))
        for name in ("stiffness", "middle_stiffness"):
            if (value := getattr(self, name)) is not None:
                settle(self, **{name: positive(value, f"The {name} of {self.title}")})

    @property
    def title(self) -> str:
        """How messages name this joint."""
        return f"the joint from {self.start:g} to {self.end:g} m"

    @property
    def factor(self) -> float:
        """The share of the solid's stiffness that the beam is drawn with."""
        return TYPICAL_LAP if self.stiffness is None else self.stiffness

    @property
    def middle_factor(self) -> float:
        """The same for its middle half."""
        return self.middle_stiffness or self.factor

    @property
    def divisions(self) -> Array:
        """The x that bound its outer quarters, where a lap gapes, and its middle half."""
        return np.linspace(self.start, self.end, 5)[[0, 1, 3, 4]]
