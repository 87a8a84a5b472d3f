"""A load of steady tones alone, which were switched on as the stretch began.

A spectrum beside the tones can follow any error of the modes near them, and so hides it. Without
one, the free vibration of the start gives the poles as closely as the noise allows.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structkf._values import Array
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.lines import Lines
from structkf.estimation.priors.lasting import MOST_TONES, SWITCHING, Lasting
from structkf.estimation.priors.sensors import HUM, HUM_LINES

_LAGS = 200  # of the readings' covariance
_CLEAR = 3.0  # times the median eigenvalue, which is the noise's
_FADING = 0.2  # nepers over the stretch: a wave that fades by more is free vibration
_FIRST, _STILL = 4, 0.1  # samples, and their share of the usual power, at a start from rest
_UNFITTED = 0.1  # of the readings: the error that the first step allows for
_MOST = 0.5  # of the readings' power
_FAINT = 0.01  # of the readings' rms
_HUM = 3.0  # times its prior's size: a wave at the mains' frequency that is no louder is hum


def steady_waves(lines: Lines) -> tuple[Array, Array]:
    """The frequencies, in cycles a sample, of the readings' waves that do not fade, and the share
    of the readings' power in each. They are found by ESPRIT (Roy and Kailath 1989)."""
    y = lines.samples[:, SWITCHING:] / lines.sizes[:, None]
    y, lags = y - y.mean(axis=1, keepdims=True), min(_LAGS, y.shape[1] // 3)
    gram = sum(X.T @ X for X in map(np.array, sliding_window_view(y, lags, axis=1)))
    values, vectors = np.linalg.eigh(gram)
    U = vectors[:, values > _CLEAR * np.median(values)]
    z = np.linalg.eigvals(np.linalg.lstsq(U[:-1], U[1:])[0])
    z = z[np.abs(z) < 1 + 5 / y.shape[1]]
    waves = z ** np.arange(y.shape[1])[:, None]
    sizes = np.linalg.lstsq(waves, y.T + 0j)[0]
    shares = 2 * np.mean(np.abs(sizes) ** 2, axis=1) * np.mean(np.abs(waves) ** 2, axis=0)
    cycles, fading = np.angle(z) / (2 * np.pi), np.abs(np.log(np.abs(z))) * lines.length
    gaps = np.abs(cycles[:, None] - np.multiply(HUM_LINES, lines.survey.step)).min(axis=1)
    least = np.where(gaps * lines.length < 0.5, _HUM * HUM, _FAINT)
    kept = (cycles * lines.length > 3) & (fading < _FADING) & (shares > least**2)
    return cycles[kept], shares[kept]


def under_tones(h: SpectralHypothesis) -> SpectralHypothesis | None:
    """The same structure under one load of steady tones, if the stretch starts from rest and
    those are most of its readings."""
    if len(h.unknown) != 1 or h.system.known or h.lines.length < 4 * SWITCHING:
        return None
    steps = (np.diff(h.lines.samples) / h.lines.sizes[:, None]) ** 2
    if steps[:, :_FIRST].mean() > _STILL * steps.mean():
        return None
    cycles, shares = steady_waves(h.lines)
    if not 0 < len(cycles) <= MOST_TONES or shares.sum() < _MOST:
        return None
    sight = np.mean(np.abs(h.H[-1] / h.lines.sizes[:, None]) ** 2, axis=0)
    powers = shares / np.interp(cycles * h.lines.length, np.arange(len(sight)), sight)
    prior = Lasting.of_tones(h.lines.length, cycles, powers)
    return h.changed(
        sources=(replace(h.sources[0], prior=prior),),
        rough=False,
        has_rung=True,
        least_error=_UNFITTED,
        power=h.lines.even_power,
    )
