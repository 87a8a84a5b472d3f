"""Whether a hit is a point, a patch or a field.

On a plate a round patch moves distant sensors as a point does whose pulse has long tails on both
sides. So it is the prior of the hit that tells them apart, with the sensors that are near.
"""

from dataclasses import replace

import numpy as np

from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.selection import NEGLIGIBLE, Candidate, explains_much, log_odds
from structkf.estimation.inference.transient.fitting import extended, fitted, in_system, on_window
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.footprints import WIDTH_SPREAD

_GROWN = 0.3  # of the logarithm of a trial's width, which for a point only shrinks
_PASSED = 0.8 * np.pi  # rad a sample: the top of the band that an anti-alias filter passes
_DRIVEN = 0.1  # of a pulse's impulse: a drive of the last modes that errs as much as the noise


def spread(fit: Laplace, number: int, first: Window, candidate: Candidate) -> Laplace:
    """With the source of this ``number`` as a patch or a field, if that raises the odds.

    The structure may have bent to mimic the footprint, so it starts again from the ``candidate``'s
    prior, on the ``first`` window.
    """
    h = fit.hypothesis
    places, place = h.system.places, h.sources[number].place
    if not places.continuous or places.surface is None or place.form is not None:
        return fit
    if (patch := Spread.about(place, places.surface, places.spacing)) is None:
        return fit

    def afresh(place: Place) -> Laplace:
        start = in_system(on_window(_with_place(h, number, place), first), candidate)
        return extended(fitted(start, 8), h.window, 6)

    trial, needed = fitted(_with_place(h, number, patch), 3), -Spread.odds * _temper(h, number)
    tried = trial.hypothesis.sources[number].place
    assert patch.form is not None and tried.form is not None
    grown = tried.form.values[0] - patch.form.values[0] > _GROWN / WIDTH_SPREAD
    if trial.odds - fit.odds < needed / 2 and not grown:  # as for most hits, which are points
        return fit
    best = max(trial, afresh(tried), key=log_odds)
    if best.odds - fit.odds < needed:
        return fit
    field = _as_field(best.hypothesis, number)
    shaped = fitted(field, 8) if best.is_complete else afresh(field.sources[number].place)
    return shaped if explains_much(shaped, best) else best


def _temper(h: Hypothesis, number: int) -> float:
    """By how much the evidence for a footprint is divided, since model error can pass for one.

    A footprint weakens the last modes against the rest, and so does the want of the modes beyond
    them, as far as the pulse drives those.
    """
    pulse, step = h.histories[h.unknown.index(h.sources[number])], h.window.survey.step
    last = min(np.abs(h.instance.modes.poles).max() * step, _PASSED)
    drive = abs(np.exp(1j * last * np.arange(len(pulse))) @ pulse) / np.abs(pulse).sum()
    return float(min(1 + (h.inner_misfit / NEGLIGIBLE) ** 2, TEMPERATURE) + (drive / _DRIVEN) ** 2)


def with_doubt_of_shape(fit: Laplace) -> Laplace:
    """A patch may be the likeliest field, but its bands must allow for the others."""
    h = fit.hypothesis
    for number in range(len(h.sources)):
        h = _as_field(h, number)
    if h is fit.hypothesis:
        return fit
    freed = Laplace.of(h)
    return replace(freed, credit=fit.evidence - freed.evidence)


def _as_field(h: Hypothesis, number: int) -> Hypothesis:
    place, surface = h.sources[number].place, h.system.places.surface
    if not isinstance(place.form, Spread) or place.form.density.is_field or surface is None:
        return h
    return _with_place(h, number, place.form.as_field().placed(surface, place, place.point))


def _with_place(h: Hypothesis, number: int, place: Place) -> Hypothesis:
    sources = list(h.sources)
    sources[number] = replace(sources[number], place=place)
    return replace(h, sources=tuple(sources))
