"""How far off the estimates from a layout will be."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from structkf._values import Array

SURE = 0.95
"""The share of hits that a ``Spread``'s margin holds."""

TAPS = 5
"""How many a calibration is taken to have."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedErrors:
    """The least errors that sensor noise allows, were the model exact. All are rms values in SI.

    A lasting load is random, with ``force_rms`` spread evenly from 0 to ``bandwidth`` Hz, and each
    sensor has white ``noise``. ``force_std`` and ``response_std`` are the errors of the best
    smoother, and ``spectrum`` (frequencies, loads) is its force error as a share of the force.
    ``relative_hit_error`` is that share for a hit a few cycles of ``bandwidth`` long.
    ``unbiased_force_std`` is the settled error of GDF, which assumes nothing of the force; it is
    None where GDF does not settle. Where the force is to be located, ``location_std`` is the median
    error of its place, and ``ambiguous_share`` the share of places that have a double.
    """

    force_rms: Array
    bandwidth: float
    noise: Array
    force_std: Array
    relative_hit_error: Array
    response_std: Array
    relative_response_error: Array
    frequencies: Array
    spectrum: Array
    unbiased_force_std: Array | None = None
    location_std: float | None = None
    location_unit: str = "m"
    ambiguous_share: float | None = None

    @property
    def relative_force_error(self) -> Array:
        """Each load's error over its rms: 1 where the sensors tell nothing of it."""
        return self.force_std / self.force_rms


@dataclass(frozen=True)
class Spread:
    """An error over many hits and many builds: its ``median``, and the ``margin`` that 19 of 20
    stay within. ``causes`` splits its square into shares, largest first."""

    median: float
    margin: float
    causes: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The median errors of ``place`` and ``force`` of a hit at each of ``points`` (n, d).

    Both are (2, n): for the structure as built, and then after a calibration. The place's includes
    the mean jump to another place that reads alike. The first ``struck`` points stand for equal
    shares of the hits. The others fill the map where no hit is expected, or nothing moves.
    """

    points: Array
    place: Array
    force: Array
    struck: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ExpectedErrors(PredictedErrors):
    """The errors of ``auto`` on the structure as it will be built, in the same fields.

    ``relative_hit_error`` and ``location_std`` are medians, for one hit at a time. ``hit`` has the
    spread of a hit's ``"force"``, and where they apply of its ``"place"`` and of the virtual
    sensors' ``"response"``. ``calibrated`` has the same after ``TAPS`` taps of unknown force and
    place. A measured model or a state space has neither, and no ``map``.
    """

    hit: Mapping[str, Spread] = field(default_factory=dict)
    calibrated: Mapping[str, Spread] = field(default_factory=dict)
    map: ErrorMap | None = None
