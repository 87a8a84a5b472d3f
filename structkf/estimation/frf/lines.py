"""The spectral lines of a padded record, and the regularised inverse at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from structkf._values import Array, ComplexArray, Mask

# Filling stops once its residual has fallen to this share, or after this many steps.
_TOLERANCE, _MOST_STEPS = 1e-4, 200


@dataclass(frozen=True)
class Lines:
    """A Fourier transform over ``length`` samples, an even number.

    Its lines lie half way between the usual ones. None is then at 0 Hz, where a free structure's
    response is unbounded, or at the Nyquist frequency, where a real signal has no phase.
    """

    length: int

    @classmethod
    def padding(cls, samples: int) -> "Lines":
        """Half as long again as a record, which parts its end from its start."""
        return cls(2 * fft.next_fast_len(-(-3 * samples // 4)))

    @property
    def cycles(self) -> Array:
        """The frequency of each line, in cycles a sample."""
        return (np.arange(self.length // 2) + 0.5) / self.length

    @cached_property
    def _turn(self) -> ComplexArray:
        return np.exp(-1j * np.pi * np.arange(self.length) / self.length)[:, None]

    def spectra(self, histories: Array) -> ComplexArray:
        """From (length, channels) to (lines, channels). White noise keeps its variance."""
        return fft.fft(histories * self._turn, axis=0, norm="ortho")[: self.length // 2]

    def histories(self, spectra: ComplexArray) -> Array:
        """The inverse of ``spectra``."""
        return 2 * (fft.ifft(spectra, self.length, axis=0, norm="ortho") / self._turn).real


def times(H: ComplexArray, U: ComplexArray) -> ComplexArray:
    """``H @ U`` at each line, for (lines, rows, columns) and (lines, columns)."""
    return np.einsum("fij,fj->fi", H, U)


@dataclass(frozen=True, eq=False)
class Inverse:
    """Weighted Tikhonov inversion of ``Y = H U + E`` at each line.

        U = P H* inv(R) Y          P = inv(H* inv(R) H + inv(S))

    ``H`` is (lines, channels, loads). The diagonal ``S`` (lines, loads) and ``R`` (lines, channels)
    are the power expected of ``U`` and ``E``, and ``P`` is the covariance of the error in ``U``.
    """

    H: ComplexArray
    S: Array
    R: Array

    @cached_property
    def information(self) -> ComplexArray:
        """``inv(P)`` for loads in units of their expected size, in which it inverts well."""
        G = self.H * np.sqrt(self.S[:, None] / self.R[:, :, None])
        return G.conj().mT @ G + np.eye(self.S.shape[1])

    @cached_property
    def covariance(self) -> ComplexArray:
        """``P``, (lines, loads, loads)."""
        size = np.sqrt(self.S)
        return size[:, :, None] * np.linalg.inv(self.information) * size[:, None]

    @cached_property
    def gain(self) -> ComplexArray:
        """``P H* inv(R)``, (lines, loads, channels)."""
        return self.covariance @ (self.H.conj().mT / self.R[:, None])

    def weighted_residual(self, Y: ComplexArray) -> ComplexArray:
        """``inv(R) (Y - H U)``, which is ``inv(C) Y`` for the covariance ``C = H S H* + R``."""
        return (Y - times(self.H, times(self.gain, Y))) / self.R

    def filled(self, lines: Lines, y: Array, absent: Mask) -> Array:
        """``y`` (length, channels) with the likeliest values where it is ``absent``.

        Zeros in the padding would cut the motion off, which takes a large false force, and a window
        would change the true one. These values minimise ``y' inv(C) y`` instead, by conjugate
        gradients from those given.
        """

        def spectra(values: Array) -> ComplexArray:
            whole = np.zeros(y.shape)
            whole[absent] = values
            return lines.spectra(whole)

        def precision(Y: ComplexArray) -> Array:
            return lines.histories(self.weighted_residual(Y))[absent]

        def covariance(values: Array) -> Array:
            Y = spectra(values)
            return lines.histories(times(self.H, times(spread, Y)) + self.R * Y)[absent]

        spread, shape = self.S[:, :, None] * self.H.conj().mT, (np.count_nonzero(absent),) * 2
        change, _ = cg(
            LinearOperator(shape, lambda values: precision(spectra(values)), dtype=float),
            -precision(lines.spectra(y)),
            rtol=_TOLERANCE,
            maxiter=_MOST_STEPS,
            M=LinearOperator(shape, covariance, dtype=float),
        )
        y = y.copy()
        y[absent] += change
        return y
