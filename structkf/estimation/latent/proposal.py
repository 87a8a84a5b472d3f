"""Where in time and frequency a force stands out from the noise: the prior's first guess."""

import numpy as np
from scipy.special import gammainccinv

from structkf._values import Array, ComplexArray
from structkf.estimation.latent.atoms import Band, Envelopes
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.noise import noise_colour
from structkf.estimation.latent.spectral import Spectra, SteadyFit
from structkf.estimation.latent.tones import tones

_FALSE_ALARMS = 0.01  # the chance that noise alone is given a pulse, in a whole record


def propose(fit: SteadyFit) -> dict[Band, Array]:
    """Envelopes for the loads of a steady fit, numbered in its order.

    Each force is split into tones and plain pulses, in the way that leaves least to describe.
    """
    spectra, opened, samples = fit.spectra, fit.opened, len(fit.spectra.readings)
    noise = (np.abs(opened.gain) ** 2).sum(axis=2) * noise_colour(fit)[:, None]
    histories = spectra.history(fit.forces * fit.power / (fit.power + noise + np.finfo(float).tiny))
    energies = (histories**2).sum(axis=0) + 1e-200
    shares = energies / energies.sum()
    envelopes: dict[Band, Array] = {}
    for j in range(len(fit.loads)):
        octaves = _Octaves(spectra, j, noise[:, j])
        best, least = octaves.pulses(opened.forces[:, j])
        for k in range(3, int(np.log2(samples)) - 1):
            tonal, history, cost = tones(
                j, 2**k, histories[:, j], spectra.frequencies, noise[:, j], shares[j]
            )
            if tonal and 1.5 * cost < least:
                left = opened.forces[:, j] - spectra.transform(history[:, None])[:, 0]
                rest, more = octaves.pulses(left)
                if 1.5 * cost + more < least:
                    best, least = tonal | rest, 1.5 * cost + more
        envelopes |= best
    return {b: v for b, v in envelopes.items() if 0.25 / b.spacing < spectra.highest}


class _Octaves:
    """For each spacing, the octave that its pulses hold and those of the next do not."""

    def __init__(self, spectra: Spectra, load: int, noise: Array) -> None:
        self._spectra, self._filters = spectra, {}
        f = spectra.frequencies
        for k in range(int(np.log2(len(spectra.readings))) - 1):
            band, gain = Band(load, 2**k), Band(load, 2 ** (k + 2), 2.0 ** -(k + 2)).gain(f)
            if floor := gain**2 @ noise / spectra.size:
                self._filters[band] = gain, floor, gain**2 @ band.spectrum(f) / spectra.size

    def pulses(self, force: ComplexArray) -> tuple[dict[Band, Array], float]:
        """The envelopes that give each octave its local power, and their cost as in ``tones``."""
        samples, size = len(self._spectra.readings), self._spectra.size
        envelopes, cost = {}, 0.0
        for band, (gain, floor, unit) in self._filters.items():
            analytic = np.fft.ifft(np.append(0, gain * force), size)[size - samples :]
            power = samples * np.abs(analytic[np.clip(band.centres(samples), 0, samples - 1)]) ** 2
            excess = _standing_out(power / floor, _FALSE_ALARMS / samples)
            if excess.any():
                envelopes[band], cost = excess * floor / unit, cost + np.log1p(excess).sum()
        return envelopes, cost


def _standing_out(ratio: Array, chance: float) -> Array:
    """Power over noise where it is significant, alone or pooled with its neighbours; else 0."""
    memory = 8  # the number of centres over which the octave's noise is correlated
    found = np.zeros(len(ratio))
    for power in range(1 + int(np.log(max(len(ratio) / memory, 1)) / np.log(4))):
        cells = 4**power
        width = 1 if cells == 1 else cells * memory + 1
        count = pooled(np.ones(len(ratio)), width)
        level = pooled(np.where(found > 0, 1.0, ratio), width) / count
        new = (level > gammainccinv(cells, chance) / cells * width / count) & (found == 0)
        found[new] = level[new] - 1
    return np.maximum(found, pooled(found, 5) / 5)


def unbounded(fit: SteadyFit, envelopes: Envelopes, *, share: float) -> dict[int, float]:
    """The loads that may have a static part which no sensor reads, and the variance of that part.

    A force that comes and goes weakens in ever wider pulses, and one that stays does not. So a load
    counts if its widest pulses are quasi-static, and still have this ``share`` of its top variance.
    """
    modes, found = fit.spectra.modes, {}
    if (modes.orders <= 0).any():
        return {}
    first_mode = np.abs(np.log(modes.poles + 1e-300)).min() / (2 * np.pi)
    for load in {band.load for band in envelopes if not band.frequency}:
        sizes = {band: float(v.max()) for band, v in envelopes.items() if band.load == load}
        widest = max(band for band in sizes if not band.frequency)
        if 0.4 / widest.spacing < first_mode and sizes[widest] > share * max(sizes.values()):
            found[load] = sizes[widest]
    return found


def static_pulses(fit: SteadyFit) -> dict[Band, Array]:
    """Nearly constant forces, if a moving record's gauges have the means that such forces cause.

    Any other means, and those of a record that starts at rest, are the sensors' offsets.
    """
    spectra, samples = fit.spectra, len(fit.spectra.readings)
    gauges = spectra.modes.orders == 0
    if spectra.at_rest or not gauges.any():
        return {}
    mean = (spectra.readings.mean(axis=0) / np.sqrt(spectra.noise))[gauges]
    H = fit.H[0, gauges].real
    force = np.linalg.lstsq(H, mean, rcond=1e-3)[0]
    if samples * mean @ mean < 100 or np.linalg.norm(mean - H @ force) > 0.1 * np.linalg.norm(mean):
        return {}
    bands = [Band(j, 2 ** (samples.bit_length() + 1)) for j in range(len(force))]
    return {b: np.full(len(b.centres(samples)), f**2) for b, f in zip(bands, force, strict=True)}
