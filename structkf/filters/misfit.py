"""A check on the filters that can lose their way with no number growing wild."""

import numpy as np

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.filters.stream import State

# A fit is doubted where what it leaves exceeds both shares of the variance: noise's and readings'.
_OF_THE_NOISE, _OF_THE_READINGS = 9.0, 0.1


def start_tally(sensors: int) -> State:
    """For each sensor: the count of readings, and the sums of squares of them and of residuals."""
    return {"tally": np.zeros((3, sensors))}


def tally(state: State, readings: Array, residuals: Array) -> None:
    """Add some samples. The residuals are what the estimate leaves of the readings."""
    sums = [np.nansum(rows**2, axis=0) for rows in (readings, residuals)]
    state["tally"] = state["tally"] + [np.isfinite(readings).sum(axis=0), *sums]


def misfit_diagnostics(
    state: State, noise: Array, title: str, remedy: str
) -> tuple[Diagnostic, ...]:
    """A warning if the estimate explains the readings badly, by their ``noise`` variances."""
    count, size, left = state["tally"]
    shares = left / np.maximum(_OF_THE_NOISE * noise * count, _OF_THE_READINGS * size)
    if not np.nansum(shares) > np.count_nonzero(count):
        return ()
    return (
        Diagnostic.of(
            "poor-fit",
            f"{title} explains the readings badly, so its forces cannot be trusted. {remedy}",
        ),
    )
