"""Explaining a stretch of the record by lasting loads, or by none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.inference import scan
from structkf.estimation.inference.fitting import fitted
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.selection import (
    EARLY_MARGIN,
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
)
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.window import Window
from structkf.estimation.priors.hits import Hit
from structkf.estimation.priors.lasting import Lasting

LENGTH = 512
"""Samples of a window. Its cost grows with the cube of this, and its error falls with the root."""

_STARTS = 3  # places that are fitted
_STANDING = 0.3  # of the response: a load that causes more is not tried for idle
_MOST = 4  # lasting loads at once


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
) -> list[Laplace]:
    """The best account of a window and its rivals, with the ``present`` loads and any lasting ones.

    With ``since``, the structure is at rest until that sample.
    """
    fits = list[Laplace]()
    for candidate in reversed(candidates):
        fits += _search(candidate, window, present, since)
        best = fits[0].hypothesis
        if len(best.system.orders) > len(best.unknown) and fits[0].strain < NEGLIGIBLE / 2:
            break  # the structure as drawn leaves nothing for the structure as built to explain
    return ranked(fits, LATE_MARGIN, _STARTS)


def _search(
    candidate: Candidate, window: Window, present: Sequence[Source], since: int | None
) -> list[Laplace]:
    """Loads are added for as long as each raises the odds. A searched one needs a sensor to spare."""
    empty, places = blank(candidate, window, moving=since is None), candidate.system.places
    hits = [
        Source.at(empty.instance, carried_over(s.place, empty.system), s.prior)
        for s in present
        if isinstance(s.prior, Hit)
    ]
    lasting = [source for source in present if isinstance(source.prior, Lasting)]
    empty = scan.with_lasting(replace(empty, sources=(*empty.sources, *hits)), lasting, since)
    fits = [_grown(empty)]
    most = min(max(len(candidate.system.orders) - places.continuous, 1), _MOST, len(places.shapes))
    while len((best := fits[0].hypothesis).unknown) - len(best.hits) < most and (
        not best.lasts or fits[0].strain > NEGLIGIBLE
    ):
        starts = scan.lasting(in_system(best, candidate), _STARTS, since)
        rough = [fitted(replace(start, frozen=True), 2) for start in starts]
        rough = ranked(
            [fit for fit in rough if fit.hypothesis.shares[-1] > NEGLIGIBLE], EARLY_MARGIN, _STARTS
        )
        more = [_grown(replace(fit.hypothesis, frozen=False)) for fit in rough]
        more = ranked(
            [_pruned(fit) for fit in more if fit.hypothesis.shares[-1] > NEGLIGIBLE],
            LATE_MARGIN,
            _STARTS,
        )
        if not more or not (
            explains_more(more[0], fits[0])
            or best.is_unexplained
            and not best.unknown
            and log_odds(more[0]) > log_odds(fits[0])
        ):
            break
        fits = more
    return fits


def _pruned(fit: Laplace) -> Laplace:
    """Without the loads that the latest one has made idle."""
    for number in reversed(range(len(fit.hypothesis.unknown) - 1)):
        h = fit.hypothesis
        others = tuple(source for source in h.sources if source is not h.unknown[number])
        if h.shares[number] < _STANDING:
            without = fitted(replace(h, sources=others), 3)
            if h.shares[number] < NEGLIGIBLE or log_odds(without) > log_odds(fit):
                fit = without
    return fit


def _grown(hypothesis: Hypothesis) -> Laplace:
    """Fitted on the window's first quarter, so that no mode slips a cycle, and then on all of it."""
    window = hypothesis.window
    hypothesis = replace(hypothesis, frozen=not hypothesis.is_determined)
    if (
        window.length >= LENGTH // 2
        and not hypothesis.belief.carried
        and (not hypothesis.unknown or hypothesis.misfit > NEGLIGIBLE)
    ):
        quarter = replace(window, stop=window.start + max(LENGTH // 4, window.length // 4))
        hypothesis = on_window(fitted(on_window(hypothesis, quarter), 5).hypothesis, window)
    return fitted(hypothesis, 5)
