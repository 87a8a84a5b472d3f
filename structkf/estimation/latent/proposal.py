"""Where in time and frequency a force stands out from the noise: the prior's first guess."""

import numpy as np
from scipy.special import gammainccinv

from structkf._values import Array, ComplexArray
from structkf.estimation.latent.atoms import Band
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.noise import noise_colour
from structkf.estimation.latent.spectral import Spectra, SteadyFit

_FALSE_ALARMS = 0.01  # the chance that noise alone is given a pulse, in a whole record


def propose(fit: SteadyFit) -> dict[Band, Array]:
    """Envelopes for the loads of a steady fit, numbered in its order."""
    spectra = fit.spectra
    # The Wiener filter of a short hit would spread it in time, so it is opened nearly fully.
    sight = np.log((np.abs(fit.H) ** 2).sum(axis=1) + np.finfo(float).tiny)
    typical = np.exp(spectra.spread(spectra.summed(sight) / np.diff(spectra.edges)[:, None]))
    typical = np.maximum(typical, 1e-24 * typical.max(axis=0))
    opened = SteadyFit(spectra, fit.loads, fit.H, fit.Y, fit.power + 30 / typical)
    noise = (np.abs(opened.gain) ** 2).sum(axis=2) * noise_colour(fit)[:, None]
    envelopes = {}
    for j in range(len(fit.loads)):
        envelopes |= _pulses(spectra, j, opened.forces[:, j], noise[:, j])
    return envelopes


def _pulses(spectra: Spectra, load: int, force: ComplexArray, noise: Array) -> dict[Band, Array]:
    """For each spacing, the local power in the octave that it holds and the next does not."""
    f, samples, size = spectra.frequencies, len(spectra.readings), spectra.size
    envelopes = {}
    for spacing in 2 ** np.arange(int(np.log2(samples)) - 1):
        band = Band(load, int(spacing))
        octave = Band(load, 4 * band.spacing, 0.25 / band.spacing).gain(f)
        analytic = np.fft.ifft(np.append(0, octave * force), size)[size - samples :]
        power = samples * np.abs(analytic[np.clip(band.centres(samples), 0, samples - 1)]) ** 2
        floor = octave**2 @ noise / size
        excess = _standing_out(power / floor, _FALSE_ALARMS / samples) if floor else power * 0
        if excess.any():
            envelopes[band] = excess * floor / (octave**2 @ band.spectrum(f) / size)
    return envelopes


def _standing_out(ratio: Array, chance: float) -> Array:
    """Power over noise where it is significant, alone or pooled with its neighbours; else 0."""
    memory = 8  # the number of centres over which the octave's noise is correlated
    found = np.zeros(len(ratio))
    for cells in 4 ** np.arange(1 + int(np.log(max(len(ratio) / memory, 1)) / np.log(4))):
        width = 1 if cells == 1 else cells * memory + 1
        level = pooled(np.where(found > 0, 1.0, ratio), width) / pooled(np.ones(len(ratio)), width)
        new = (level > gammainccinv(cells, chance) / cells) & (found == 0)
        found[new] = level[new] - 1
    return np.maximum(found, pooled(found, 5) / 5)
