"""Lasting loads' histories over the whole record, stretch by stretch on the learned structure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import irfft
from scipy.linalg import cho_solve
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.budget import budget_of
from structkf.estimation.inference.findings import (
    Findings,
    Stage,
    Track,
    mean_misfit,
    strongest_first,
)
from structkf.estimation.inference.selection import Candidate
from structkf.estimation.inference.spectral.fitting import fitted, refined
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis, inner
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.smoothing import adaptive_shape, smoothed, steady_shape
from structkf.estimation.inference.spectral.updating import blank
from structkf.estimation.inference.survey import AUDIBLE
from structkf.estimation.priors.discrepancy import MISFIT_SHARE, TILE
from structkf.estimation.priors.lasting import Lasting
from structkf.estimation.priors.steady import Prior

_OVERLAP = 1 / 8  # of a stretch. Near its ends a load and the state stand in for each other.
_ANOTHER_FIT = 0.2  # of a tone: how far its size differs between structures that fit it alike
_ANOTHER_RINGING = 0.07  # and between those that also ring alike as it begins
_DRAWS = 16
_FAINT = 0.1  # of the usual sight of a line


def findings_of(fits: Sequence[SpectralFit], steady: Prior | None, stage: Stage) -> Findings:
    """From the best fit of the loudest stretch and its rivals."""
    best, h = fits[0], fits[0].hypothesis
    samples, parts = len(h.lines.survey.readings), list[SpectralFit]()
    tracks = [Track.of(fits, number, samples) for number in range(len(h.unknown))]
    predicted = np.zeros_like(h.lines.survey.readings)
    stretches = list(_stretches(samples, h.lines.length)) if h.sources else []
    for number, (start, stop, weights) in enumerate(stretches):
        stage("Estimating the loads' histories", number, len(stretches))
        parts.append(part := _on(h, start, stop))
        left = part.hypothesis.sensor_fits()[1]
        predicted[start:stop] += (weights * (part.hypothesis.lines.with_ramps - left)).T
        for track, (values, variance) in zip(
            tracks, _estimates(best, part, tracks, steady), strict=True
        ):
            track.values[start:stop] += weights * values
            track.variance[start:stop] += weights * variance
    for track in tracks if h.lines.survey.every > 1 else ():
        track.variance += _beyond_the_end(track.values)
    moving = not tracks and h.loudness > AUDIBLE
    return Findings(
        tracks=strongest_first(tracks),
        loudest=best,
        best=best if h.sources else None,
        evidence=sum(-part.hypothesis.costs.sum() for part in parts),
        misfit=mean_misfit(parts or [best]),
        unexplained=h.misfit * moving,
        is_moving=moving,
        fitted=predicted if parts else None,
    )


def _on(h: SpectralHypothesis, start: int, stop: int) -> SpectralFit:
    """The same system and places on another stretch."""
    if (start, stop) != (h.lines.start, h.lines.start + h.lines.length):
        new = blank(Candidate(h.system, h.belief), h.lines.survey, (start, stop))
        sources = [replace(s, prior=s.prior and Lasting.unseen(stop - start)) for s in h.sources]
        h = replace(new.on(h.instance), sources=tuple(sources), discrepancy=h.discrepancy)
        h = refined(replace(h, frozen=True, final=True))
    else:
        h = replace(h, frozen=True, final=True)
    return SpectralFit.of(replace(fitted(h, 6).hypothesis, frozen=False))


def _estimates(
    best: SpectralFit, fit: SpectralFit, tracks: Sequence[Track], steady: Prior | None
) -> Iterator[tuple[Array, Array]]:
    """Each load's samples within a fit's stretch and their variance, which is the posterior's plus
    a share of the misfit. The tracks are told what else is found there."""
    if not tracks:
        return
    h, shapes = fit.hypothesis, []
    for number, track in enumerate(tracks):
        shape, taken = (
            steady_shape(h, number, steady) if steady else (adaptive_shape(h, number), None)
        )
        track.lasting = track.lasting or _described(h, number, taken)
        shapes.append(shape)
    (numbers, series), every = fit.all_terms, h.lines.length
    normals = np.random.default_rng(0).standard_normal((best.count, _DRAWS))
    moves = (best.spread @ normals).T @ fit.coefficients[..., numbers] @ series
    gaps = gaussian_filter1d(1.0 * h.lines.missing.all(axis=0), 1.0)
    shifts = cho_solve(h.factor, inner(h.whitened, h.whiten(moves) * np.sqrt(h.weights)))
    moves -= shifts.T @ h.design
    for number, (values, variance) in enumerate(zip(*smoothed(h, shapes), strict=True)):
        track, shape, wiener = tracks[number], shapes[number], h.filters[number] * h.spectra[number]
        drawn = irfft(np.einsum("ik,ijk->jk", wiener.conj(), moves), every, norm="ortho")
        drawn += shifts[h.spans[number]].T @ h.priors[number].waves
        drawn += np.outer(
            np.mean(drawn * values, axis=1) / (np.mean(values**2) or 1.0), h.ramps[number]
        )
        local, noise = (
            gaussian_filter1d(values**2, TILE / 2),
            variance + shape.tiles.in_time(shape.noise),
        )
        variance = variance + shape.tiles.in_time(shape.errors) + np.mean(drawn**2, axis=0)
        variance += ((MISFIT_SHARE * h.misfit) ** 2 + h.discrepancy.usual) * local + gaps * np.mean(
            values**2
        )
        variance += _at_the_ends(h, wiener)
        few, rung = _has_few_lines(h, number), best.hypothesis.has_rung
        track.is_unverified |= few and not rung
        variance += few * (_ANOTHER_RINGING if rung else _ANOTHER_FIT) ** 2 * local
        peak = int(np.abs(values).argmax())
        if track.is_outdone_by(values[peak]):
            row = fit.along(fit.all_terms, _reader(h, number, peak))
            track.budget = budget_of(best, row, variance[peak], noise[peak])
            track.may_stay = _is_slow(h, number)
        yield values, variance + track.may_stay * values[peak] ** 2


def _at_the_ends(h: SpectralHypothesis, wiener: ComplexArray) -> Array:
    """The variance that a load has from the doubt about the state, which can stand in for it."""
    own = slice(h.spans[-2].start, None)
    mimicked = np.einsum("ik,ijk->jk", wiener.conj(), h.design[:, own])
    return (irfft(h.spread[own, own] @ mimicked, h.lines.length, norm="ortho") ** 2).sum(axis=0)


def _beyond_the_end(values: Array) -> Array:
    """Back at the record's rate, a load's last samples lean on later ones that were never read.
    Those are in doubt by what it changes in a step, and their weight falls with distance."""
    return np.mean(np.diff(values[-TILE:]) ** 2) / np.arange(len(values), 0.0, -1) ** 4


def _reader(h: SpectralHypothesis, number: int, sample: int) -> ComplexArray:
    """``X`` for which ``2 Re(X' readings)`` is a load's estimate at one sample."""
    turns = np.exp(-h.lines.s * sample * h.lines.survey.step) / np.sqrt(h.lines.length)
    X = h.filters[number] * h.spectra[number] * turns
    row = -inner(h.design, X[:, None])[:, 0]
    row[h.spans[number]] += h.priors[number].waves[:, sample]
    return X + h.weights * h.weighed(cho_solve(h.factor, row) @ h.design)


def _has_few_lines(h: SpectralHypothesis, number: int) -> bool:
    """Whether tones alone had to teach a structure that is not as drawn. Many structures then fit
    them alike, and Laplace's approximation knows of one."""
    tones, rest = (np.sum(np.abs(x[number]) ** 2) for x in (h.steady[h.sought], h.random))
    return bool(h.system.dynamics.built and h.priors[number].tones and tones > rest)


def _is_slow(h: SpectralHypothesis, number: int) -> bool:
    """Whether most of a load lies below the band that sensors with no gauge among them follow."""
    sight = (np.abs(h.H[h.sought][number]) ** 2 / h.lines.survey.floor[:, None]).sum(axis=0)
    squares, first = np.abs(h.random[number]) ** 2, np.argmax(sight >= _FAINT * np.median(sight))
    slow = squares[: min(first, 4)].sum() > np.sum(np.abs(h.loads[number]) ** 2) / 2
    return bool(slow and not h.lines.survey.zeroed.any())


def _described(h: SpectralHypothesis, number: int, taken: Prior | None) -> str:
    if taken is not None:
        return f"taken to be {taken}"
    strongest = sorted(h.priors[number].tones, key=lambda tone: -tone.variances[0])[:6]
    lines = ", ".join(
        f"{t.frequency / h.lines.survey.step:.4g}"
        for t in sorted(strongest, key=lambda t: t.frequency)
    )
    tones = f", with tones near {lines} Hz" if lines else ""
    return f"a lasting load, whose spectrum was learned from the record{tones}"


def _stretches(samples: int, length: int) -> Iterator[tuple[int, int, Array]]:
    """Overlapping stretches with weights that sum to 1."""
    overlap = int(_OVERLAP * length)
    count = 1 + -(-(samples - length) // (length - overlap))
    starts = np.rint(np.linspace(0, samples - length, count)).astype(int)
    joints = [-np.inf, *((starts[1:] + starts[:-1] + length) / 2), np.inf]
    for k, first in enumerate(starts.tolist()):
        time = np.arange(first, first + length)
        rise, fall = (
            np.clip(0.5 + (time - joint) / (overlap / 3), 0, 1) for joint in joints[k : k + 2]
        )
        yield first, first + length, rise - fall
