"""The model's estimate and a calibration's regression, each weighted by its precision.

In the terms of ``priors/transmissibility.py``, the regression's ``n`` and ``v`` were measured on
held-out parts. The estimates differ by ``b - v``, which measures the model's error for whichever
sensors, loads and settings it has now. The regression's weight is ``var b / (var b + var v)``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import convolve1d, gaussian_filter1d

from structkf._values import Array
from structkf.estimation.calibration.continuation import continued
from structkf.estimation.calibration.regression import Regression, evened, interpolated
from structkf.estimation.inference.cross_spectra import segments
from structkf.estimation.priors.discrepancy import TILE
from structkf.estimation.result import History

_DRAWS = 8  # of the readings that a record lacks
_QUIETEST = 0.1  # the share of the lines that is taken to hold noise alone
_TINY = np.finfo(float).tiny ** 0.5  # so that zero over zero is zero


def fused(
    regression: Regression,
    readings: Array,
    gaps: NDArray[np.bool_],
    step: float,
    history: History,
    *,
    static: bool,
) -> tuple[Array, Array]:
    """The values and their standard deviation, from ``readings`` that are guesses in the ``gaps``.

    If they would show a ``static`` load, the mean stays the model's: a calibration keeps none.
    """
    r, mean = regression, history.values.mean() * static
    lines = _Lines(step, min(round(1 / (r.frequencies[1] * step)), len(readings)))
    y, estimate = readings - readings.mean(axis=0), history.values - mean
    longer, inside = continued(y, lines.segment, _DRAWS), slice(lines.segment, -lines.segment)
    for draw, rng in zip(longer[1:], np.random.default_rng(0).spawn(_DRAWS), strict=True):
        draw[inside] += gaps * y.std(axis=0) * rng.standard_normal(y.shape)
    regressed, *others = (
        lines.filtered(x, r.weights, r.frequencies)[inside].sum(axis=1) for x in longer
    )
    regressed, others = regressed - regressed.mean(), others - np.mean(others, axis=1)[:, None]
    # Near the ends and in gaps the filter lacks readings, which the model can do without.
    lacking = gaussian_filter1d(np.mean((others - regressed) ** 2, axis=0), TILE / 8)
    doubt = gaussian_filter1d((regressed - estimate) ** 2, TILE) - lacking
    doubt = np.maximum(doubt, history.std**2)
    share = doubt / (lacking + doubt + _TINY)
    difference = share * (regressed - estimate)

    precision, error, own = (lines.of(r, x) for x in (r.precision, r.error, r.own))
    Y = segments(y, lines.segment)
    unlike = evened(step * np.einsum("kli,lij,klj->l", Y.conj(), precision, Y).real / len(Y))
    histories = np.column_stack([estimate, estimate + difference, difference])
    of_model, of_regression, apart = evened(lines.density(histories)).T
    unknown = _unknown(r, lines, now := lines.density(y))
    # However quiet the record is, the sensors' noise passes the filter.
    floor = np.abs(lines.of(r, r.weights)) ** 2 @ np.quantile(evened(now), _QUIETEST, axis=0)
    unlike = np.maximum(unlike, floor / (error + _TINY))
    # A model that finds less load on a line than the regression does lets less of the noise pass.
    noise = (error - own) * unlike * np.minimum(of_model / of_regression, 1)
    own = error * unlike - noise + unknown * np.maximum(of_model, apart)
    weight = 1 - np.minimum(own / apart.clip(_TINY), 1)
    change = lines.filtered(continued(difference[:, None], lines.segment, 0)[0], weight[:, None])
    change = change[inside, 0] - static * change[inside].mean()

    left = (1 - unknown) * (noise + np.minimum(own, apart))
    loudness = _loudness(lines, longer[0], evened(now), left)[inside]
    kept = (np.mean(unknown * of_model) / step + mean**2) / (
        of_model.mean() / step + mean**2 + _TINY
    )
    variance = left.mean() / step * loudness / loudness.mean() + kept * history.std**2
    return history.values + change, np.sqrt(variance + (1 - share) * doubt)


@dataclass(frozen=True)
class _Lines:
    """Those of a ``segment`` of so many samples."""

    step: float
    segment: int

    @property
    def frequencies(self) -> Array:
        return np.asarray(rfftfreq(self.segment, self.step))

    def of(self, regression: Regression, values: Any) -> Any:
        """Values that are given on a regression's lines."""
        return interpolated(values, regression.frequencies, self.frequencies)

    def density(self, x: Array) -> Array:
        """Of each column, per Hz."""
        return np.asarray(self.step * np.mean(np.abs(segments(x, self.segment)) ** 2, 0) + _TINY)

    def filtered(self, x: Array, gains: Any, at: Array | None = None) -> Array:
        """Each column by its own ``gains``, which are given on these lines or ``at`` others."""
        size = 2 * next_fast_len(len(x) // 2 + 1, real=True)
        gains = interpolated(
            gains, self.frequencies if at is None else at, rfftfreq(size, self.step)
        )
        return np.asarray(irfft(rfft(x, size, axis=0) * gains, axis=0)[: len(x)])


def _unknown(r: Regression, lines: _Lines, now: Array) -> Array:
    """The share of each line's power of which the calibration says nothing.

    A regression shrinks its answer by the share that it missed, and on a line that held only what
    leaked from others it gives their answer. Both are biases for the energy that is new.
    """
    # Hann's window spills this much on lines that are two or more away, from a tone at worst.
    away = np.abs(np.arange(1 - len(r.levels), len(r.levels))) - 0.5
    spill = convolve1d(
        r.levels, (away > 1) / (np.pi * away * (away**2 - 1)) ** 2, 0, mode="constant"
    )
    leaked = np.minimum(spill / (r.levels + _TINY), 1) ** 2
    missed = np.minimum(r.error / (r.power + _TINY), 1)
    taught = lines.of(r, (1 - missed[:, None]) * (1 - leaked))
    levels = lines.of(r, r.levels)
    new = 1 - np.minimum(lines.of(r, r.loudest) / evened(now), 1)
    new = np.maximum(new, lines.of(r, leaked) * (1 - np.minimum(levels / now, 1)))
    return np.asarray((evened(((1 - taught) * new) ** 2 * now) / evened(now)).mean(axis=1))


def _loudness(lines: _Lines, y: Array, density: Array, error: Array) -> Array:
    """How the readings' power on the lines of this ``error`` varies in time."""
    sizes = np.sqrt(density.sum(axis=0))
    gain = np.sqrt(error / (density / sizes**2).sum(axis=1))
    power = (lines.filtered(y / sizes, gain[:, None]) ** 2).sum(axis=1)
    return np.asarray(gaussian_filter1d(power, TILE) + _TINY)
