"""From a record to the spectra of its loads, and from those to any history with its band."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from structkf._values import Array, ComplexArray
from structkf.estimation.frf.lines import Inverse, Lines, times
from structkf.estimation.frf.regularisation import Regularisation, error_scales
from structkf.estimation.screening.preprocessing import bridged
from structkf.filters.base import Progress

# The padding is filled for the regularisation, which is chosen for the filled record, in turns.
_TURNS = 2
# The first filling takes the loads as white, and the noise as 30 dB under the readings.
_FIRST_NOISE = 1e-3
# A record starts from rest if this many readings are within so many standard deviations of the
# noise. Under a broadband load the noise is overrated, so they must also be this share of the peak.
_OPENING, _QUIET_STDS, _QUIET_SHARE = 16, 3.0, 0.05


def quiet_lead(readings: Array, noise: Array) -> int:
    """For how many samples before a record its readings are taken as zero: its length, or none.

    A force at an antiresonance moves no sensor, so only a start from rest rules it out.
    """
    first = np.sqrt(np.mean(readings[:_OPENING] ** 2, axis=0))
    quiet = np.minimum(_QUIET_STDS * np.sqrt(noise), _QUIET_SHARE * np.nanmax(np.abs(readings), 0))
    return len(readings) if (first <= quiet).all() else 0


@dataclass(frozen=True, eq=False)
class Inversion:
    """The loads' spectra ``U`` (lines, loads), for a record of so many ``samples``.

    ``inverse`` and ``regularisation`` count each channel in its ``units``.
    """

    lines: Lines
    samples: int
    U: ComplexArray
    inverse: Inverse
    regularisation: Regularisation
    units: Array

    @classmethod
    def of(
        cls,
        lines: Lines,
        lead: int,
        H: ComplexArray,
        readings: Array,
        noise: Array,
        quantities: list[str | None],
        *,
        exact: bool,
        progress: Progress | None,
    ) -> "Inversion":
        """Invert FRFs (lines, channels, loads) for readings (samples, channels), NaN where missing.

        The readings were zero for ``lead`` samples before the record, which end the padding.
        ``noise`` is about each channel's variance, and ``quantities`` are as for ``error_scales``.
        ``exact`` is as for ``Regularisation.likeliest``.
        """
        samples, units = len(readings), np.sqrt(np.nanmean(readings**2, axis=0) + noise)
        y = np.pad(bridged(readings) / units, ((0, lines.length - samples), (0, 0)))
        absent = np.ones(y.shape, bool)
        absent[:samples] = np.isnan(readings)
        scales, H = error_scales(H, quantities) / units[:, None] ** 2, H / units[:, None]
        # What is filled in has no noise.
        floor = noise / units**2 * (1 - absent.mean(axis=0))
        absent[lines.length - lead :] = False
        white = np.tile(1 / (np.abs(H) ** 2).sum(axis=1).mean(axis=0), (len(H), 1))
        y = Inverse(H, white, np.full(H.shape[:2], _FIRST_NOISE)).filled(lines, y, absent)
        for turn in range(_TURNS):
            chosen = Regularisation.likeliest(H, lines.spectra(y), scales, floor, exact=exact)
            inverse = Inverse(H, chosen.spectra, chosen.noise + chosen.frf_error(scales))
            y = inverse.filled(lines, y, absent)
            if progress:
                progress(samples * (turn + 1) // _TURNS, samples)
        return cls(lines, samples, times(inverse.gain, lines.spectra(y)), inverse, chosen, units)

    @property
    def noise_variance(self) -> Array:
        """Of the white noise in each channel's readings, in SI."""
        return self.regularisation.noise[-1] * self.units**2 * self.lines.length / self.samples

    def response(self, H: ComplexArray) -> Array:
        """The (samples, channels) histories that the loads give through these FRFs."""
        return self.lines.histories(times(H, self.U))[: self.samples]

    def covariance(self, H: ComplexArray) -> Array:
        """Of the error in ``response``, (channels, channels), as a mean over the record."""
        whole = np.tensordot(H @ self.inverse.covariance, H.conj(), ([0, 2], [0, 2]))
        return 2 * whole.real / self.samples

    def std(self, H: ComplexArray, quantities: list[str | None]) -> Array:
        """Of the error in ``response``, (samples, channels), with that of the FRFs themselves.

        The noise's part is even over the record. The rest, which is what the regularisation cuts
        off and what wrong FRFs add, is in proportion to the signal, so it is raised where that is
        above its mean.
        """
        gain, chosen = self.inverse.gain, self.regularisation
        whole = np.einsum("fij,fij->fi", H @ self.inverse.covariance, H.conj()).real
        of_noise = np.einsum("fik,fk->fi", np.abs(H @ gain) ** 2, chosen.noise)
        rest = np.maximum(whole - of_noise, 0) + chosen.frf_error(error_scales(H, quantities))
        signal = self.response(H) ** 2
        # An error with this spectrum lasts as long as the pulse that has it.
        pulse = self.lines.histories(np.sqrt(rest) + 0j)[: self.samples] ** 2
        where = np.abs(fftconvolve(signal, np.vstack([pulse[:0:-1], pulse]), "same", axes=0))
        total = where.sum(axis=0)
        share = np.maximum(where / np.where(total > 0, total, 1.0), 1 / self.samples)
        return np.sqrt(2 * (of_noise.sum(axis=0) / self.samples + rest.sum(axis=0) * share))
