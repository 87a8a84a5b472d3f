"""The exact response of complex modes to a band-limited load that is given by its samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy.special import i0

from structkf._values import Array, ComplexArray

REACH = 16
"""Samples to either side that the load between two samples depends on."""

_KAISER = 7.0  # the window's parameter: flat to 0.03 % up to 0.43 of the sample rate
_NODES = 14  # of Gauss's rule within a step, enough for modes of up to three cycles a sample

# The derivatives of orders 0, 1 and 2 at a sample, as weights of the lags -2 to 2.
STENCILS = np.array([[0, 0, 12, 0, 0], [-1, 8, 0, -8, 1], [-1, 16, -30, 16, -1]]) / 12


def interpolant(time: Array) -> Array:
    """The windowed sinc through which samples become a load, ``time`` being in samples."""
    inside = np.sqrt(np.maximum(1 - (time / REACH) ** 2, 0))
    return np.sinc(time) * i0(_KAISER * inside) / i0(_KAISER) * (inside > 0)


@dataclass(frozen=True)
class Integrator:
    """``dq/dt = pole q + f`` over steps of ``step`` seconds.

    With ``substeps``, the system is a discrete one that takes so many steps within each of these:
    ``q[k + 1] = exp(pole step / substeps) q[k] + f[k]``.
    """

    step: float
    substeps: int = 0

    def respond(self, poles: ComplexArray, load: Array) -> tuple[ComplexArray, ComplexArray]:
        """The (modes, samples) response from rest, and its derivative by the poles."""
        lags, table = self._quadrature
        decay = np.exp(poles[:, None] * lags)
        taps, slopes = decay @ table, (decay * lags) @ table
        return _recursion(np.exp(poles * self.step), self.step, taps, slopes, load)

    def transfer(self, poles: ComplexArray, s: ComplexArray) -> ComplexArray:
        """The response to ``exp(s t)``."""
        if not self.substeps:
            return 1 / (s - poles)
        step = self.step / self.substeps
        return 1 / (np.exp(s * step) - np.exp(poles * step))

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        if count := self.substeps:
            nodes, weights = np.arange(count) / count, np.ones(count)
            lags = (1 - nodes - 1 / count) * self.step
        else:
            nodes, weights = np.polynomial.legendre.leggauss(_NODES)
            nodes, weights = (nodes + 1) / 2, weights * self.step / 2
            lags = (1 - nodes) * self.step
        table = interpolant(nodes[:, None] + np.arange(-REACH, REACH))
        # A steady load must stay exactly steady, or an accelerometer would seem to read it.
        return lags, weights[:, None] * table / table.sum(axis=1, keepdims=True)


def derivatives(load: Array, step: float) -> Array:
    """A load's derivatives of orders 0 to 2, (3, samples)."""
    padded = np.pad(load, 2, "reflect", reflect_type="odd")
    return np.array([np.convolve(padded, s, "valid") / step**k for k, s in enumerate(STENCILS)])


def placed(history: Array, first: int, length: int) -> Array:
    """``length`` samples in which ``history`` begins at ``first``."""
    load, kept = np.zeros(length), history[max(-first, 0) : max(length - first, 0)]
    load[max(first, 0) : max(first, 0) + len(kept)] = kept
    return load


def upsampled(load: Array, every: int, count: int) -> Array:
    """``count`` samples at ``every`` times the rate. The load goes on smoothly past its ends."""
    if every == 1:
        return load
    from scipy.signal import upfirdn

    padded = np.pad(load, REACH, "reflect", reflect_type="odd")
    taps = interpolant(np.arange(-REACH * every, REACH * every + 1) / every)
    return upfirdn(taps, padded, every)[2 * REACH * every :][:count]


@njit(cache=True)
def _recursion(
    factors: ComplexArray, step: float, taps: ComplexArray, slopes: ComplexArray, load: Array
) -> tuple[ComplexArray, ComplexArray]:
    count = len(load)
    acting = np.nonzero(load)[0]
    response = np.zeros((len(factors), count), dtype=np.complex128)
    derivative = np.zeros_like(response)
    if len(acting) == 0:
        return response, derivative
    first, last = acting[0], acting[-1]
    for j in range(len(factors)):
        q, dq = 0j, 0j
        for k in range(max(first - REACH, 0), count - 1):
            dq = factors[j] * (dq + step * q)
            q = factors[j] * q
            for m in range(max(k - REACH + 1, first), min(k + REACH, last) + 1):
                q += taps[j, k - m + REACH] * load[m]
                dq += slopes[j, k - m + REACH] * load[m]
            if k > last and abs(q.real) + abs(q.imag) < 1e-100:  # subnormal products are slow
                break
            response[j, k + 1], derivative[j, k + 1] = q, dq
    return response, derivative
