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
from structkf.estimation.inference.selection import NEGLIGIBLE, Candidate, explains_much, log_odds
from structkf.estimation.inference.transient.fitting import extended, fitted, in_system, on_window
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.footprints import WIDTH_SPREAD
from structkf.estimation.priors.hits import is_tailed
from structkf.estimation.priors.sensors import PASSBAND

_TOGETHER = 3  # samples between the peaks of one load's parts
_BOXES = 4  # uniform footprints that are fitted, of those that were scanned
_SCALED = 2.5  # standard deviations of a parameter, which may have moved to mimic a footprint
_POOR = 2 * NEGLIGIBLE  # a point's misfit that leaves room for a field to do plainly better
_GROWN = 0.3  # of the logarithm of a trial's width, which for a point only shrinks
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
    scaled = (
        np.abs(h.instance.u - h.belief.mean)[: len(h.system.dynamics.parameters)].max(initial=0)
        > _SCALED
    )
    if trial.odds - fit.odds < needed / 2 and fit.is_complete and not (grown or tailed or scaled):
        return fit  # as for most hits, which are points
    best = max(trial, _afresh(with_place(h, number, tried), first, candidate), key=log_odds)
    if best.odds - fit.odds > needed:
        return _shaped(best, number, first, candidate)
    if h.inner_misfit < _POOR or len(h.unknown) > 1:
        return fit
    # A sharp edge is no likelier as a patch. A field that leaves much needs more evidence.
    field = _from_boxes(best.hypothesis, number, first, candidate)
    needed *= 1.0 if field.is_complete else TEMPERATURE
    return field if field.odds - fit.odds > needed and explains_much(field, fit) else fit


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
        shaped = max(shaped, _from_boxes(patch.hypothesis, number, first, candidate), key=log_odds)
    return shaped if log_odds(shaped) > log_odds(patch) - Spread.odds * patch.doubt else patch


def _from_boxes(h: Hypothesis, number: int, first: Window, candidate: Candidate) -> Laplace:
    """The field that the best of some uniform footprints leads to."""
    boxes = sorted(as_boxes(on_window(h, first), number), key=lambda box: box.cost)[:_BOXES]
    best = max((fitted(replace(box, fixed=True), 3) for box in boxes), key=log_odds)
    return _afresh(on_window(best.hypothesis, h.window), first, candidate)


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
    last = min(np.abs(h.instance.modes.poles).max() * step, 2 * np.pi * PASSBAND)
    drive = abs(np.exp(1j * last * np.arange(len(pulse))) @ pulse) / np.abs(pulse).sum()
    return float(min(1 + (h.inner_misfit / NEGLIGIBLE) ** 2, TEMPERATURE) + (drive / _DRIVEN) ** 2)
