"""What a solver found in a record: the loads' histories, and the fit that taught the structure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.extent import Extent
from structkf.estimation.inference.forward.aim import Aim
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.location import Spot, spots_of
from structkf.estimation.inference.selection import probabilities
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import MISFIT_SHARE
from structkf.estimation.priors.footprints import AIM

Stage: TypeAlias = Callable[[str, int, int], object]
"""Called with the name of a stage, and how many of how many parts of it are done."""

_CONE = 2.45  # standard deviations that hold 95 % in two dimensions
_OUTDONE = 1.5  # peaks within this factor have much the same budget, which is costly to redo


@dataclass(eq=False)
class Track:
    """One load: its ``values`` and their ``variance`` at the working rate, and where it may be.

    ``source`` is how it was fitted in the loudest stretch. ``rivals`` holds other listed loads that
    may have acted in its place, with their probabilities, and ``budget`` is that of the variance at
    the peak. ``hits`` are the samples at which it peaks as a hit. If it lasts, ``lasting`` says in
    words what it was taken for. A load that ``may_stay`` can have a static part that no sensor
    reads.
    One that ``is_unverified`` has too few frequencies to check the structure by.
    A spread load has an ``extent``, and ``form_spread`` is a root of any form's covariance.
    """

    source: Source[Any]
    values: Array
    variance: Array
    spots: list[Spot]
    rivals: dict[str, float]
    budget: dict[str, float] = field(default_factory=dict)
    hits: list[int] = field(default_factory=list)
    lasting: str = ""
    may_stay: bool = False
    is_unverified: bool = False
    extent: Extent | None = None
    form_spread: Array | None = None

    @classmethod
    def of(cls, fits: Sequence[Fit[Any]], number: int, samples: int) -> Self:
        """For the best fit's unknown source of this ``number``, as yet with no history."""
        source, zeros = (h := fits[0].hypothesis).unknown[number], np.zeros(samples)
        rivals = dict(_rivals(fits, source))
        track = cls(source, zeros, zeros.copy(), spots_of(fits, number), rivals)
        if source.place.form is not None:
            track.extent = Extent.of(fits[0], source)
            spread = fits[0].place_spread(source)[source.place.ways :]
            if isinstance(source.place.form, Aim):  # shapes that are off by a share turn it as much
                spread = np.hstack([spread, MISFIT_SHARE * h.misfit / AIM * np.eye(2)])
            track.form_spread = spread
        return track

    @property
    def turns(self) -> Array:
        """The standard deviations of an estimated direction about two axes in rad, largest
        first."""
        if not isinstance(self.source.place.form, Aim) or self.form_spread is None:
            return np.zeros(2)
        return AIM * np.minimum(np.linalg.svd(self.form_spread, compute_uv=False), 1.0)

    @property
    def cone(self) -> float:
        """The half angle in rad of a cone that holds that direction at 95 %."""
        return float(_CONE * np.linalg.norm(self.turns) / np.sqrt(2))

    def is_outdone_by(self, peak: float) -> bool:
        """Whether a new part's peak is so much the larger that its budget should be the load's."""
        return bool(abs(peak) > _OUTDONE * np.abs(self.values).max())


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """``tracks`` are the loads that acted, strongest first, and ``loudest`` the fit that showed the
    noise. ``best`` is the last fit that taught something of the structure.

    ``misfit`` is the share of the response that neither the loads nor the noise explain, and
    ``unexplained`` the largest of a loud stretch that was left with no load. A structure that
    ``is_moving`` has such a stretch. Under lasting loads, ``fitted`` holds the readings that they
    explain.
    """

    tracks: Sequence[Track] = ()
    loudest: Fit[Any] | None = None
    best: Fit[Any] | None = None
    evidence: float = 0.0
    misfit: float = 0.0
    unexplained: float = 0.0
    is_moving: bool = False
    at_rest: bool = False
    fitted: Array | None = None


def strongest_first(tracks: Sequence[Track]) -> list[Track]:
    """Those that acted."""
    return sorted((t for t in tracks if t.values.any()), key=lambda t: -np.abs(t.values).max())


def mean_misfit(fits: Sequence[Fit[Any]]) -> float:
    """Over the stretches of these fits, each as it is loud."""
    misfits, weights = np.array([(f.hypothesis.misfit, f.hypothesis.loudness) for f in fits]).T
    return float(np.sqrt(np.average(misfits**2, weights=weights)))


def _rivals(fits: Sequence[Fit[Any]], source: Source[Any]) -> Iterator[tuple[str, float]]:
    acting = {other.place.load for other in fits[0].hypothesis.unknown}
    for fit, probability in zip(fits, probabilities(fits), strict=True):
        loads = {other.place.load for other in fit.hypothesis.unknown}
        if source.place.load not in loads:
            yield from ((load.name, float(probability)) for load in loads - acting if load)
