"""One channel from the others, line by line, as a calibration's cross-spectra give it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array, ComplexArray
from structkf.channels import Channel
from structkf.estimation.inference.cross_spectra import CrossSpectra
from structkf.estimation.priors.transmissibility import NEIGHBOURS, RIDGES, SHORTEST


@dataclass(frozen=True, eq=False)
class Regression:
    """The Wiener filter ``weights``, (lines, inputs), from segments of ``segment`` seconds.

    On the parts that were held out the target had the density ``power`` and the inputs ``levels``,
    and the filter missed ``error`` of it, of which ``own`` is not the readings' fault. There
    ``y* precision y`` was 1 on average. Another such part may have levels up to ``loudest``.
    """

    frequencies: Array
    weights: ComplexArray
    precision: ComplexArray
    power: Array
    levels: Array
    loudest: Array
    error: Array
    own: Array
    segment: float

    @classmethod
    def of(cls, parts: Sequence[CrossSpectra], inputs: Sequence[Channel], target: Channel) -> Self:
        """From two or more ``parts`` that hold these channels, by leaving out one at a time."""
        grid = min(parts, key=lambda part: (round(np.log(part.step), 3), -len(part.density)))
        f, length = grid.frequencies, 2 * len(grid.density) - 2
        S = np.array([_on_lines(part, [*inputs, target], f) for part in parts])
        loudest = _loudest(np.einsum("klii->lki", S[..., :-1, :-1]).real)
        S *= np.reshape([p.duration for p in parts], (-1, 1, 1, 1)) / sum(p.duration for p in parts)
        whole, lengths = S.sum(axis=0), 2 ** np.arange(np.log2(SHORTEST), np.log2(length) + 1)
        others = {n: _coarser(whole - S, whole, n) for n in lengths}
        errors = {
            (n, ridge): _missed(_weights(others[n], ridge), S).sum(axis=0)
            for n, ridge in product(lengths, RIDGES)
        }
        n, ridge = min(errors, key=lambda choice: errors[choice].sum())
        seen = _coarser(whole, whole, n)
        weights, precision = _weights(seen, ridge), _precision(seen, ridge)
        usual = np.einsum("klij,klji->l", _precision(others[n], ridge), S[..., :-1, :-1]).real

        def remaining(n: float, ridge: float) -> Array:
            """Less the filter's chance error, which lowers the fit's as it raises the held-out."""
            fitted = _missed(_weights(_coarser(whole, whole, n), ridge), whole)
            return np.sqrt(evened(fitted) * evened(errors[n, ridge]))

        # What halving the segments adds is leakage, and as much again may be in the longest.
        coarse, fine = (remaining(x, RIDGES[0]) for x in lengths[[-min(len(lengths), 2), -1]])
        noise = np.min([fine, 2 * fine - coarse, remaining(n, ridge)], axis=0).clip(0)
        error, powers = evened(errors[n, ridge]), np.einsum("lii->li", whole).real
        return cls(
            f,
            weights,
            precision / evened(usual).clip(1e-300)[:, None, None],
            evened(powers[:, -1]),
            powers[:, :-1],
            np.maximum(loudest, evened(powers[:, :-1])),
            error,
            (error - noise).clip(0),
            float(n * grid.step),
        )


def evened(density: Array) -> Array:
    """Averaged over neighbouring lines, which are the first axis."""
    return np.asarray(gaussian_filter1d(density, NEIGHBOURS, axis=0, mode="mirror", truncate=2))


def interpolated(values: Any, known: Array, wanted: Array) -> Any:
    """From the ``known`` frequencies along the first axis to the ``wanted``, and zero above."""
    columns = values.reshape(len(known), -1).T
    # Round-off must not put the last line beyond the same line of another grid.
    new = [np.interp(wanted * (1 - 1e-9), known, column, right=0) for column in columns]
    return np.transpose(new).reshape(len(wanted), *values.shape[1:])


def _loudest(levels: Array) -> Array:
    """The 97.5 % bound on one more part's, from the (lines, parts, inputs) log-normal ``levels``.

    Noise and steady ambient motion hardly vary between parts. Earthquakes do, so that a louder one
    is more of the same.
    """
    count, logarithms = levels.shape[1], np.log(evened(levels).clip(1e-300))
    spread = logarithms.std(axis=1, ddof=1) * np.sqrt(1 + 1 / count)
    return np.asarray(np.exp(np.minimum(logarithms.mean(axis=1) + 1.96 * spread, 300)))


def _on_lines(part: CrossSpectra, channels: Sequence[Channel], f: Array) -> ComplexArray:
    columns = part.columns(channels)
    assert columns is not None
    return np.asarray(interpolated(part.density[:, columns][:, :, columns], part.frequencies, f))


def _coarser(S: ComplexArray, whole: ComplexArray, segment: float) -> ComplexArray:
    """As from segments of so many samples, by the lag window of Hann's."""
    length = 2 * len(whole) - 2
    if segment >= length:
        return S
    u = np.minimum(np.abs(np.fft.fftfreq(length, 1 / length)) / segment, 1)
    window = (1 - u) * (2 + np.cos(2 * np.pi * u)) / 3 + np.sin(2 * np.pi * u) / (2 * np.pi)
    return np.asarray(rfft(irfft(S, axis=-3) * window[:, None, None], axis=-3))


def _precision(S: ComplexArray, ridge: float) -> ComplexArray:
    """The inverse of the inputs' cross-spectrum. Each is first brought to the size of one."""
    powers = np.einsum("...ii->...i", S[..., :-1, :-1]).real
    sizes = np.sqrt(np.maximum(powers, 1e-14 * powers.max(axis=-2, keepdims=True)).clip(1e-150))
    scale = sizes[..., None] * sizes[..., None, :]
    return np.linalg.inv(S[..., :-1, :-1] / scale + ridge * np.eye(sizes.shape[-1])) / scale


def _weights(S: ComplexArray, ridge: float) -> ComplexArray:
    return (S[..., -1:, :-1] @ _precision(S, ridge))[..., 0, :]


def _missed(weights: ComplexArray, S: ComplexArray) -> Array:
    row = np.concatenate([weights, -np.ones_like(weights[..., :1])], axis=-1)
    return np.einsum("...i,...ij,...j->...", row, S, row.conj()).real.clip(0)
