"""Noise levels from the record: a first guess, and its correction from a fit's residual."""

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.spectral import SteadyFit

DYNAMIC_RANGE = 1e-6
"""No noise variance is taken below this share of a channel's variance: no model is that good."""


def noise_floor(readings: Array) -> Array:
    """Each channel's noise variance, as the level of the quietest part of its spectrum."""
    window = np.hanning(len(readings) + 2)[1:-1, None]
    spectrum = np.fft.rfft(window * (readings - readings.mean(axis=0)), axis=0)[1:]
    power = np.abs(spectrum) ** 2 / (window**2).sum()
    groups = np.array_split(power, np.clip(len(power) // 48, 1, 32))
    levels = np.array([group.mean(axis=0) for group in groups])
    # The lowest of several means is too low, so all that chance could have raised are pooled.
    quiet = levels <= levels.min(axis=0) * (1 + 8 / np.sqrt(len(groups[0])))
    return (levels * quiet).sum(axis=0) / quiet.sum(axis=0)


def starts_at_rest(readings: Array, noise: Array) -> bool:
    """Whether the first readings hold little more than noise, for every sensor."""
    deviation = readings - np.median(readings, axis=0)
    first = np.mean(deviation[:16] ** 2, axis=0)
    return bool(np.mean(first / (noise + 1e-3 * np.mean(deviation**2, axis=0))) < 2.5)


def residual_noise(fit: SteadyFit) -> Array:
    """Each sensor's noise variance, as the steady fit leaves it."""
    spare = 2.0  # degrees of freedom given to the level that was assumed
    power = (np.abs(fit.residual) ** 2).sum(axis=0)
    return fit.spectra.noise * (power + spare) / (fit.freedom.sum(axis=0) + spare)


def noise_colour(fit: SteadyFit) -> Array:
    """At each frequency, how many times the residual exceeds white noise; at least 1."""
    spectra, spare = fit.spectra, 4.0
    freedom = spectra.summed(fit.freedom.sum(axis=1)) + spare
    ratio = (spectra.summed((np.abs(fit.residual) ** 2).sum(axis=1)) + spare) / freedom
    return spectra.spread(np.where(ratio > 1 + 3 / np.sqrt(freedom), ratio, 1.0))


def block_noise(power: Array, freedom: Array, noise: Array, least: Array) -> tuple[Array, Array]:
    """Split the residual's (blocks, sensors) sums of squares into sensors' and blocks' levels.

    Model error grows with the response, so blocks may be louder than the sensors' own noise.
    """
    spare = 2.0
    total = freedom.sum(axis=1) + spare
    for _ in range(8):
        ratio = ((power / noise).sum(axis=1) + spare) / total
        loudness = np.where(ratio > 1 + 4 * np.sqrt(2 / total), ratio, 1.0)
        pooled = (power / loudness[:, None]).sum(axis=0) + spare * noise
        noise = np.maximum(pooled / (freedom.sum(axis=0) + spare), least)
    return noise, loudness
