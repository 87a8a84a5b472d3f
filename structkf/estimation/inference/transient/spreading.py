"""Whether a hit is a point, a patch or a field.

On a plate a round patch moves distant sensors as a point does whose pulse has long tails on both
sides. So it is the prior of the hit that tells them apart, with the sensors that are near.
"""

from dataclasses import replace

import numpy as np

from structkf.estimation.inference.footprints import (
    about_all,
    as_boxes,
    as_field,
    as_patch,
    with_place,
)
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.selection import NEGLIGIBLE, Candidate, log_odds
from structkf.estimation.inference.transient.fitting import extended, fitted, in_system, on_window
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.footprints import WIDTH_SPREAD
from structkf.estimation.priors.hits import is_tailed

_TOGETHER = 3  # samples between the peaks of one load's parts
_BOXES = 4  # uniform footprints that are fitted, of those that were scanned
_GROWN = 0.3  # of the logarithm of a trial's width, which for a point only shrinks
_PASSED = 0.8 * np.pi  # rad a sample: the top of the band that an anti-alias filter passes
_DRIVEN = 0.1  # of a pulse's impulse: a drive of the last modes that errs as much as the noise


def spread(fit: Laplace, number: int, first: Window, candidate: Candidate) -> Laplace:
    """With the source of this ``number`` as a patch or a field, if that raises the odds."""
    h = fit.hypothesis
    if (patch := as_patch(h, number)) is None:
        return fit

    trial, needed = fitted(with_place(h, number, patch), 3), -Spread.odds * _temper(h, number)
    tried = trial.hypothesis.sources[number].place
    assert patch.form is not None and tried.form is not None
    grown = tried.form.values[0] - patch.form.values[0] > _GROWN / WIDTH_SPREAD
    tailed = is_tailed(h.histories[h.unknown.index(h.sources[number])])
    if trial.odds - fit.odds < needed / 2 and not (
        grown or tailed
    ):  # as for most hits, which are points
        return fit
    best = max(trial, _afresh(with_place(h, number, tried), first, candidate), key=log_odds)
    return fit if best.odds - fit.odds < needed else _shaped(best, number, first, candidate)


def merged(fit: Laplace, first: Window, candidate: Candidate) -> Laplace:
    """With hits that peak together and push alike as one spread load, if that raises the odds."""
    h, number = fit.hypothesis, len(fit.hypothesis.system.known)
    pairs = zip(h.unknown, h.histories, strict=True)
    peaks = [source.prior.first + np.abs(x).argmax() for source, x in pairs]  # type: ignore[union-attr]
    impulses = np.array([x.sum() for x in h.histories])
    if (
        np.ptp(peaks) > _TOGETHER
        or np.ptp(np.sign(impulses))
        or not (patch := about_all(h, impulses))
    ):
        return fit
    source = h.unknown[int(np.abs(impulses).argmax())]
    one = replace(h, sources=(*h.sources[:number], replace(source, place=patch)))
    return max(fit, _shaped(_afresh(one, first, candidate), number, first, candidate), key=log_odds)


def _shaped(patch: Laplace, number: int, first: Window, candidate: Candidate) -> Laplace:
    """As a field, if that is plainly the likelier."""
    field = as_field(patch.hypothesis, number)
    shaped = fitted(field, 8) if patch.is_complete else _afresh(field, first, candidate)
    if shaped.hypothesis.inner_misfit > NEGLIGIBLE / 3:
        start = on_window(patch.hypothesis, first)
        boxes = sorted(as_boxes(start, number), key=lambda h: h.cost)[:_BOXES]
        box = max((fitted(replace(h, fixed=True), 3) for h in boxes), key=log_odds).hypothesis
        shaped = max(shaped, _afresh(on_window(box, field.window), first, candidate), key=log_odds)
    return shaped if log_odds(shaped) > log_odds(patch) - Spread.odds * patch.doubt else patch


def _afresh(h: Hypothesis, first: Window, candidate: Candidate) -> Laplace:
    """The structure may have bent to mimic a footprint, so it starts again from the ``candidate``'s
    prior, on the ``first`` window."""
    return extended(fitted(in_system(on_window(h, first), candidate), 8), h.window, 6)


def _temper(h: Hypothesis, number: int) -> float:
    """By how much the evidence for a footprint is divided, since model error can pass for one.

    A footprint weakens the last modes against the rest, and so does the want of the modes beyond
    them, as far as the pulse drives those.
    """
    pulse, step = h.histories[h.unknown.index(h.sources[number])], h.window.survey.step
    last = min(np.abs(h.instance.modes.poles).max() * step, _PASSED)
    drive = abs(np.exp(1j * last * np.arange(len(pulse))) @ pulse) / np.abs(pulse).sum()
    return float(min(1 + (h.inner_misfit / NEGLIGIBLE) ** 2, TEMPERATURE) + (drive / _DRIVEN) ** 2)
