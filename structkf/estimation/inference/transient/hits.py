"""Explaining an event by hits: a few rival places are followed through ever longer windows.

In a hit's first cycles a wrong frequency matters little. Each fit then starts the next, on a window
twice as long, so that no mode slips a cycle.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from structkf.estimation.inference.selection import (
    BENT,
    EARLY_MARGIN,
    LATE_MARGIN,
    Candidate,
    explains_more,
    log_odds,
    one_for_each_place,
    ranked,
    same_place,
)
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.transient import scan
from structkf.estimation.inference.transient.events import AFTER, BEFORE, Event
from structkf.estimation.inference.transient.fitting import (
    blank,
    extended,
    fitted,
    in_system,
    on_window,
)
from structkf.estimation.inference.transient.further import RIVALS, with_all_loads
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.hits import Hit

SHORTEST, LONGEST = 64, 1024
"""Samples of a hit's first window, and of its last."""

_STARTS = 8  # places that are fitted


def explain(event: Event, survey: Survey, candidates: Sequence[Candidate]) -> list[Laplace]:
    """The best account of an event and its rivals, each on the last window. It may hold no hit."""
    system = candidates[0].system
    windows = _windows(event, survey, len(system.at(candidates[0].belief.mean).modes.poles))
    fits, nothing = list[Laplace](), list[Laplace]()
    for candidate in candidates:
        empty = blank(candidate, windows[0], moving=not event.at_rest)
        still = not empty.sources and event.at_rest
        if not (still and nothing):
            nothing.append(extended(fitted(replace(empty, frozen=still), 1), windows[0], 2))
        if not still:
            empty = replace(nothing[-1].hypothesis, instance=empty.instance, belief=empty.belief)
        if len(system.places.shapes):
            starts = _starts(empty, event, (event.onset - BEFORE + 4, event.last + 12))
            fits += ranked(starts, EARLY_MARGIN, RIVALS)
    fits = [extended(fit, windows[0], 6) for fit in _hopeful(fits)]
    fits, none = ranked(fits, EARLY_MARGIN, RIVALS), ranked(nothing, 0.0, 1)[0]
    # Model error can pass for any signal, so only a fit that explains something wins by default.
    if not fits or not (explains_more(fits[0], none) or none.hypothesis.is_unexplained):
        return [none]
    for number, window in enumerate(windows):
        if number:
            fits = [extended(fit, window) for fit in fits]
            fits = ranked(fits, EARLY_MARGIN if number == 1 else LATE_MARGIN, RIVALS)
        if number == min(2, len(windows) - 1):
            fits = one_for_each_place(fits)
        if number == min(1, len(windows) - 1):
            fits = [_lengthened(fit) for fit in fits]
            fits = _with_firm_supports(fits, candidates[0], windows[0])
            own = next(c for c in candidates if c.system is fits[0].hypothesis.system)
            fits = _with_images(with_all_loads(fits, event, windows[0], own))
            if system.is_learned and fits[0].hypothesis.fixed and len(fits) == 1:
                break  # the rest of the ringing tells of the structure, and little of the hit
    return ranked(fits, LATE_MARGIN, RIVALS)


def first_sighting(event: Event, survey: Survey, candidate: Candidate) -> Source[Hit] | None:
    """A load that begins as a hit does, with the doubt that its first cycles leave of its place."""
    modes = len(candidate.system.at(candidate.belief.mean).modes.poles)
    empty = blank(candidate, _windows(event, survey, modes)[0], moving=False)
    starts = _starts(empty, event, (event.onset - BEFORE + 4, event.last + 12))
    fits = ranked(
        [fitted(fit.hypothesis, 6) for fit in ranked(starts, EARLY_MARGIN, 3)], LATE_MARGIN, 3
    )
    if len(fits) != 1 or fits[0].hypothesis.is_unexplained:
        return None
    (source,) = fits[0].hypothesis.unknown
    tolerance = float(np.sqrt(np.trace(fits[0].place_covariance(source))))
    return replace(
        source, place=replace(source.place, anchor=source.place.point, tolerance=tolerance)
    )


def loosened(fit: Laplace) -> Laplace:
    """With the system's unknowns free, so that it teaches them and has their doubt."""
    h = fit.hypothesis
    if not (h.fixed or h.frozen):
        return fit
    return fitted(replace(h, fixed=False, frozen=False), 0 if h.system.is_learned else 2)


def _hopeful(fits: Sequence[Laplace]) -> list[Laplace]:
    """The rough fits that may yet win, if their next steps keep twice what they promise."""
    least = max(map(log_odds, fits), default=0.0) - EARLY_MARGIN
    return [fit for fit in fits if log_odds(fit) + 2 * fit.promise / TEMPERATURE > least]


def _windows(event: Event, survey: Survey, modes: int) -> list[Window]:
    windows, length = list[Window](), SHORTEST
    while length <= LONGEST and not (windows and windows[-1].stop == event.latest):
        windows.append(event.window(survey, length + (event.last - event.onset) // 32 * 32, modes))
        length *= 2 if length < 4 * SHORTEST else 4
    return windows


def _starts(hypothesis: Hypothesis, event: Event, centres: tuple[int, int]) -> list[Laplace]:
    return [fitted(start, 2) for _, start in scan.hits(hypothesis, event.span, centres, _STARTS)]


def _lengthened(fit: Laplace) -> Laplace:
    """With a longer span for each hit that has not ended: it may be soft, or have bounced."""
    h = fit.hypothesis
    sources = [
        replace(s, prior=cast(Hit, s.prior).lengthened(AFTER)) if s in h.unended else s
        for s in h.sources
    ]
    return fitted(replace(h, sources=tuple(sources)), 4) if h.unended else fit


def _with_firm_supports(fits: list[Laplace], built: Candidate, first: Window) -> list[Laplace]:
    """If the drawing wins only by bending, its supports may be right while its sensors weigh."""
    best = fits[0].hypothesis
    if best.system is built.system or fits[0].bend < BENT / 2:
        return fits
    start = in_system(on_window(best, first), built)
    u = np.pad(built.system.dynamics.nearly_drawn(), (0, len(built.system.chain)))
    fit = extended(fitted(start.on(built.system.at(u)), 5), best.window)
    return ranked([*fits, fit], EARLY_MARGIN, RIVALS)


def _with_images(fits: list[Laplace]) -> list[Laplace]:
    """With the mirror images of the best, which the first scan may be too blurred to part."""
    best = fits[0].hypothesis
    taken = [
        fit.hypothesis.sources[-1].place for fit in fits if fit.hypothesis.system is best.system
    ]
    new = [
        fitted(image, 4)
        for image in scan.images(best, RIVALS)
        if not any(same_place(image.sources[-1].place, place, best.system, 1.0) for place in taken)
    ]
    return ranked([*fits, *new], EARLY_MARGIN, RIVALS)
