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
    NEGLIGIBLE,
    ONE_MORE,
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
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.spreading import merged, spread
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.hits import Hit

SHORTEST, LONGEST = 64, 1024
"""Samples of a hit's first window, and of its last."""

MOST_AT_ONCE = 4
_STARTS, _RIVALS = 8, 6  # places that are fitted, and that are followed
_FURTHER = 3  # places that are fitted for each further hit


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
            fits += ranked(starts, EARLY_MARGIN, _RIVALS)
    fits = [extended(fit, windows[0], 6) for fit in _hopeful(fits)]
    fits, none = ranked(fits, EARLY_MARGIN, _RIVALS), ranked(nothing, 0.0, 1)[0]
    # Model error can pass for any signal, so only a fit that explains something wins by default.
    if not fits or not (explains_more(fits[0], none) or none.hypothesis.is_unexplained):
        return [none]
    for number, window in enumerate(windows):
        if number:
            fits = [extended(fit, window) for fit in fits]
            fits = ranked(fits, EARLY_MARGIN if number == 1 else LATE_MARGIN, _RIVALS)
        if number == min(2, len(windows) - 1):
            fits = one_for_each_place(fits)
        if number == min(1, len(windows) - 1):
            fits = [_lengthened(fit) for fit in fits]
            fits = _with_firm_supports(fits, candidates[0], windows[0])
            own = next(c for c in candidates if c.system is fits[0].hypothesis.system)
            fits = _with_images(_with_all_loads(fits, event, windows[0], own))
            if system.is_learned and fits[0].hypothesis.fixed and len(fits) == 1:
                break  # the rest of the ringing tells of the structure, and little of the hit
    return ranked(fits, LATE_MARGIN, _RIVALS)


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
    return ranked([*fits, fit], EARLY_MARGIN, _RIVALS)


def _with_all_loads(
    fits: list[Laplace], event: Event, first: Window, candidate: Candidate
) -> list[Laplace]:
    """With further hits and footprints. Either can mimic the other, so each is tried first."""
    known = len(candidate.system.known)
    wide = spread(fits[0], known, first, candidate)
    most = 2 if wide.is_complete else MOST_AT_ONCE  # two points can pass for a line
    accounts = [_with_more(fits, event, first, candidate, most)]
    if wide is not fits[0]:
        most = 1 if accounts[0][0].is_complete else MOST_AT_ONCE
        accounts.append(_with_more([wide], event, first, candidate, most))
    best, *rivals = max(accounts, key=lambda account: log_odds(account[0]))
    if len(best.hypothesis.unknown) > 1:
        best = merged(best, first, candidate)
    if len(best.hypothesis.unknown) > 1:
        for number in range(known, len(best.hypothesis.sources)):
            best = spread(best, number, first, candidate)
    return ranked([best, *rivals, *accounts[0]], EARLY_MARGIN, _RIVALS)


def _with_more(
    fits: list[Laplace], event: Event, first: Window, candidate: Candidate, most: int
) -> list[Laplace]:
    """With up to ``most`` hits, for as long as each raises the odds.

    The structure may have bent to mimic the missing hit, so each trial starts from the prior.
    """
    while len((best := fits[0].hypothesis).unknown) < most and not fits[0].is_complete:
        if best.unended:  # a load that lasts, which no number of hits would explain
            break
        bases = [on_window(best, first)]
        if fits[0].strain > BENT:
            unbent = fitted(replace(on_window(in_system(best, candidate), first), frozen=True), 2)
            bases.append(replace(unbent.hypothesis, frozen=False))
        starts = [in_system(start, candidate) for start in _further(bases, event)]
        more = ranked([fitted(start, 2) for start in starts], 0.0, 1)[:1]
        for window in (first, best.window):
            more = [fitted(on_window(_loud(fit.hypothesis), window), 5) for fit in more]
        if more and len(more[0].hypothesis.unknown) <= len(
            best.unknown
        ):  # the same hits, placed afresh
            again = ranked([*fits, *more], EARLY_MARGIN, _RIVALS)
            return one_for_each_place(again)
        if not (more and _is_loud(more[0].hypothesis) and explains_more(more[0], fits[0])):
            break
        fits = more
    if len(fits[0].hypothesis.unknown) > 1 and not fits[0].hypothesis.unended:
        return [_as_sharp(fits[0], event, first), *fits[1:]]
    return fits


def _as_sharp(fit: Laplace, event: Event, first: Window) -> Laplace:
    """With the softest of several hits placed again, as a pulse as sharp as the sharpest.

    It was placed while others passed for model error, which blurs a scan. It can then have slid
    towards a support, where a larger and softer hit mimics it.
    """
    h = fit.hypothesis
    widths = [abs(x.sum()) / np.abs(x).max() / np.sqrt(2 * np.pi) for x in h.histories]
    taken = h.unknown[int(np.argmax(widths))]
    others = replace(on_window(h, first), sources=tuple(s for s in h.sources if s is not taken))
    for _, start in scan.hits(
        others, event.span, _centres(event), 1, [max(min(widths), scan.WIDTHS[0])]
    ):
        if not same_place(start.sources[-1].place, taken.place, h.system, 1.5):
            fit = max(fit, extended(fitted(start, 6), h.window), key=log_odds)
    return fit


def _centres(event: Event) -> tuple[int, int]:
    """The samples between which a further hit may peak."""
    return event.onset - BEFORE + 4, event.last + AFTER - BEFORE


def _further(bases: Sequence[Hypothesis], event: Event) -> list[Hypothesis]:
    """With one more hit, at each of the places that promise most on any of the ``bases``."""
    starts, least = list[Hypothesis](), -TEMPERATURE * np.log(ONE_MORE) / 2
    for base in bases:
        found = scan.hits(base, event.span, _centres(event), _FURTHER)
        for gain, start in found:
            place, system = start.sources[-1].place, base.system
            tried = any(same_place(place, h.sources[-1].place, system, 1.5) for h in starts)
            starts += [start] * bool(gain > least and not tried and _is_loud(start))
    return starts


def _loud(h: Hypothesis) -> Hypothesis:
    """Without its faintest hit, if that has become negligible."""
    faintest = h.unknown[int(np.argmin(h.shares))]
    if _is_loud(h):
        return h
    return replace(h, sources=tuple(s for s in h.sources if s is not faintest))


def _with_images(fits: list[Laplace]) -> list[Laplace]:
    """With the mirror images of the best, which the first scan may be too blurred to part."""
    best = fits[0].hypothesis
    taken = [
        fit.hypothesis.sources[-1].place for fit in fits if fit.hypothesis.system is best.system
    ]
    new = [
        fitted(image, 4)
        for image in scan.images(best, _RIVALS)
        if not any(same_place(image.sources[-1].place, place, best.system, 1.0) for place in taken)
    ]
    return ranked([*fits, *new], EARLY_MARGIN, _RIVALS)


def _is_loud(hypothesis: Hypothesis) -> bool:
    """Whether each load causes more of the response than the model's error might."""
    return bool(min(hypothesis.shares) > NEGLIGIBLE)
