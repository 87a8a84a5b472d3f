"""The loads' samples within a stretch, under a prior that follows them in time and frequency.

A spectrum that holds throughout suits a steady random load. An earthquake, a sweep or a hit among
other loads is quiet in most tiles of time and frequency, and noise is kept out of those. The tiles'
shape is the one that describes the load most briefly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg import cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis, inner
from structkf.estimation.inference.spectral.tiles import Tiles
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.lasting import spectrum_of
from structkf.estimation.priors.steady import Prior

_NARROWEST = 16  # samples of a block
_LEAKAGE = 1e-3  # of a block's power: what reaches the frequencies that the sensors do not see
DEBUG = 0
_STEPS = 400  # of conjugate gradients


class Shape(NamedTuple):
    """The prior of one load: the ``variances`` of its ``tiles``, and its ``waves``. ``errors`` are
    the variances that are left, and ``noise`` the part of them that no model error causes."""

    tiles: Tiles
    variances: Array
    waves: Array
    errors: Array
    noise: Array


def adaptive_shape(h: SpectralHypothesis, number: int) -> Shape:
    """That of an unknown source, as the record shows it."""
    samples, shapes = h.lines.length, []
    spectrum, gains = h.spectra[number], (h.spectra * h.sights)[number]
    estimate, grain = (
        irfft(h.random[number], samples, norm="ortho"),
        np.mean(spectrum * (1 - gains)),
    )
    blocks = 1
    while blocks == 1 or samples // blocks >= _NARROWEST:
        tiles = Tiles(samples, blocks)
        (gain, noise, growth), y = _seen_in(tiles, h, number), tiles.analyse(estimate)
        leaks = _LEAKAGE * np.mean(y**2, axis=1, keepdims=True) * ((1 - gain) / gain) ** 2
        pairs = zip((y / gain) ** 2, noise + leaks, strict=True)
        found = [spectrum_of(*pair, growth, 0.5) for pair in pairs]
        # No block has more than the whole stretch.
        most = 2 * blocks * tiles.of_lines(spectrum + np.abs(h.random[number]) ** 2)
        variances = np.minimum([f.variances for f in found], most)
        # Detail that is finer than the estimate's error counts for no basis.
        spread = gain**2 * (variances * growth + noise) + grain
        length = np.sum((y**2 + grain) / spread + np.log(spread / grain)) / 2 - y.size / 2
        shape = _shape(tiles, variances, h.priors[number].waves, noise, growth)
        DEBUG and print(blocks, length, sum(f.price for f in found))
        shapes.append((length + sum(f.price for f in found), shape))
        blocks *= 3
    return min(shapes, key=lambda pair: pair[0])[1]


def steady_shape(h: SpectralHypothesis, number: int, prior: Prior) -> tuple[Shape, Prior]:
    """That of a process that the user named, with what they left open at its likeliest."""
    tiles, step = Tiles(h.lines.length, 1), h.lines.survey.step
    (gain, noise, growth), history = _seen_in(tiles, h, number), h.histories[number]
    squares, offers = (tiles.analyse(history)[0] / gain) ** 2, []
    for variant in prior.variants(history, step):
        variances, waves = variant.terms(tiles.samples, step)
        power = variances + (tiles.analyse(waves)[:, 0] ** 2).sum(axis=0)
        sizes = np.sqrt(np.var(history) / power.mean()) * np.geomspace(1e-2, 1e3, 80)
        sizes = sizes if prior.std is None else np.array([prior.std])
        total = np.outer(sizes**2, power * growth) + noise
        costs = (squares / total + np.log(total)).sum(axis=1)
        size = sizes[costs.argmin()]
        shape = _shape(tiles, size**2 * variances[None], size * waves, noise, growth)
        offers.append((costs.min(), shape, replace(variant, std=size)))
    return min(offers, key=lambda offer: offer[0])[1:]


def smoothed(h: SpectralHypothesis, shapes: Sequence[Shape]) -> tuple[Array, Array]:
    """The posterior mean of the loads' samples, and the variance that their waves add to them.

    The tiles are solved for by conjugate gradients, with the waves and the state eliminated.
    """
    samples, root = h.lines.length, np.sqrt(h.variance / _halves(h.lines.length))
    H, target = h.H[h.sought] / root, h.target / root
    waves = [H[j][:, None] * rfft(s.waves, norm="ortho") for j, s in enumerate(shapes)]
    A = np.concatenate([*waves, h.design[:, h.spans[-1]] / root[:, None]], axis=1)
    factor = factor_positive(inner(A, A) + np.eye(A.shape[1]))
    cross, score = np.einsum("jik,ick->cjk", H.conj(), A), inner(A, target[:, None])[:, 0]
    flat = np.ascontiguousarray(cross).reshape(len(cross), -1).view(float)
    gram, roots = np.einsum("jik,lik->jlk", H.conj(), H), [np.sqrt(s.variances) for s in shapes]
    bounds = np.cumsum([r.size for r in roots])[:-1]

    def histories(z: Array) -> Array:
        parts = zip(shapes, roots, np.split(z, bounds), strict=True)
        return np.array([s.tiles.synthesise(r * x.reshape(r.shape)) for s, r, x in parts])

    def transposed(lines: ComplexArray, amplitudes: Array) -> Array:
        lines = lines - (amplitudes @ flat).view(complex).reshape(lines.shape)
        series = irfft(lines / _halves(samples), samples, norm="ortho")
        parts = zip(shapes, roots, series, strict=True)
        return np.concatenate([(r * s.tiles.analyse(x)).ravel() for s, r, x in parts])

    def times(z: Array) -> Array:
        U = rfft(histories(z), norm="ortho")
        taken = cho_solve(factor, 2 * flat @ U.ravel().view(float), check_finite=False)
        return z + transposed(np.einsum("jlk,lk->jk", gram, U), taken)

    sights = [s.tiles.of_lines(gram[j, j].real) for j, s in enumerate(shapes)]
    scale = np.concatenate(
        [(1 + s.variances * x).ravel() for s, x in zip(shapes, sights, strict=True)]
    )
    right = transposed((H.conj() * target).sum(axis=1), cho_solve(factor, score))
    root_scale, size = np.sqrt(scale), (len(scale),) * 2
    scaled = LinearOperator(size, lambda x: times(x / root_scale) / root_scale, dtype=float)
    values = histories(cg(scaled, right / root_scale, rtol=1e-5, maxiter=_STEPS)[0] / root_scale)
    U = rfft(values, norm="ortho")
    amplitudes = cho_solve(factor, score - 2 * flat @ U.ravel().view(float))
    covariance, variances, first = cho_solve(factor, np.eye(len(score))), 0 * values, 0
    for j, shape in enumerate(shapes):
        own, first = slice(first, first + len(shape.waves)), first + len(shape.waves)
        values[j] += amplitudes[own] @ shape.waves
        variances[j] = (covariance[own, own] @ shape.waves * shape.waves).sum(axis=0)
    return values, variances


def _halves(samples: int) -> Array:
    """1 for each line, but a half for those that are real."""
    lines = np.arange(samples // 2 + 1)
    return np.where((lines == 0) | (2 * lines == samples), 0.5, 1.0)


def _seen_in(tiles: Tiles, h: SpectralHypothesis, number: int) -> tuple[Array, Array, Array]:
    """Wiener's gain at a block's frequencies, and the noise and growth of what it passes."""
    spectrum, (_, noise, growth) = h.spectra[number], h.sight(number)
    gains = spectrum * h.sights[number] + 1e-100
    gain, square = tiles.of_lines(gains), tiles.of_lines(gains**2 * growth)
    return gain, tiles.of_lines(gains**2 * noise) / gain**2, square / gain**2


def _shape(tiles: Tiles, variances: Array, waves: Array, noise: Array, growth: Array) -> Shape:
    errors = variances * (1 - variances / (variances * growth + noise))
    return Shape(tiles, variances, waves, errors, variances * noise / (variances + noise))
