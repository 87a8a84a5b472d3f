"""Tones in a force: sines, sweeps and narrow bands, which need far fewer pulses on a carrier."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter

from structkf._values import Array
from structkf.estimation.latent.atoms import Band, pulse

_CONTRAST = 50.0  # in power, between a tone and the frequencies on both sides of it
_MOST_CARRIERS = 16  # at one time; the smoother's work grows with the cube of this


def tones(
    load: int, spacing: int, force: Array, frequencies: Array, noise: Array, share: float
) -> tuple[dict[Band, Array], Array, float]:
    """The tones of a force's history at one resolution, given the spectrum of its error.

    ``share`` is this force's part in the energy of all the forces. Returns the tones' envelopes,
    their sum in time, and the log of the signal-to-noise ratios summed over the cells, which
    measures how much there is to describe.
    """
    window, size = pulse(spacing), 8 * spacing
    centres = Band(load, spacing).centres(len(force))
    padded = np.pad(force, size)
    starts = centres + size - len(window) // 2
    spectra = np.fft.rfft(sliding_window_view(padded, len(window))[starts] * window, size)
    power = np.abs(spectra[:, ::4]) ** 2  # carriers are half a cycle a spacing apart
    cell = np.rint(2 * spacing * frequencies).astype(int)
    level = np.bincount(cell, noise, spacing + 1) / np.maximum(
        np.bincount(cell, None, spacing + 1), 1
    )
    floor = np.where(level > 0, level, level.max()) * (window @ window)

    beside = np.pad(power + floor, ((0, 0), (5, 5)), mode="reflect")
    beside = sliding_window_view(beside, 3, axis=1).mean(axis=-1)
    peaks = power > _CONTRAST * np.maximum(beside[:, :-8], beside[:, 8:])
    peaks[:, :3] = peaks[:, -1:] = False
    if not _credible((power * peaks).sum(axis=1)[2:-2], power.sum() / share):
        return {}, np.zeros(len(force)), 0.0
    ratio = np.where(maximum_filter(peaks, (7, 5)), power / floor, 0.0)
    ratio[:, 0] = ratio[:, -1] = 0
    weakest = np.sort(ratio, axis=1)[:, -min(_MOST_CARRIERS + 1, spacing), None]
    kept = ratio > np.maximum(weakest, 4)

    variance = maximum_filter(4 * power * kept / spacing**2, (5, 1))
    envelopes = {
        Band(load, spacing, k / (2 * spacing)): variance[:, k]
        for k in np.flatnonzero(kept.any(axis=0)).tolist()
    }
    nearest = (np.arange(spectra.shape[1]) + 2) // 4
    parts = np.fft.irfft(spectra * maximum_filter(kept, (1, 3))[:, nearest], size)[:, : len(window)]
    total = np.bincount((starts[:, None] + np.arange(len(window))).ravel(), parts.ravel())
    history = total[size : size + len(force)].astype(float)
    return envelopes, history, float(np.log(ratio[kept]).sum())


def _credible(tonal: Array, total: float) -> bool:
    """Whether tones are much of the force, or last. The rest is a wrong mode's ringing."""
    thirds = [part.mean() for part in np.array_split(tonal, 3)]
    return tonal.sum() > 0.25 * total or min(thirds) > 0.3 * max(thirds)
