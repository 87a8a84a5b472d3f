"""How right and how honest one result is."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2, norm

BAND = norm.ppf(0.975)  # standard deviations to each side of a 95 % band
LOUD = 0.05  # of the peak: a band is judged on the samples above it
WRONG = 0.3  # a relative error that no result may have unannounced
GOOD_DISTANCE, GOOD_PEAK = 0.01, 0.15  # m, relative: the worst that the targets allow


@dataclass(frozen=True, kw_only=True)
class Score:
    """Of the strongest force. A figure is NaN where the case or the result has none.

    ``distance`` is in m, to the nearest image. ``peak``, ``error`` (L2) and ``margin`` (half the
    95 % band at the estimated peak, over that peak) are relative. ``band`` is the share of the
    loud samples that the band holds. ``in_ellipse`` and ``peak_in_band`` are 0 or 1.
    """

    forces: int
    distance: float
    in_ellipse: float
    peak: float
    peak_in_band: float
    margin: float
    error: float
    band: float
    warnings: tuple

    @property
    def good(self):
        return self.forces == 1 and self.peak <= GOOD_PEAK and not self.distance > GOOD_DISTANCE

    @property
    def silently_wrong(self):
        """With no warning, the peak is wrong and outside its band, or most of the history is."""
        peak = self.peak > WRONG and not self.peak_in_band
        history = self.error > WRONG and self.band < 0.5
        return (peak or history) and not self.warnings


def score(case, result):
    """A result without a force counts as a force of zero, nowhere, stated with certainty."""
    time = case.record.time
    values = std = np.zeros_like(time)
    peak, peak_margin = 0.0, 0.0
    distance, in_ellipse = (np.nan, np.nan) if case.loads else (np.inf, 0.0)
    if result.forces:
        force = result.forces[0]
        values, std = (np.interp(time, force.time, y, 0, 0) for y in (force.values, force.std))
        peak, peak_margin = force.peak, BAND * force.peak_std
        if force.location is not None:
            distance, in_ellipse = _place(case, force.location)
    error = band = np.nan
    if case.force is not None:
        gap = np.abs(values - case.force)
        error = np.linalg.norm(gap) / np.linalg.norm(case.force)
        band = np.mean((gap <= BAND * std)[np.abs(case.force) > LOUD * abs(case.peak)])
    return Score(
        forces=len(result.forces),
        distance=distance,
        in_ellipse=in_ellipse,
        peak=abs(peak / case.peak - 1),
        peak_in_band=float(abs(peak - case.peak) <= peak_margin),
        margin=peak_margin / abs(peak) if peak else np.nan,
        error=error,
        band=band,
        warnings=tuple(result.warnings),
    )


def _place(case, location):
    gaps = np.array([case.place, *case.images]) - location.point
    spreads = np.sum(gaps * np.linalg.solve(location.covariance, gaps.T).T, axis=1)
    inside = spreads.min() < chi2.ppf(0.95, len(case.place))
    return np.linalg.norm(gaps, axis=1).min(), float(inside)
