"""Whether a hit is a point, a patch or a field.

On a plate a round patch moves distant sensors as a point does whose pulse has long tails on both
sides. So it is the prior of the hit that tells them apart, with the sensors that are near.
"""

from dataclasses import replace

from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.selection import NEGLIGIBLE, Candidate, log_odds
from structkf.estimation.inference.transient.fitting import extended, fitted, in_system, on_window
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Window


def spread(fit: Laplace, number: int, first: Window, candidate: Candidate) -> Laplace:
    """With the source of this ``number`` as a patch or a field, if that raises the odds.

    The structure may have bent to mimic the footprint, so it starts again from the ``candidate``'s
    prior, on the ``first`` window.
    """
    h, best = fit.hypothesis, fit
    places, place = h.system.places, h.sources[number].place
    if not places.continuous or places.surface is None or place.form is not None:
        return fit
    if (patch := Spread.about(place, places.surface, places.spacing)) is None:
        return fit

    def afresh(place: Place) -> Laplace:
        start = in_system(on_window(_with_place(h, number, place), first), candidate)
        return extended(fitted(start, 8), h.window, 6)

    if fit.strain < NEGLIGIBLE:  # most hits are points, and a few steps show that
        trial = fitted(_with_place(h, number, patch), 3)
        if trial.odds < fit.odds:
            return fit
        best, patch = max(fit, trial, key=log_odds), trial.hypothesis.sources[number].place
    best = max(best, afresh(patch), key=log_odds)
    if best is fit:
        return fit
    field = _as_field(best.hypothesis, number)
    shaped = afresh(field.sources[number].place) if best.strain > NEGLIGIBLE else fitted(field, 8)
    return max(best, shaped, key=log_odds)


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
