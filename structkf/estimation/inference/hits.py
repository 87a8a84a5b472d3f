"""Explaining an event by hits: a few rival places are followed through ever longer windows.

In a hit's first cycles a wrong frequency matters little. Each fit then starts the next, on a window
twice as long, so that no mode slips a cycle.
"""

from collections.abc import Sequence
from dataclasses import replace

from structkf.estimation.inference import scan
from structkf.estimation.inference.events import AFTER, BEFORE, Event
from structkf.estimation.inference.fitting import fitted
from structkf.estimation.inference.hypothesis import Hypothesis, Source
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.selection import (
    EARLY_MARGIN,
    LATE_MARGIN,
    NEGLIGIBLE,
    Candidate,
    blank,
    explains_more,
    in_system,
    on_window,
    one_for_each_place,
    ranked,
)
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.window import Window

SHORTEST, LONGEST = 64, 1024
"""Samples of a hit's first window, and of its last."""

MOST_AT_ONCE = 4
_STARTS, _RIVALS = 6, 4  # places that are fitted, and that are followed
_PROMISING = 0.6  # of the best gain in the scan


def explain(
    event: Event, survey: Survey, candidates: Sequence[Candidate], lasting: Sequence[Source] = ()
) -> list[Laplace]:
    """The best account of an event and its rivals, each on the last window. It may hold no hit.

    The ``lasting`` loads act throughout, in the first candidate's coordinates.
    """
    system = candidates[0].system
    modes = len(system.at(candidates[0].belief.mean).modes.poles)
    windows = _windows(event, survey, modes, LONGEST // 4 if lasting else LONGEST)
    fits, nothing = list[Laplace](), list[Laplace]()
    for candidate in candidates:
        empty = scan.with_lasting(blank(candidate, windows[0], moving=not event.at_rest), lasting)
        if empty.sources or not event.at_rest or not nothing:
            nothing.append(fitted(replace(empty, frozen=not empty.sources and event.at_rest), 3))
        if empty.sources or not event.at_rest:
            empty = replace(nothing[-1].hypothesis, instance=empty.instance, belief=empty.belief)
        if len(system.places.shapes):
            fits += _starts(empty, event, (event.onset - BEFORE + 4, event.last + 12))
    fits = [fitted(fit.hypothesis, 6) for fit in ranked(fits, EARLY_MARGIN, _RIVALS + 1)]
    fits, none = ranked(fits, EARLY_MARGIN, _RIVALS), ranked(nothing, 0.0, 1)[0]
    # Model error can pass for any signal, so only a fit that explains something wins by default.
    if not fits or not (explains_more(fits[0], none) or none.hypothesis.is_unexplained):
        return [none]
    for number, window in enumerate(windows):
        if number:
            fits = [fitted(on_window(fit.hypothesis, window), 4) for fit in fits]
            fits = ranked(fits, EARLY_MARGIN if number == 1 else LATE_MARGIN, _RIVALS)
        if number == min(2, len(windows) - 1):
            fits = one_for_each_place(fits)
        if number == min(1, len(windows) - 1):
            own = next(c for c in candidates if c.system is fits[0].hypothesis.system)
            fits = _with_more(fits, event, windows[0], own)
    return ranked(fits, LATE_MARGIN, _RIVALS)


def _windows(event: Event, survey: Survey, modes: int, longest: int) -> list[Window]:
    windows, length = list[Window](), SHORTEST
    while length <= longest and not (windows and windows[-1].stop == event.latest):
        windows.append(event.window(survey, length + (event.last - event.onset) // 32 * 32, modes))
        length *= 2 if length < 4 * SHORTEST else 4
    return windows


def _starts(hypothesis: Hypothesis, event: Event, centres: tuple[int, int]) -> list[Laplace]:
    found = scan.hits(hypothesis, event.span, centres, _STARTS)
    return [fitted(start, 2) for gain, start in found if gain >= _PROMISING * found[0][0]]


def _with_more(
    fits: list[Laplace], event: Event, first: Window, candidate: Candidate
) -> list[Laplace]:
    """With further hits, for as long as each raises the odds.

    The structure may have bent to mimic the missing hit, so each trial starts from the prior.
    """
    while len((best := fits[0].hypothesis).hits) < MOST_AT_ONCE and fits[0].strain > NEGLIGIBLE:
        if best.unended:  # a load that lasts, which no number of hits would explain
            break
        centres = event.onset - BEFORE + 4, event.last + AFTER - BEFORE
        unbent = on_window(in_system(best, candidate), first)
        unbent = replace(fitted(replace(unbent, frozen=True), 2).hypothesis, frozen=False)
        found = [
            pair
            for h in (unbent, on_window(best, first))
            for pair in scan.hits(h, event.span, centres, 1)
        ]
        starts = [in_system(start, candidate) for gain, start in found if _is_loud(start)]
        more = ranked([fitted(start, 2) for start in starts], 0.0, 1)
        for window in (first, best.window):
            more = [
                fitted(on_window(fit.hypothesis, window), 5)
                for fit in more
                if _is_loud(fit.hypothesis)
            ]
        if not (more and explains_more(more[0], fits[0])):
            break
        fits = more
    return fits


def _is_loud(hypothesis: Hypothesis) -> bool:
    """Whether each load causes more of the response than the model's error might."""
    return bool(min(hypothesis.shares) > NEGLIGIBLE)
