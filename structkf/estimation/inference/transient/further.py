"""All the hits of an event, from the first that was found: further points, and footprints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.inference.selection import (
    BENT,
    EARLY_MARGIN,
    NEGLIGIBLE,
    ONE_MORE,
    Candidate,
    explains_more,
    log_odds,
    one_for_each_place,
    ranked,
    same_place,
)
from structkf.estimation.inference.transient import scan
from structkf.estimation.inference.transient.events import AFTER, BEFORE, Event
from structkf.estimation.inference.transient.fitting import (
    extended,
    fitted,
    in_system,
    on_window,
)
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.spreading import merged, spread
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.hits import is_tailed

RIVALS = 6  # places that are followed
MOST_AT_ONCE = 4
_FURTHER = 3  # places that are fitted for each further hit


def with_all_loads(
    fits: list[Laplace], event: Event, first: Window, candidate: Candidate
) -> list[Laplace]:
    """With further hits and footprints. Either can mimic the other, so each is tried first."""
    known, h = len(candidate.system.known), fits[0].hypothesis
    doubtful = not fits[0].is_complete or is_tailed(h.histories[0])
    if h.system.places.continuous and doubtful and not h.unended:
        fits = ranked([_as_sharp(fits[0], event, first), *fits], EARLY_MARGIN, RIVALS)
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
    return ranked([best, *rivals, *accounts[0]], EARLY_MARGIN, RIVALS)


def _with_more(
    fits: list[Laplace], event: Event, first: Window, candidate: Candidate, most: int
) -> list[Laplace]:
    """With up to ``most`` hits, for as long as each raises the odds.

    The structure may have bent to mimic the missing hit, so each trial starts from the prior.
    """
    while len((best := fits[0].hypothesis).unknown) < most and not fits[0].is_complete:
        # A first load that goes on lasts, and no number of hits would explain it.
        if best.unended and len(best.unknown) == 1:
            break
        bases = [on_window(best, first)]
        if fits[0].strain > BENT:
            unbent = fitted(replace(on_window(in_system(best, candidate), first), frozen=True), 2)
            bases.append(replace(unbent.hypothesis, frozen=False))
        starts = [in_system(start, candidate) for start in _further(bases, event)]
        more = ranked([fitted(start, 2) for start in starts], 0.0, 1)[:1]
        for window in (first, best.window):
            more = [fitted(on_window(_loud(fit.hypothesis), window), 5) for fit in more]
        if more and not _is_loud(more[0].hypothesis):
            more = [fitted(_loud(more[0].hypothesis), 3)]
        if more and len(more[0].hypothesis.unknown) <= len(
            best.unknown
        ):  # the same hits, placed afresh
            again = ranked([*fits, *more], EARLY_MARGIN, RIVALS)
            return one_for_each_place(again)
        if not (more and _is_loud(more[0].hypothesis) and explains_more(more[0], fits[0])):
            break
        fits = more
    if len(fits[0].hypothesis.unknown) > 1 and not fits[0].hypothesis.unended:
        return [_as_sharp(fits[0], event, first), *fits[1:]]
    return fits


def _as_sharp(fit: Laplace, event: Event, first: Window) -> Laplace:
    """With the softest of several hits placed again, as a pulse as sharp as the sharpest, or
    with a single hit as one twice as sharp.

    It was placed while model error or other hits blurred the scan. It can then have slid
    towards a support, where a larger and softer hit mimics it.
    """
    h = fit.hypothesis
    widths = [abs(x.sum()) / np.abs(x).max() / np.sqrt(2 * np.pi) for x in h.histories]
    taken = h.unknown[int(np.argmax(widths))]
    others = replace(on_window(h, first), sources=tuple(s for s in h.sources if s is not taken))
    for _, start in scan.hits(
        others,
        event.span,
        _centres(event),
        1,
        [max(min(widths) / (1 if widths[1:] else 2), scan.WIDTHS[0])],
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


def _is_loud(hypothesis: Hypothesis) -> bool:
    """Whether each load causes more of the response than the model's error might."""
    return bool(min(hypothesis.shares) > NEGLIGIBLE)
