"""Climbing the evidence of lasting loads: steps of the structure in turn with the variances."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.laplace import DAMPINGS, SETTLED
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.priors.discrepancy import UNFITTED, Discrepancy
from structkf.estimation.priors.lasting import Lasting, Spectrum, spectrum_of
from structkf.estimation.priors.sensors import INTERFERENCE

FAINT_INTERFERENCE = INTERFERENCE**2 * np.where(np.arange(len(INTERFERENCE)) < 3, 1.0, 1e-3)
"""Its variances where no sensor is to spare. Hum is mostly absent, and would take a load's
lines."""

_WORTH = 0.02  # readings that the prior of the interference counts for
_MOST_INTERFERENCE = 10.0  # times its prior's size: more would pass for a load
MOTION = 0.01  # of the readings' power: the first guess at each mode's free vibration
_MOST_MOTION = 10.0  # times the readings' power, in one mode's free vibration
_CLEAR = 0.1  # a misfit above which a misplaced resonance could pass for a tone
_WAVES_SETTLE = 3  # rounds in which tones and hits take over from the spectrum
_FAINT = 4.0  # a growth at which a line holds mostly model error, and so no tone
_ENDS = 0.01  # of the response: the least error, as lines do not hold a stretch's ends exactly
_FREE = 3.0  # times the power that a load would need
_TOLERANCE, _STEADY = 1.0, 0.03  # a promise, and a share of the misfit: less makes a round the last


def fitted(hypothesis: SpectralHypothesis, rounds: int) -> SpectralFit:
    """After so many ``rounds`` at most."""
    fit, level = SpectralFit.of(learned(hypothesis)), 0
    for number in range(rounds):
        h = fit.hypothesis
        for level in range(max(level - 1, 0), len(DAMPINGS)):  # noqa: B020
            if fit.promise < SETTLED:
                break
            if (trial := _if_better(fit, fit.step(DAMPINGS[level]))) is not None:
                h = trial
                break
        stuck = h is fit.hypothesis
        if not (h.belief.carried or h.fixed or h.frozen):
            # A load that is free on every line could follow any structure, so it calls for no
            # wider doubt.
            h = h.changed(belief=fit.belief_learned(widen=not h.unknown))
        before, fit = fit.hypothesis.misfit, SpectralFit.of(learned(h))
        h = fit.hypothesis
        steady = abs(h.misfit - before) < _STEADY * (before + _STEADY)
        plain = number > _WAVES_SETTLE or not any(len(prior.waves) for prior in h.priors)
        if steady and plain and (fit.promise < _TOLERANCE or stuck):
            break
    return fit


def learned(h: SpectralHypothesis) -> SpectralHypothesis:
    """With the loads' spectra and tones, the state's size and the discrepancy re-estimated."""
    h = _begun(h)
    state, taken = h.spans[-1], 1 - (h.spread**2).sum(axis=0)
    squares, seen = (x[state].reshape(2, -1).sum(axis=0) for x in (h.amplitudes**2, taken))
    # A wider error leaves more misfit, which must not widen it without end.
    most = 1.0 if h.rough else max(h.least_error, np.sqrt(UNFITTED))
    changes = {
        "motion": np.clip(h.motion * (squares + 0.02) / (seen + 0.02), 1e-12, _MOST_MOTION),
        "discrepancy": _discrepancy(h),
        "least_error": np.clip(h.misfit, _ENDS, most) * h.is_determined,
        "lines": h.lines.refilled(h.left),
    }
    if h.rough:
        return freed(h).changed(**changes)
    sources, powers = list(h.sources), np.abs(h.steady) ** 2
    for number, (prior, span) in enumerate(zip(h.priors, h.spans, strict=False)):
        own = h.sought.start + number
        if prior.pure:
            prior = prior.retuned(h.amplitudes[span], taken[span])
            sources[own] = replace(sources[own], prior=prior)
            continue
        lines, noise, growth = h.sight(number)
        modest = _seen_power(h, number, lines, noise)
        spectrum = spectrum_of(np.abs(lines) ** 2, noise, growth, modest=modest)
        gains = spectrum.variances / (spectrum.variances * growth + noise)
        prior, total = replace(prior, spectrum=spectrum), spectrum.variances * growth + noise
        prior = prior.with_hits(h.amplitudes[span], lines, total)
        prior = prior.retuned(h.amplitudes[span], taken[span])
        if h.final or h.misfit < _CLEAR:
            prior = prior.with_tones(
                gains * lines, np.where(growth < _FAINT, gains**2 * noise, np.inf)
            )
        if len(prior.tones) > len(h.priors[number].tones):  # the state stood in for their skirts
            changes["motion"] = np.minimum(changes["motion"], MOTION)
        sources[own] = replace(sources[own], prior=prior)
        powers[own] += spectrum.variances
    power = np.einsum("jik,jk->ik", h.envelopes, powers)
    power += np.abs(h.amplitudes[state] @ h.design[:, state]) ** 2
    if h.has_rung:  # tones fit exactly, however loud a line is
        power = h.lines.even_power
        changes["least_error"] = min(h.misfit, most)
    return h.changed(sources=tuple(sources), power=power, **changes)


def refined(h: SpectralHypothesis) -> SpectralHypothesis:
    """No longer rough: its model error goes with the loads as they were found."""
    if not h.rough:
        return h
    h = _begun(h)
    powers = uniform_filter1d(np.abs(np.vstack([h.lines.inputs, h.loads])) ** 2, 3).clip(0)
    found, power = h.discrepancy, np.einsum("jik,jk->ik", h.envelopes, powers)
    # A share of the readings' own power has stood in for their noise too.
    level = np.minimum(found.level, h.misfit**2 + found.usual if h.misfit < _CLEAR else np.inf)
    return h.changed(rough=False, power=power, discrepancy=replace(found, level=level))


def freed(h: SpectralHypothesis) -> SpectralHypothesis:
    """With each load as large, on every line, as it would be if it caused all the readings."""
    sources, power = list(h.sources), (h.lines.power / h.variance).sum(axis=0)
    for own in range(h.sought.start, len(sources)):
        sight = (np.abs(h.H[own]) ** 2 / h.variance).sum(axis=0)
        sizes = _FREE * power / (sight + 1e-24 * sight.max() + np.finfo(float).tiny)
        free = Spectrum(sizes + 1e-9 * np.median(sizes), sizes >= 0, 0.0)
        sources[own] = replace(sources[own], prior=Lasting(h.lines.length, free))
    return h.changed(sources=tuple(sources))


def _begun(h: SpectralHypothesis) -> SpectralHypothesis:
    blank = any(not (p.spectrum.variances.any() or p.tones or p.hits) for p in h.priors)
    return freed(h) if blank else h


def _seen_power(h: SpectralHypothesis, number: int, lines: ComplexArray, noise: Array) -> float:
    """The power of the load that would cause the response if every line were seen as most are."""
    sights = np.abs(h.H[h.sought][number]) ** 2
    seen = (sights / (np.median(sights, axis=1, keepdims=True) + np.finfo(float).tiny)).max(axis=0)
    return float(np.maximum(np.abs(lines) ** 2 - noise, 0) @ np.minimum(seen, 1))


def _discrepancy(h: SpectralHypothesis) -> Discrepancy:
    lines, found = h.lines, h.discrepancy
    kinds = found.interference[:, None] * lines.interference
    own = lines.unbanded(found.variance(lines.banded(h.power), np.zeros(1))) * lines.read
    # A filled gap leaves nothing, and a line counts as two readings.
    freedom = 2 * h.freedom * (1 - lines.missing.mean(axis=1, keepdims=True)) / h.variance
    squares, freedom = 2 * np.abs(h.pulls) ** 2 * lines.read * h.weights, freedom * h.weights
    cells = map(lines.banded, (h.power, squares * own**2, freedom * own))
    new = found.learned(next(cells), np.zeros(1), *cells)
    if not h.is_determined:  # then nothing tells model error from a load
        new = replace(new, level=0 * new.level + new.usual, share=found.share)
        return replace(new, interference=FAINT_INTERFERENCE)
    seen, expected = (kinds @ (lines.sizes**2 @ x) for x in (squares, freedom))
    variances = (seen * found.interference + _WORTH * INTERFERENCE**2) / (expected + _WORTH)
    if lines.survey.zeroed.any():  # a drift would pass for a slow load
        variances[1] = min(variances[1], INTERFERENCE[1] ** 2)
    return replace(
        new, interference=np.minimum(variances, (_MOST_INTERFERENCE * INTERFERENCE) ** 2)
    )


def _if_better(fit: SpectralFit, step: Array) -> SpectralHypothesis | None:
    try:
        trial, weights = fit.moved(step), fit.hypothesis.weights
        return trial if trial.cost(weights) < fit.hypothesis.cost(weights) else None
    except np.linalg.LinAlgError:  # the step left the physical structures
        return None
