"""Explaining a stretch of the record by lasting loads, or by none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.inference import scan
from structkf.estimation.inference.fitting import fitted
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.selection import (
    BENT,
    LATE_MARGIN,
    NEGLIGIBLE,
    Candidate,
    blank,
    carried_over,
    explains_more,
    in_system,
    log_odds,
    on_window,
    ranked,
    same_place,
)
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.window import Window
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.lasting import Lasting

LENGTH = 448
"""Samples of a window. Its cost grows with the cube of this, and its error falls with the root."""

_PART = 160  # samples in which places are compared
_SLIPPING = 0.15  # a misfit at which the structure is too far off to be fitted on a whole window
_STARTS = 3  # places that are fitted
_STANDING = 0.3  # of the response: a load that causes more is not tried for idle
MOST = 4  # lasting loads at once


def loudest(survey: Survey, start: int, stop: int) -> Window:
    """The loudest window between two samples, or the first if that is nearly as loud."""
    totals = np.cumsum(np.append(0, np.mean(survey.whitened[start:stop] ** 2, axis=1)))
    length = min(LENGTH, stop - start)
    energies = totals[length:] - totals[:-length]
    start += int(np.argmax(energies > 0.5 * energies.max()))
    return Window(survey, start, start + length)


def explain(
    window: Window,
    candidates: Sequence[Candidate],
    present: Sequence[Source] = (),
    since: int | None = None,
    most: int = MOST,
) -> list[Laplace]:
    """The best account of a window and its rivals, with the ``present`` loads and any lasting ones.

    With ``since``, the structure is at rest until that sample.
    """
    *others, drawn = candidates
    fits = _search(drawn, window, present, since, most)
    for other in others:
        best = fits[0].hypothesis
        if not best.unknown:
            fits += _search(other, window, present, since, most) if best.is_unexplained else []
        elif not best.is_determined or best.misfit > NEGLIGIBLE / 2 or fits[0].bend > BENT:
            fits.append(_grown(on_window(in_system(best, other), window)))
    return ranked(fits, LATE_MARGIN, _STARTS)


def _search(
    candidate: Candidate, window: Window, present: Sequence[Source], since: int | None, most: int
) -> list[Laplace]:
    """Loads are added as long as each raises the odds. A searched one needs a sensor to spare."""
    empty, places = blank(candidate, window, moving=since is None), candidate.system.places
    hits = [
        Source.at(empty.instance, carried_over(s.place, empty.system), s.prior)
        for s in present
        if isinstance(s.prior, Hit)
    ]
    lasting = [source for source in present if isinstance(source.prior, Lasting)]
    empty = scan.with_lasting(replace(empty, sources=(*empty.sources, *hits)), lasting, since)
    fits = [_grown(empty)]
    most = min(max(len(candidate.system.orders) - places.continuous, 1), most, len(places.shapes))
    while len((best := fits[0].hypothesis).unknown) - len(best.hits) < most:
        # The first load is always tried, as a structure that is free to change could mimic it.
        if (best.lasts or candidate.belief.carried) and best.misfit < NEGLIGIBLE:
            break
        more = _with_one_more(in_system(best, candidate), since)
        first = bool(more) and best.is_unexplained and not best.unknown
        if not (
            more
            and (
                explains_more(more[0], fits[0]) or (first and log_odds(more[0]) > log_odds(fits[0]))
            )
        ):
            break
        fits = more
    return fits


def _with_one_more(hypothesis: Hypothesis, since: int | None) -> list[Laplace]:
    """The places are compared on a part of the window, and only the likely ones fitted on all."""
    window, starts = hypothesis.window, scan.lasting(hypothesis, _STARTS, since)
    if len(starts) > 1:
        parts = [on_window(start, _part(window)) for start in starts]
        rough = [fitted(replace(part, frozen=not part.is_determined), 3) for part in parts]
        rough = [
            fit
            for fit in ranked(rough, LATE_MARGIN, _STARTS)
            if fit.hypothesis.shares[-1] > NEGLIGIBLE
        ]
        fits = [fitted(on_window(fit.hypothesis, window), 3) for fit in rough]
    else:
        rough = [fitted(replace(start, frozen=True), 2) for start in starts]
        fits = [
            _grown(replace(fit.hypothesis, frozen=False))
            for fit in rough
            if fit.hypothesis.shares[-1] > NEGLIGIBLE
        ]
    fits = [_pruned(fit) for fit in fits if fit.hypothesis.shares[-1] > NEGLIGIBLE]
    return ranked(fits, LATE_MARGIN, _STARTS)


def _part(window: Window) -> Window:
    return replace(window, stop=min(window.stop, window.start + _PART))


def _pruned(fit: Laplace) -> Laplace:
    """Without the loads that the latest one has made idle."""
    for number in reversed(range(len(fit.hypothesis.unknown) - 1)):
        h = fit.hypothesis
        others = tuple(source for source in h.sources if source is not h.unknown[number])
        if h.shares[number] < _STANDING or same_place(
            h.unknown[number].place, h.unknown[-1].place, h.system
        ):
            without = fitted(on_window(replace(h, sources=others), h.window), 3)
            if h.shares[number] < NEGLIGIBLE or log_odds(without) > log_odds(fit):
                fit = without
    return fit


def _grown(hypothesis: Hypothesis) -> Laplace:
    """Fitted on a part of the window first, if a mode could slip a cycle in all of it."""
    h, window = replace(hypothesis, frozen=not hypothesis.is_determined), hypothesis.window
    if window.length > _PART and not h.belief.carried and (not h.unknown or h.misfit > _SLIPPING):
        h = on_window(fitted(on_window(h, _part(window)), 5).hypothesis, window)
    return fitted(h, 4)
