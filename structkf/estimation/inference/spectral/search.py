"""Explaining a stretch of the record by lasting loads, or by none."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from structkf.estimation.inference.selection import (
    EARLY_MARGIN,
    LATE_MARGIN,
    NEGLIGIBLE,
    Candidate,
    exact_if_likelier,
    explains_more,
    log_odds,
    one_for_each_place,
    ranked,
)
from structkf.estimation.inference.spectral.fitting import (
    fitted,
    refined,
)
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.lines import loudest
from structkf.estimation.inference.spectral.scan import STARTS, likely_sources
from structkf.estimation.inference.spectral.updating import as_drawn, blank, grown, settled
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.unknowns import Source

MOST = 4  # loads at once
_FURTHER = 0.1  # of the response: a further load that causes less takes up model error
_STANDING = 0.3  # of the response: a load that causes more is not tried for idle
_SHORTEST, _LONGEST, _WORK = 1024, 4608, 2e8  # samples of a stretch; times sensors and modes^2
_RUNG_DOWN = 0.7  # of a stretch's first half: the energy in its second that may be free vibration
_BEGINNING = 8  # samples, in which free vibration is as loud as it gets
_NOTHING = 0.99  # a misfit of free vibration that no better modes would mend
_FAR_OFF, _BEYOND_HELP = 0.3, 0.5  # misfits at which the drawing is tried second, and not at all


def longest(candidate: Candidate) -> int:
    """The samples of a stretch that is fitted at once."""
    modes = candidate.system.at(candidate.belief.mean).modes
    return int(np.clip(_WORK / modes.outputs.size / len(modes.poles), _SHORTEST, _LONGEST))


def explain(
    survey: Survey,
    start: int,
    stop: int,
    candidates: Sequence[Candidate],
    most: int = MOST,
    first: Source[Any] | None = None,
) -> list[SpectralFit]:
    """The best account of the loudest part of a stretch and its rivals. It may hold no load.

    ``first`` has the place of the first load, if its start has shown that.
    """
    stretch = loudest(survey, start, stop, longest(candidates[0]))
    likeliest, *others = candidates
    far, loads = _on_the_drawing(candidates[-1], survey, stretch, most)
    if len(loads) > 1 and far < NEGLIGIBLE:
        several = blank(candidates[-1], survey, stretch, loads)
        return exact_if_likelier([_pruned(settled(several))], fitted)
    if far < _FAR_OFF:
        likeliest, *others = reversed(candidates)
    fits = _search(likeliest, survey, stretch, most, first)
    for other in others if far < _BEYOND_HELP else ():
        best = fits[0].hypothesis
        if best.is_unexplained and other.system.dynamics.built:
            fits += _search(other, survey, stretch, most, first)
        elif best.sources and (fits[0].strain > NEGLIGIBLE or not best.is_determined):
            fits.append(grown(blank(other, survey, stretch, best.unknown)))
    fits = exact_if_likelier(one_for_each_place(ranked(fits, LATE_MARGIN, STARTS)), fitted)
    return as_drawn(fits, candidates[-1]) or fits


def all_listed(survey: Survey, candidates: Sequence[Candidate]) -> list[SpectralFit]:
    """The account in which every listed load acts."""
    stretch = loudest(survey, 0, len(survey.readings), longest(candidates[0]))
    fits = []
    for candidate in candidates:
        instance = candidate.system.at(candidate.belief.mean)
        loads = [Source[Any].at(instance, place, None) for place in candidate.system.places.listed]
        fits.append(settled(blank(candidate, survey, stretch, loads)))
    return exact_if_likelier(ranked(fits, 0.0, 1)[:1], fitted)


def _on_the_drawing(
    drawn: Candidate, survey: Survey, stretch: tuple[int, int], most: int
) -> tuple[float, list[Source[Any]]]:
    """The drawing's misfit under its likeliest load, or under several if they leave next to none.

    That is quick, as nothing of the structure is fitted. Each load needs two sensors, or together
    they could mimic any structure.
    """
    h, found = blank(drawn, survey, stretch), list[SpectralHypothesis]()
    most = min(most, len(drawn.system.places.shapes), max((len(survey.floor) - 1) // 2, 1))
    for _ in range(max(most, 1)):
        loads = [*h.unknown, *(likely_sources(h)[:1] if most else [])]
        h = fitted(replace(blank(drawn, survey, stretch, loads), fixed=True), 2).hypothesis
        found.append(h)
        if h.misfit < NEGLIGIBLE:
            break
    each_counts = min(h.shares, default=0.0) > _FURTHER
    needed = len(found) > 1 and found[-2].misfit > _FURTHER
    h = h if h.misfit < NEGLIGIBLE and needed and each_counts else found[0]
    return h.misfit, h.unknown


def _search(
    candidate: Candidate,
    survey: Survey,
    stretch: tuple[int, int],
    most: int,
    first: Source[Any] | None,
) -> list[SpectralFit]:
    """Loads are added as long as each raises the odds. A searched one needs a sensor to spare."""
    under, places = partial(blank, candidate, survey, stretch), candidate.system.places
    empty = under([])
    power = np.mean(empty.lines.samples.T**2 / survey.floor, axis=1)
    early, late = np.array_split(power, 2)
    rings = late.mean() < _RUNG_DOWN * early.mean() < power[:_BEGINNING].mean()
    fits = [grown(empty) if empty.sources else fitted(replace(empty, frozen=True), 2)]
    if rings and not empty.sources and fits[0].hypothesis.misfit < _NOTHING:
        fits = [grown(empty)]
    spare = not places.listed and (places.continuous or bool(empty.sources))
    most = min(len(empty.system.orders) - spare or not empty.sources, most)
    while len((best := fits[0].hypothesis).unknown) < min(most, len(places.shapes)):
        if best.sources and best.misfit < NEGLIGIBLE:
            break
        more = _compared([under([first])]) if first and not best.unknown else []
        if not more or more[0].hypothesis.misfit > NEGLIGIBLE:
            sources = likely_sources(best if best.sources else empty)
            more = _compared([under([*best.unknown, source]) for source in sources])
        if not more or not _is_called_for(more[0], fits[0]):
            break
        fits = [_pruned(more[0]), *more[1:]]
    return fits


def _is_called_for(more: SpectralFit, fewer: SpectralFit) -> bool:
    """Noise of any colour could pass for a load. So a loud record gets a listed one, or one that
    explains most of it, whatever the odds."""
    h, before = more.hypothesis, fewer.hypothesis
    if not before.sources and before.is_unexplained:
        return bool(h.system.places.listed) or not h.is_unexplained or explains_more(more, fewer)
    least = _FURTHER if before.unknown else NEGLIGIBLE
    return h.shares[-1] > least and explains_more(more, fewer)


def _compared(starts: Sequence[SpectralHypothesis]) -> list[SpectralFit]:
    """Only the likely ones are fitted to the end."""
    if len(starts) > 1:
        few = len(starts) > STARTS  # then the ratios alone cannot choose
        rough = [fitted(refined(fitted(h, 1).hypothesis) if few else h, 3) for h in starts]
        rough = ranked(rough, EARLY_MARGIN, STARTS)
        starts = [fit.hypothesis for fit in rough]
    fits = [fit for fit in map(settled, starts) if fit.hypothesis.shares[-1] > NEGLIGIBLE]
    return ranked(fits, LATE_MARGIN, STARTS)


def _pruned(fit: SpectralFit) -> SpectralFit:
    """Without the loads that the latest one has made idle."""
    for number in reversed(range(len(fit.hypothesis.unknown) - 1)):
        h = fit.hypothesis
        if h.shares[number] < _STANDING:
            others = tuple(source for source in h.sources if source is not h.unknown[number])
            without = fitted(replace(h, sources=others), 4)
            if h.shares[number] < NEGLIGIBLE or log_odds(without) > log_odds(fit):
                fit = without
    return fit
