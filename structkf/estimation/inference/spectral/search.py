"""Explaining a stretch of the record by lasting loads, or by none."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from structkf.estimation.inference.selection import (
    EARLY_MARGIN,
    LATE_MARGIN,
    NEGLIGIBLE,
    Candidate,
    exact_if_likelier,
    explains_more,
    log_odds,
    one_for_each_place,
    pinned,
    ranked,
    released,
)
from structkf.estimation.inference.spectral.fitting import (
    FAINT_INTERFERENCE,
    MOTION,
    fitted,
    freed,
    refined,
)
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.lines import Lines, loudest
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import Discrepancy
from structkf.estimation.priors.lasting import LEAST_LEVEL, LEVEL, Lasting

__all__ = ["SpectralHypothesis", "all_listed", "blank", "explain"]

MOST = 4  # loads at once
_STARTS, _RATIOS = 3, 8  # places that are fitted: more where the sensors give few ratios
_SCANNED, _SMOOTH = 192, 25  # lines, and how many of them a spectrum is averaged over
_FURTHER = 0.1  # of the response: a further load that causes less takes up model error
_STANDING = 0.3  # of the response: a load that causes more is not tried for idle
_SHORTEST, _LONGEST, _WORK = 1024, 4608, 2e8  # samples of a stretch; times sensors and modes^2
_DETUNINGS = np.arange(-3, 3.1, 0.5)  # standard deviations
_MENDED, _WRONG = 1 / 3, 0.6  # of the drawing's misfit; and one that any correction improves on
_RUNG_DOWN = 0.7  # of a stretch's first half: the energy in its second that may be free vibration
_NOTHING = 0.99  # a misfit of free vibration that no better modes would mend
_FAR_OFF = 0.3  # a misfit of the drawing
_SLIPPING = 0.1  # a misfit at which the modes are too far off to be fitted all at once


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
    likeliest, *others = (
        sorted(candidates, key=lambda c: _first_misfit(c, survey, stretch))
        if candidates[1:]
        else candidates
    )
    fits = _search(likeliest, survey, stretch, most, first)
    for other in others:
        best, built = fits[0].hypothesis, other.system.dynamics.built
        if best.is_unexplained and built:
            fits += _search(other, survey, stretch, most, first)
        elif best.sources and built and (fits[0].strain > NEGLIGIBLE or not best.is_determined):
            fits.append(_grown(blank(other, survey, stretch, best.unknown)))
    fits = exact_if_likelier(one_for_each_place(ranked(fits, LATE_MARGIN, _STARTS)), fitted)
    return _as_drawn(fits, candidates[-1]) or fits


def _as_drawn(fits: Sequence[SpectralFit], drawn: Candidate) -> list[SpectralFit]:
    """The same loads on the drawing, if the correction leaves much of what it set out to mend.

    The structure then lies outside the family, and the parameters have mimicked an error that is
    not theirs. Nothing but the ratios between sensors vouches for that, and the load would suffer.
    """
    best = fits[0].hypothesis
    if (
        not best.unknown
        or best.belief.carried
        or best.misfit < NEGLIGIBLE
        or not best.is_determined
    ):
        return []
    stretch, kept = (best.lines.start, best.lines.start + best.lines.length), list[SpectralFit]()
    for fit in fits:
        start = replace(
            blank(drawn, best.lines.survey, stretch, fit.hypothesis.unknown), fixed=True
        )
        h = fitted(refined(fitted(start, 1).hypothesis), 5).hypothesis
        if not kept and (h.misfit > _WRONG or best.misfit < _MENDED * h.misfit):
            return []
        kept.append(SpectralFit.of(replace(h, fixed=False)))
    return ranked(kept, LATE_MARGIN, _STARTS)


def all_listed(survey: Survey, candidates: Sequence[Candidate]) -> list[SpectralFit]:
    """The account in which every listed load acts."""
    stretch = loudest(survey, 0, len(survey.readings), longest(candidates[0]))
    fits = []
    for candidate in candidates:
        instance = candidate.system.at(candidate.belief.mean)
        loads = [Source[Any].at(instance, place, None) for place in candidate.system.places.listed]
        fits.append(_settled(blank(candidate, survey, stretch, loads)))
    return exact_if_likelier(ranked(fits, 0.0, 1)[:1], fitted)


def blank(
    candidate: Candidate,
    survey: Survey,
    stretch: tuple[int, int],
    loads: Iterable[Source[Any]] = (),
) -> SpectralHypothesis:
    """The likeliest system of a family under these loads, whose spectra are as yet unknown."""
    unseen, system = Lasting.unseen(stretch[1] - stretch[0]), candidate.system
    unknowns = candidate.unknowns(replace(source, prior=unseen) for source in loads)
    poles = unknowns["instance"].modes.poles
    lines = Lines.of(survey, *stretch, poles)
    spare = len(unknowns["sources"]) - len(system.known) < len(system.orders)
    usual = system.doubt * (LEAST_LEVEL if spare else LEVEL)
    found = Discrepancy.before_fitting(survey.floor, survey.least, system.known_error)
    return SpectralHypothesis(
        **unknowns,
        motion=np.full(len(poles), MOTION),
        lines=lines,
        discrepancy=replace(
            found,
            growth=0 * found.growth,
            usual=usual,
            interference=found.interference if spare else FAINT_INTERFERENCE,
        ),
        power=lines.alike(lines.power),
        rough=True,
    )


def _first_misfit(candidate: Candidate, survey: Survey, stretch: tuple[int, int]) -> float:
    """By which the families take their turn. The drawn one is first, unless it is far off."""
    if candidate.system.dynamics.built:
        return _FAR_OFF
    empty = blank(candidate, survey, stretch)
    loads = _scan(empty)[:1] if len(candidate.system.places.shapes) else []
    return fitted(
        replace(blank(candidate, survey, stretch, loads), fixed=True), 2
    ).hypothesis.misfit


def _search(
    candidate: Candidate,
    survey: Survey,
    stretch: tuple[int, int],
    most: int,
    first: Source[Any] | None,
) -> list[SpectralFit]:
    """Loads are added as long as each raises the odds. A searched one needs a sensor to spare."""
    empty, places = blank(candidate, survey, stretch), candidate.system.places
    early, late = np.array_split((empty.lines.samples**2).T / survey.floor, 2)
    rings = late.sum() < _RUNG_DOWN * early.sum()
    fits = [_grown(empty) if empty.sources else fitted(replace(empty, frozen=True), 2)]
    if rings and not empty.sources and fits[0].hypothesis.misfit < _NOTHING:
        fits = [_grown(empty)]
    spare = not places.listed and (places.continuous or bool(empty.sources))
    most = min(len(empty.system.orders) - spare or not empty.sources, most)
    while len((best := fits[0].hypothesis).unknown) < min(most, len(places.shapes)):
        if best.sources and best.misfit < NEGLIGIBLE:
            break
        more = (
            []
            if best.unknown or not first
            else _compared([blank(candidate, survey, stretch, [first])])
        )
        if not more or more[0].hypothesis.misfit > NEGLIGIBLE:
            sources = _scan(best if best.sources else empty)
            more = _compared(
                [blank(candidate, survey, stretch, [*best.unknown, s]) for s in sources]
            )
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
    return h.shares[-1] > (_FURTHER if before.unknown else NEGLIGIBLE) and explains_more(
        more, fewer
    )


def _scan(h: SpectralHypothesis) -> list[Source[Any]]:
    """The places at which one more load, free on each line, would explain most of what is left."""
    places, (drives, inputs, direct) = h.system.places, h.instance.unit_loads()
    left = h.whiten((h.residual if h.sources else h.target)[:, None])[:, 0]
    power = np.mean(
        np.abs(h.left if h.sources else h.target) ** 2 / h.lines.sizes[:, None] ** 2, axis=0
    )
    lines = np.sort(np.argsort(-power * h.lines.read.any(axis=0))[:_SCANNED])
    units = h.transfers.of_inputs(inputs, direct)[..., lines].transpose(1, 0, 2)
    H = drives @ h.whiten(units, lines)
    sight = (np.abs(H) ** 2).sum(axis=0)
    sight += 1e-9 * sight.max(axis=0) + np.finfo(float).tiny
    match = np.abs((H.conj() * left[:, None, lines]).sum(axis=0)) ** 2 / sight
    # Where only resonances are loud, any place fits the ratios, and the smoothest spectrum tells.
    needed = np.log(np.maximum(match, 1) / sight)
    ratios = np.exp(uniform_filter1d(needed, _SMOOTH, axis=1)) * sight
    scores = match, match * ratios / (1 + ratios) - np.log1p(ratios)
    first, second = (h.untaken(score @ h.lines.usual_weights[lines]) for score in scores)
    found = dict.fromkeys([*first[:1], *second[:1], *first[1:], *second[1:]])
    return [
        Source.at(h.instance, places.place(k), None)
        for k in list(found)[: max(_STARTS, _RATIOS // max(len(left) - 1, 1))]
    ]


def _compared(starts: Sequence[SpectralHypothesis]) -> list[SpectralFit]:
    """Only the likely ones are fitted to the end."""
    if len(starts) > 1:
        few = len(starts) > _STARTS  # then the ratios alone cannot choose
        rough = [fitted(refined(fitted(h, 1).hypothesis) if few else h, 3) for h in starts]
        rough = ranked(rough, EARLY_MARGIN, _STARTS)
        starts = [fit.hypothesis for fit in rough]
    fits = [fit for fit in map(_settled, starts) if fit.hypothesis.shares[-1] > NEGLIGIBLE]
    return ranked(fits, LATE_MARGIN, _STARTS)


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


def _settled(h: SpectralHypothesis) -> SpectralFit:
    """The fit on the drawing, unless the step that the record calls for would earn its keep."""
    if h.system.size and not (h.system.dynamics.built or h.belief.carried):
        found = fitted(refined(fitted(pinned(h), 1).hypothesis), 8)
        fit = released(found, h)
        gain = fit.promise + fit.occam - found.occam
        # With no sensor to spare only the spectrum's shape calls for it, which a real load may
        # have.
        if (
            gain < 0 and fit.hypothesis.misfit < NEGLIGIBLE / 3
            if h.is_determined
            else gain < LATE_MARGIN
        ):
            return fit
    return _grown(h)


def _grown(h: SpectralHypothesis) -> SpectralFit:
    """Fitted to the end. While the modes are far off, only the ratios between sensors are used."""
    if h.rough and h.is_determined and (fit := fitted(h, 0)).hypothesis.misfit > _SLIPPING:
        h = fitted(_retuned(fit.hypothesis), 12).hypothesis
    return fitted(refined(h), 12)


def _retuned(h: SpectralHypothesis) -> SpectralHypothesis:
    """The best along the way in which the structure's doubt moves its frequencies most."""
    physical, modes = len(h.system.dynamics.parameters), h.instance.modes
    if h.belief.carried or not physical:
        return h
    slopes = (modes.slopes(np.zeros((0, len(modes.inputs)))).poles / modes.poles).real[:physical]
    way = np.pad(np.linalg.svd(slopes)[0][:, 0], (0, h.system.size - physical))
    trials = (h.on(h.system.at(h.instance.u + size * way)) for size in _DETUNINGS)
    return min((freed(trial) for trial in trials), key=lambda trial: trial.cost(h.weights))
