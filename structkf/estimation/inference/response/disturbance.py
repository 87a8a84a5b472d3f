"""Model error under lasting loads, as small forces on all of the model's coordinates.

What the sensors read beyond the fit is shared out among the modes, so that a virtual sensor follows
its neighbours where the model alone would not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, ifft, next_fast_len
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.forward.chain import Instance
from structkf.estimation.inference.forward.integration import Integrator

_OWN = 0.1  # of a sensor's error: the part that no motion of the model shares
_POOLED = 0.01  # of all lines: those over which powers are averaged
_CHUNK = 2**20  # numbers at once


class Disturbance(NamedTuple):
    """The ``forcing`` and the ``motion`` of each mode, (modes, samples)."""

    forcing: ComplexArray
    motion: ComplexArray


def disturbance_of(
    instance: Instance,
    integrator: Integrator,
    left: Array,
    noise: Array,
    loads: Sequence[tuple[Array, Array]],
    quantities: np.ndarray,
) -> Disturbance:
    """Wiener's estimate from what is ``left`` of the readings, (sensors, samples), with that
    variance of ``noise``. On no line is it larger than the ``loads``, each a shape and its
    samples.

    A mode's shape is as far off at its node as anywhere, so sensors with the same of the
    ``quantities`` have the same error of their own.
    """
    same = quantities[:, None] == quantities
    alike = same / same.sum(axis=0)
    modes, count = instance.modes, left.shape[1]
    size = next_fast_len(3 * count // 2)
    s, E = 2j * np.pi * np.fft.fftfreq(size, integrator.step), fft(left, size)
    excess = _pooled(np.abs(E) ** 2 / count - noise[:, None])
    most = sum(np.mean(shape**2) * _pooled(np.abs(fft(x, size)) ** 2 / count) for shape, x in loads)
    direct, sizes = instance.direct(np.eye(len(modes.inputs)))[..., 0].T, left.var(axis=1) + noise
    gains, forces = (
        integrator.transfer(modes.poles[:, None], s),
        np.zeros((size, len(modes.inputs)), complex),
    )
    residues = instance.outputs[:, None] * modes.inputs
    positive = np.flatnonzero((s.imag > 0) & excess.any(axis=0))
    for k in np.array_split(positive, 1 + len(positive) * direct.size // _CHUNK):
        H = (residues @ gains[:, k] + (residues @ gains[:, -k]).conj()).transpose(
            2, 0, 1
        ) / 2 + direct
        sight = (np.abs(H) ** 2).sum(axis=2)
        needed = (excess[:, k].T @ (1 / sizes)) / (sight @ (1 / sizes) + np.finfo(float).tiny)
        variance = np.minimum(needed, np.broadcast_to(most, size)[k])[:, None, None]
        covariance = variance * H @ H.conj().transpose(0, 2, 1)
        own = noise + _OWN * np.maximum(excess[:, k].T, variance[:, 0] * sight) @ alike
        pulls = np.linalg.solve(
            covariance + own[:, None] * np.eye(len(noise)), E[:, k].T[..., None]
        )
        found = variance * H.conj().transpose(0, 2, 1) @ pulls
        forces[k], forces[-k] = found[..., 0], found[..., 0].conj()
    forcing = (forces @ modes.inputs).T
    return Disturbance(ifft(forcing)[:, :count], ifft(gains * forcing)[:, :count])


def _pooled(powers: Array) -> Array:
    width = 2 * max(int(_POOLED * powers.shape[-1] / 2), 3) + 1
    return np.maximum(uniform_filter1d(powers, width, mode="wrap"), 0)
