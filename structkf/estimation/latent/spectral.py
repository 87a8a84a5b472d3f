"""A quick fit in the frequency domain, under forces of steady but unknown spectra.

The DFT of a record obeys ``Y = H U + C inv(z I - A) z (x[0] - x[N])`` exactly. Fitting the last
term takes the place of a window, so a record may begin and end in full motion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from structkf._values import Array, ComplexArray
from structkf.estimation.latent.modes import Modes

_CHUNK = 2048
_BAND_PRICE = 3.0  # the log evidence that a frequency band must gain to be given any force


@dataclass(frozen=True, eq=False)
class Spectra:
    """A record without gaps, in the frequency domain and in units of its noise.

    A record that starts ``at_rest`` is led by zeros, which say that nothing moved before it. No
    force reaches the sensors above the frequency ``highest``.
    """

    modes: Modes
    readings: Array
    noise: Array
    at_rest: bool
    highest: float

    @cached_property
    def size(self) -> int:
        """The length of the DFT, zeros included."""
        samples = len(self.readings)
        return next_fast_len(samples + samples // 4, real=True) if self.at_rest else samples

    @cached_property
    def frequencies(self) -> Array:
        """In cycles a sample. Zero is left out, as it holds the sensors' offsets."""
        return np.arange(1, self.size // 2 + 1) / np.float64(self.size)

    @cached_property
    def values(self) -> ComplexArray:
        """(frequencies, sensors)."""
        return self.transform((self.readings - self.readings.mean(axis=0)) / np.sqrt(self.noise))

    @cached_property
    def edges(self) -> np.ndarray:
        """The bounds of the narrow frequency bands over which a spectrum is taken as flat."""
        edges, count = [0], len(self.frequencies)
        while edges[-1] < count:
            edges.append(edges[-1] + max(12, edges[-1] // 25))
        return np.array([0, *edges[1:-2], count])

    def transform(self, values: Array) -> ComplexArray:
        """The DFT of (samples, columns), scaled so that unit white noise has unit power."""
        led = np.pad(values, ((self.size - len(values), 0), (0, 0)))
        return np.fft.rfft(led, axis=0)[1:] / np.sqrt(len(values))

    def history(self, values: ComplexArray) -> Array:
        """The inverse of ``transform``."""
        samples = len(self.readings)
        led = np.fft.irfft(np.pad(values, ((1, 0), (0, 0))), self.size, axis=0)
        return led[self.size - samples :] * np.sqrt(samples)

    def summed(self, values: Array) -> Array:
        """The sum over each band, along the first axis."""
        return np.add.reduceat(values, self.edges[:-1], axis=0)

    def spread(self, values: Array) -> Array:
        """Each band's value at each of its frequencies."""
        return np.repeat(values, np.diff(self.edges), axis=0)

    def transfers(self, loads: Sequence[int]) -> Iterator[tuple[slice, ComplexArray]]:
        """``H`` of these loads, (frequencies, sensors, loads), a few frequencies at a time."""
        n, (p, m) = len(self.modes.owners), (len(self.noise), len(loads))
        B = self._with_conjugates(self.modes.B[:, loads].T).T
        residues = (self._shapes[:, :n].T[:, :, None] * B[:, None]).reshape(n, p * m)
        D, E = (
            M[:, loads] / np.sqrt(self.noise)[:, None] for M in (self.modes.D, self.modes.curvature)
        )
        for part, z, resolvent in self._resolvents():
            H = (resolvent @ residues).reshape(len(z), p, m) + D + 2 * (z.real - 1)[..., None] * E
            H[self.frequencies[part] > self.highest] = 0
            yield part, H

    def transient(self, H: ComplexArray, K: ComplexArray) -> ComplexArray:
        """The best fit of the end terms, offsets and trends under noise ``inv(I - H K H')``."""
        C, Y = self._shapes, self.values
        plain, lost, score = (np.zeros((C.shape[1], k), complex) for k in (C.shape[1],) * 2 + (1,))
        for part, r in self._regressors():
            seen = H[part].conj().transpose(0, 2, 1)
            g = (seen.reshape(-1, len(C)) @ C).reshape(len(r), -1, C.shape[1]) * r[:, None]
            Kg = (K[part] @ g).reshape(-1, C.shape[1]).conj().T
            plain += r.conj().T @ r
            lost += Kg @ g.reshape(-1, C.shape[1])
            score[:, 0] += (r.conj() * (Y[part] @ C.conj())).sum(axis=0)
            score -= Kg @ (seen @ Y[part, :, None]).reshape(-1, 1)
        plain *= C.conj().T @ C
        n = len(self.modes.owners)
        T = np.eye(C.shape[1], dtype=complex)  # from real unknowns to conjugate pairs
        T[:n, :n] = self._with_conjugates(self.modes.amplitudes(np.eye(n))).T
        scale = np.sqrt((T.conj() * (plain @ T)).sum(axis=0).real)
        T /= np.where(scale > 0, scale, 1)
        normal = (T.conj().T @ (plain - lost) @ T).real + 1e-11 * np.eye(len(T))
        size = T @ np.linalg.solve(normal, (T.conj().T @ score).real)
        return np.concatenate([r @ (size * C.T) for _, r in self._regressors()])

    def _with_conjugates(self, values: ComplexArray) -> ComplexArray:
        return np.concatenate([values, values[..., self.modes.oscillating].conj()], axis=-1)

    @cached_property
    def _shapes(self) -> ComplexArray:
        C = self._with_conjugates(self.modes.C / (1 + self.modes.oscillating))
        return np.hstack([C / np.sqrt(self.noise)[:, None], *[np.eye(len(C))] * (1 + self.at_rest)])

    @cached_property
    def _trends(self) -> ComplexArray:
        shapes = np.vander(np.linspace(-1, 1, len(self.readings)), 2)[:, : 1 + self.at_rest]
        return self.transform(shapes)

    def _resolvents(self) -> Iterator[tuple[slice, ComplexArray, ComplexArray]]:
        # Undamped poles are drawn just inside the circle, so that none falls on a frequency.
        poles = self._with_conjugates(self.modes.poles) * (1 - 1e-6 / self.size)
        for k in range(0, len(self.frequencies), _CHUNK):
            z = np.exp(2j * np.pi * self.frequencies[k : k + _CHUNK, None])
            yield slice(k, k + _CHUNK), z, np.reciprocal(z - poles)

    def _regressors(self) -> Iterator[tuple[slice, ComplexArray]]:
        for part, z, resolvent in self._resolvents():
            trends = np.repeat(self._trends[part], len(self.noise), axis=1)
            yield part, np.hstack([z * resolvent, trends])


@dataclass(frozen=True, eq=False)
class SteadyFit:
    """``Y = H U + noise``, where the spectrum of each force in ``loads`` is flat in each band.

    ``Y`` is free of the end terms, ``power`` is (frequencies, loads), and ``K`` the posterior
    covariance of ``U`` at each frequency.
    """

    spectra: Spectra
    loads: Sequence[int]
    H: ComplexArray
    Y: ComplexArray
    power: Array

    @classmethod
    def of(cls, spectra: Spectra, loads: Sequence[int]) -> "SteadyFit":
        """Fit the spectra by marginal likelihood, in turns with the end terms."""
        H = np.concatenate([H for _, H in spectra.transfers(loads)])
        fit = cls(spectra, loads, H, spectra.values, np.zeros((len(H), len(loads))))
        for _ in range(2 if loads else 1):
            fit = fit.rebalanced()
            fit = cls(spectra, loads, H, spectra.values - spectra.transient(H, fit.K), fit.power)
        return fit.rebalanced()

    def rebalanced(self) -> "SteadyFit":
        """With each force's spectrum in turn at its best, given the others."""
        power = self.power.copy()
        for _ in range(2 if len(self.loads) > 1 else 1):
            for j in range(len(self.loads)):
                power[:, j] = 0
                others = SteadyFit(self.spectra, self.loads, self.H, self.Y, power)
                match, sight = others.match(slice(None), self.H[:, :, [j]])
                power[:, [j]] = best_power(self.spectra, match, sight)[0]
        return SteadyFit(self.spectra, self.loads, self.H, self.Y, power)

    @cached_property
    def opened(self) -> "SteadyFit":
        """Nearly plain least squares, as the Wiener filter would spread a short hit in time."""
        spectra = self.spectra
        sight = np.log((np.abs(self.H) ** 2).sum(axis=1) + 1e-200)
        typical = np.exp(spectra.spread(spectra.summed(sight) / np.diff(spectra.edges)[:, None]))
        typical = np.maximum(typical, 1e-24 * typical.max(axis=0))
        return SteadyFit(spectra, self.loads, self.H, self.Y, self.power + 30 / typical)

    @cached_property
    def K(self) -> ComplexArray:
        """``inv(H' H + inv(diag(power)))``."""
        root = np.sqrt(self.power)
        outer = root[:, :, None] * root[:, None]
        if not outer.any():
            return outer.astype(complex)
        return outer * np.linalg.inv(np.eye(len(self.loads)) + outer * (self._adjoint @ self.H))

    @cached_property
    def gain(self) -> ComplexArray:
        """The Wiener filter from the sensors to the forces, (frequencies, loads, sensors)."""
        return self.K @ self._adjoint

    @cached_property
    def forces(self) -> ComplexArray:
        """The posterior mean of ``U``."""
        return np.einsum("fjp,fp->fj", self.gain, self.Y)

    @cached_property
    def residual(self) -> ComplexArray:
        """``Y - H U``."""
        return self.Y - np.einsum("fpj,fj->fp", self.H, self.forces)

    @cached_property
    def freedom(self) -> Array:
        """The power that unit noise leaves in the residual, (frequencies, sensors)."""
        return np.maximum(1 - np.einsum("fpj,fjp->fp", self.H, self.gain).real, 0)

    @property
    def excess(self) -> float:
        """The residual's energy beyond that of the noise."""
        return float((np.abs(self.residual) ** 2).sum() - self.freedom.sum())

    def match(self, part: slice, h: ComplexArray) -> tuple[Array, Array]:
        """``|h' inv(S) Y|^2`` and ``h' inv(S) h`` for more loads, where ``S`` is Y's covariance."""
        conjugate = h.conj()
        sight = np.einsum("fpj,fpj->fj", conjugate, h).real
        if self.power.any():
            shared = self._adjoint[part] @ h
            taken = (shared.conj() * (self.K[part] @ shared)).sum(axis=1).real
            sight = np.maximum(sight - taken, 1e-12 * sight)
        return np.abs(np.einsum("fpj,fp->fj", conjugate, self.residual[part])) ** 2, sight

    @cached_property
    def _adjoint(self) -> ComplexArray:
        return self.H.conj().transpose(0, 2, 1)


def best_power(spectra: Spectra, match: Array, sight: Array) -> tuple[Array, Array]:
    """For each load alone, the best spectrum (frequencies, loads) and the log evidence it gains.

    The gain is the sum of ``power match / (1 + power sight) - log(1 + power sight)``.
    """
    tiny = np.finfo(float).tiny
    level = spectra.summed(match / (sight**2 + tiny)) / np.diff(spectra.edges)[:, None]
    for _ in range(6):
        shrink = 1 / (1 + spectra.spread(level) * sight)
        level *= spectra.summed(match * shrink**2) / (spectra.summed(sight * shrink) + tiny)
    power = spectra.spread(level)
    gain = spectra.summed(power * match / (1 + power * sight) - np.log1p(power * sight))
    gain = np.maximum(gain - _BAND_PRICE, 0)
    return spectra.spread(level * (gain > 0)), gain.sum(axis=0)
