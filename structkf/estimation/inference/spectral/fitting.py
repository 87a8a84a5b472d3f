"""Climbing the evidence of lasting loads: steps of the structure in turn with the variances."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtri

from structkf._values import Array
from structkf.estimation.inference.laplace import DAMPINGS, SETTLED
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.priors.discrepancy import Discrepancy
from structkf.estimation.priors.lasting import spectrum_of
from structkf.estimation.priors.sensors import INTERFERENCE

_MOST_INTERFERENCE = 10.0  # times its prior's size: more would pass for a load
_TOLERANCE = 0.5  # of the evidence: a round that changes it by less is the last


def fitted(hypothesis: SpectralHypothesis, rounds: int) -> SpectralFit:
    """After so many ``rounds`` at most."""
    fit, level = SpectralFit.of(learned(hypothesis)), 0
    for _ in range(rounds):
        h = fit.hypothesis
        for level in range(max(level - 1, 0), len(DAMPINGS)):  # noqa: B020
            if fit.promise < SETTLED:
                break
            if (trial := _if_better(fit, fit.step(DAMPINGS[level]))) is not None:
                h = trial
                break
        if not (h.belief.carried or h.fixed or h.frozen):
            # A load that is free on every line could follow any structure, so it takes a sensor to
            # spare to call for a wider doubt.
            belief = fit.belief_learned(widen=h.is_determined)
            h = h.changed(belief=belief)
        last, fit = fit, SpectralFit.of(learned(h))
        if abs(fit.evidence - last.evidence) < _TOLERANCE and fit.promise < _TOLERANCE:
            break
    return fit


def learned(h: SpectralHypothesis) -> SpectralHypothesis:
    """With the loads' spectra and tones, the state's size and the discrepancy re-estimated."""
    fresh = not all(spectrum.any() for spectrum in h.spectra)
    taken = 1 - (np.tril(dtrtri(h.factor[0], lower=1)[0]) ** 2).sum(axis=0)
    sources, powers = list(h.sources), np.abs(h.steady) ** 2
    for number, (prior, span) in enumerate(zip(h.priors, h.spans, strict=False)):
        own, (lines, noise, growth) = h.sought.start + number, h.sight(number)
        spectrum = spectrum_of(np.abs(lines) ** 2, noise, growth)
        gains = spectrum.variances / (spectrum.variances * growth + noise)
        prior = replace(prior.retuned(h.amplitudes[span], taken[span]), spectrum=spectrum)
        if not fresh:
            prior = prior.with_tones(gains * lines, gains**2 * noise)
        sources[own] = replace(sources[own], prior=prior)
        powers[own] += spectrum.variances
    power = np.einsum("jik,jk->ik", h.envelopes, powers)
    state = h.spans[-1]
    power += np.abs(h.amplitudes[state] @ h.design[:, state]) ** 2 * (not fresh)
    if fresh:
        return learned_once(h.changed(sources=tuple(sources), power=power))
    squares, taken = (x[state].reshape(2, -1).sum(axis=0) for x in (h.amplitudes**2, taken))
    return h.changed(
        sources=tuple(sources),
        power=power,
        motion=np.clip(h.motion * (squares + 0.02) / (taken + 0.02), 1e-12, 1e2),
        discrepancy=_discrepancy(h),
        lines=h.lines.refilled(h.left),
    )


def learned_once(h: SpectralHypothesis) -> SpectralHypothesis:
    return learned(h) if all(spectrum.any() for spectrum in h.spectra) else h


def _discrepancy(h: SpectralHypothesis) -> Discrepancy:
    lines, found = h.lines, h.discrepancy
    kinds = found.interference[:, None] * lines.interference
    picked_up = np.outer(lines.sizes**2, kinds.sum(axis=0))
    own = np.maximum(h.variance - picked_up, 0) * lines.read
    # A filled gap leaves nothing, and a line counts as two readings.
    freedom = 2 * h.freedom * (1 - lines.missing.mean(axis=1, keepdims=True)) / h.variance
    squares = 2 * np.abs(h.pulls) ** 2 * lines.read
    cells = map(lines.banded, (h.power, squares * own**2, freedom * own))
    new = found.learned(next(cells), np.zeros(1), *cells)
    seen, expected = (kinds @ (lines.sizes**2 @ x) for x in (squares, freedom))
    variances = (seen * found.interference + INTERFERENCE**2) / (expected + 1)
    return replace(
        new, interference=np.minimum(variances, (_MOST_INTERFERENCE * INTERFERENCE) ** 2)
    )


def _if_better(fit: SpectralFit, step: Array) -> SpectralHypothesis | None:
    try:
        trial = fit.moved(step)
        return trial if trial.cost < fit.hypothesis.cost else None
    except np.linalg.LinAlgError:  # the step left the physical structures
        return None
