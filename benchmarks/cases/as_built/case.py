"""One hit: what the user gives, and the truth that the estimator never sees."""

from dataclasses import dataclass, field

import numpy as np

import structkf as skf


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """``loads`` is empty where the hit is to be located.

    ``images`` are places that no sensor can tell from ``place``. ``force`` is on the record's time
    base, and None where only ``peak`` is known. ``parameters`` holds the truth, for debugging.
    """

    model: object
    sensors: tuple
    record: skf.Record
    loads: tuple = ()
    place: tuple
    images: tuple = ()
    peak: float
    force: np.ndarray | None = None
    parameters: dict = field(default_factory=dict)

    @property
    def inputs(self):
        """The arguments of ``estimate``."""
        return self.model, self.sensors, self.record, self.loads


def peak_of(force):
    """The value of largest magnitude, with its sign."""
    return float(force[np.abs(force).argmax()])
