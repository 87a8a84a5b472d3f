"""Noise levels from the record: a first guess, and its correction from a fit's residual."""

import numpy as np
from scipy.special import gammainccinv

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.spectral import SteadyFit

_LEAST_COUNT = 24  # of the values from which a local noise level is estimated
DYNAMIC_RANGE = 1e-6
"""No noise variance is taken below this share of a channel's variance: no model is that good."""


def noise_floor(readings: Array) -> Array:
    """Each channel's noise variance, as the level of the quietest part of its spectrum."""
    window = np.hanning(len(readings) + 2)[1:-1, None]
    spectrum = np.fft.rfft(window * (readings - readings.mean(axis=0)), axis=0)[1:]
    power = np.abs(spectrum) ** 2 / (window**2).sum()
    power = power[: len(power) * 4 // 5]  # above this, an anti-aliasing filter hides the noise
    groups = np.array_split(power, np.clip(len(power) // 48, 1, 32))
    levels = np.array([group.mean(axis=0) for group in groups])
    # The lowest of several means is too low, so all that chance could have raised are pooled.
    quiet = levels <= levels.min(axis=0) * (1 + 8 / np.sqrt(len(groups[0])))
    return (levels * quiet).sum(axis=0) / quiet.sum(axis=0)


def starts_at_rest(readings: Array, noise: Array) -> bool:
    """Whether the first readings stay at zero or at their usual level, to within the noise."""
    usual, first = np.median(readings, axis=0), readings[: max(16, len(readings) // 200)]
    power = np.minimum(np.mean(first**2, axis=0), np.mean((first - usual) ** 2, axis=0))
    return bool(np.mean(power / (noise + 1e-3 * readings.var(axis=0))) < 2.5)


def residual_noise(fit: SteadyFit) -> Array:
    """Each sensor's noise variance, as the steady fit leaves it."""
    spare = 2.0  # degrees of freedom given to the level that was assumed
    power = (np.abs(fit.residual) ** 2).sum(axis=0)
    return fit.spectra.noise * (power + spare) / (fit.freedom.sum(axis=0) + spare)


def noise_colour(fit: SteadyFit) -> Array:
    """At each frequency, how many times the residual exceeds white noise; at least 1.

    A drifting sensor raises the lowest frequencies steeply, so each of them is judged with those
    above it only. Where no sensor is to spare and the model is nearly blind, all is taken as drift.
    """
    spectra, opened, spare = fit.spectra, fit.opened, 4.0
    power, freedom = (np.abs(fit.residual) ** 2).sum(axis=1), fit.freedom.sum(axis=1)
    count = spectra.summed(freedom) + spare
    ratio = (spectra.summed(power) + spare) / count
    colour = spectra.spread(np.where(ratio > 1 + 3 / np.sqrt(count), ratio, 1.0))
    total = (np.abs(fit.Y) ** 2).mean(axis=1)
    sight = np.log((np.abs(fit.H) ** 2).sum(axis=(1, 2)) + 1e-200)
    typical = np.average(sight, weights=np.log1p(total) ** 2 * fit.H.any(axis=(1, 2)) + 1e-200)
    blind = np.logical_and.accumulate(sight < typical - np.log(1e4))
    left = (np.abs(opened.residual) ** 2).sum(axis=1) / np.maximum(opened.freedom.sum(axis=1), 1)
    drift = np.where(blind, total if fit.H.shape[1] <= len(fit.loads) + 1 else 2 * left, 0)
    return np.maximum(colour, np.maximum.accumulate(drift[::-1] * (drift[::-1] > 6))[::-1])


def first_local_noise(blocks: Blocks, fit: SteadyFit, least: Array) -> tuple[Array, Array]:
    """``local_noise`` from what no force at all could explain."""
    spectra, opened = fit.spectra, fit.opened
    residual = spectra.history(opened.residual) * np.sqrt(spectra.noise)
    residual[np.isnan(blocks.readings)] = np.nan
    middles = (blocks.octaves[1:] + blocks.octaves[:-1]) / (4 * blocks.length)
    used = 1 - opened.freedom[np.searchsorted(spectra.frequencies[:-1], middles)]
    return local_noise(blocks, residual, used, np.ones((blocks.count, len(middles))), least)


def leverage(blocks: Blocks, fit: SteadyFit) -> Array:
    """Each sensor's share of what a fit consumes, (octaves, sensors).

    It differs between octaves: a gauge gives the slow part of a force, an accelerometer the fast.
    """
    octave = np.searchsorted(blocks.octaves[1:-1] / (2 * blocks.length), fit.spectra.frequencies)
    taken = 1 - fit.freedom + 1e-3 * (1 - fit.opened.freedom)
    shares = np.tile(1e-6 * taken.mean(axis=0) + 1e-12, (len(blocks.octaves) - 1, 1))
    np.add.at(shares, octave, taken)
    return shares / shares.sum(axis=1, keepdims=True)


def local_noise(
    blocks: Blocks,
    residual: Array,
    used: Array,
    loudness: Array,
    least: Array,
    loudest: Array | float = np.inf,
) -> tuple[Array, Array]:
    """The sensors' noise, and how many times louder the residual is in each block and octave.

    Model error rises and falls with the response, and shares its colour. Taken for white noise,
    it would count as evidence of a force. ``used`` is the share of the readings that the fit
    consumed, (blocks, octaves, sensors), when the noise was ``loudness`` times that of ``blocks``.
    The new loudness stays below ``loudest``, or it could explain a real force away.
    """
    counts = np.diff(blocks.octaves)[:, None] * blocks.seen.mean(axis=1)[:, None]
    power = np.add.reduceat(blocks.cosines(residual) ** 2, blocks.octaves[:-1], axis=1)
    # Where the fit took nearly all, the residual says little, and the old level fills in.
    freedom = counts * np.maximum(1 - used, 0.2)
    power += (freedom - counts * np.maximum(1 - used, 0)) * loudness[..., None] * blocks.noise
    widths = 1 + 2 * (_LEAST_COUNT // (2 * np.diff(blocks.octaves) * len(least)))

    def in_time(values: Array) -> Array:
        return np.column_stack([pooled(v, w) for v, w in zip(values.T, widths, strict=True)]) + 1

    total, noise = in_time(freedom.sum(axis=2)), blocks.noise
    chance = gammainccinv(total / 2, 1e-4) / (total / 2)
    for _ in range(12):
        ratio = in_time((power / noise).sum(axis=2)) / total
        loudness = np.minimum(np.where(ratio > chance, ratio, 1.0), loudest)
        quiet = (power / loudness[..., None]).sum(axis=(0, 1))
        noise = np.maximum((quiet + noise) / (freedom.sum(axis=(0, 1)) + 1), least)
    # The cosine transform leaks too much for greater contrasts between a block's octaves.
    return noise, np.maximum(loudness, loudness.max(axis=1, keepdims=True) / 100)
