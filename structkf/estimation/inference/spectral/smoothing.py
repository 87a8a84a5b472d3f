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
_GRAIN = 0.03  # of the estimate's error variance: detail below it is not followed
_BEYOND = 32  # samples
_STEPS = 400  # of conjugate gradients


class Shape(NamedTuple):
    """The prior of one load: the ``variances`` of its ``tiles``, and its ``waves`` with the lines
    of their ``responses``. ``errors`` are the variances that are left, and ``noise`` the part of
    them that no model error causes."""

    tiles: Tiles
    variances: Array
    waves: Array
    responses: ComplexArray
    errors: Array
    noise: Array


def adaptive_shape(h: SpectralHypothesis, number: int) -> Shape:
    """That of an unknown source, as the record shows it."""
    samples, spectrum, offers = h.lines.length, h.spectra[number], []
    gains, estimate = spectrum * h.sights[number], irfft(h.random[number], samples, norm="ortho")
    # Detail that is finer than the estimate's error counts for no basis.
    grain = np.mean(spectrum * (1 - gains)) + np.finfo(float).tiny
    counts = 3 ** np.arange(max(np.log(samples / _NARROWEST) / np.log(3), 1), dtype=int)
    for tiles in [Tiles(samples, 1, periodic=True), *(Tiles(samples, int(n)) for n in counts)]:
        (gain, noise, _), y = _seen_in(tiles, h, number), tiles.analyse(estimate)
        passed = gain**2 * noise + _GRAIN * grain
        found = [spectrum_of(row**2, passed, np.ones(len(row)), 0.5) for row in y]
        variances = np.array([f.variances for f in found])
        spread = variances + passed + grain
        length = np.sum((y**2 + grain) / spread + np.log(spread / grain) - 1) / 2
        offers.append((length + sum(f.price for f in found), tiles, variances))
    _, tiles, variances = min(offers, key=lambda offer: offer[0])
    if tiles.periodic and not h.lines.ramps.any():  # nothing ties the load's end to its start
        tiles = replace(tiles, beyond=_BEYOND)
        variances = tiles.of_lines(np.append(variances[0, :1], variances[0, 1::2]))[None]
    # What the sensors do not see is taken to come and go with what they do.
    (gain, noise, growth), loudness = _seen_in(tiles, h, number), variances.sum(axis=1)
    unseen = tiles.of_lines(spectrum * np.maximum(1 - gains**2 * h.sight(number).growth, 0))
    variances += np.outer(loudness / loudness.mean() if loudness.any() else loudness + 1, unseen)
    return _shape(
        tiles, variances, h.priors[number].waves, h.design[:, h.spans[number]], noise, growth
    )


def steady_shape(h: SpectralHypothesis, number: int, prior: Prior) -> tuple[Shape, Prior]:
    """That of a process that the user named, with what they left open at its likeliest."""
    tiles, step = Tiles(h.lines.length, 1), h.lines.survey.step
    (_, noise, growth), history = _seen_in(tiles, h, number), h.histories[number] - h.ramps[number]
    squares, offers = tiles.analyse(history)[0] ** 2, []
    for variant in prior.variants(history, step):
        variances, waves = variant.terms(tiles.samples, step)
        power = variances + (tiles.analyse(waves)[:, 0] ** 2).sum(axis=0)
        sizes = np.sqrt(np.var(history) / power.mean()) * np.geomspace(1e-2, 1e3, 80)
        sizes = sizes if prior.std is None else np.array([prior.std])
        total = np.outer(sizes**2, power * growth) + noise
        costs = (squares / total + np.log(total)).sum(axis=1)
        size = sizes[costs.argmin()]
        responses = size * h.H[h.sought][number][:, None] * rfft(waves, norm="ortho")
        shape = _shape(tiles, size**2 * variances[None], size * waves, responses, noise, growth)
        offers.append((costs.min(), shape, replace(variant, std=size)))
    return min(offers, key=lambda offer: offer[0])[1:]


def smoothed(h: SpectralHypothesis, shapes: Sequence[Shape]) -> tuple[Array, Array]:
    """The posterior mean of the loads' samples, and the variance that their waves add to them.

    The tiles are solved for by conjugate gradients, with the waves and the state eliminated.
    """
    samples, root = h.lines.length, np.sqrt(h.variance / _halves(h.lines.length))
    H, target = h.H[h.sought] / root, h.target / root
    A = np.concatenate([*(s.responses for s in shapes), h.design[:, h.spans[-2].start :]], axis=1)
    A /= root[:, None]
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
    return values + h.ramps, variances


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


def _shape(
    tiles: Tiles,
    variances: Array,
    waves: Array,
    responses: ComplexArray,
    noise: Array,
    growth: Array,
) -> Shape:
    errors = variances * (1 - variances / (variances * growth + noise))
    return Shape(
        tiles, variances, waves, responses, errors, variances * noise / (variances + noise)
    )
