"""How far lasting loads may correct the model: from its drawing to a fit, and back if need be."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf.estimation.inference.selection import (
    LATE_MARGIN,
    NEGLIGIBLE,
    Candidate,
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
from structkf.estimation.inference.spectral.lines import Lines
from structkf.estimation.inference.spectral.scan import STARTS
from structkf.estimation.inference.spectral.tones import under_tones
from structkf.estimation.inference.survey import Survey
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.discrepancy import Discrepancy
from structkf.estimation.priors.lasting import LEAST_LEVEL, LEVEL, Lasting

_DETUNINGS = np.arange(-3, 3.1, 0.5)  # standard deviations
_MENDED, _WRONG = 1 / 3, 0.6  # of the drawing's misfit; and one that any correction improves on
_ROUNDS, _TONAL_ROUNDS = 12, 30
_EXACT = 0.01  # a misfit that a right drawing stays below
_SLIPPING = 0.1  # a misfit at which the modes are too far off to be fitted all at once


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
    lines = Lines.of(survey, *stretch, poles, system.first_resonance)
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


def settled(h: SpectralHypothesis) -> SpectralFit:
    """The fit on the drawing, unless the step that the record calls for would earn its keep.

    With no sensor to spare only the spectrum's shape can call for one, and a real load may have
    that shape, so the step must earn more.
    """
    if h.system.size and not (h.system.dynamics.built or h.belief.carried):
        found = fitted(refined(fitted(pinned(h), 1).hypothesis), 8)
        fit = released(found, h)
        gain, fits_well = fit.promise + fit.occam - found.occam, fit.hypothesis.misfit < _EXACT
        if (gain < 0 and fits_well) if h.is_determined else gain < LATE_MARGIN:
            return fit
    return grown(h)


def as_drawn(fits: Sequence[SpectralFit], drawn: Candidate) -> list[SpectralFit]:
    """The same loads on the drawing, if the correction leaves much of what it set out to mend.

    The structure then lies outside the family, and the parameters have mimicked an error that is
    not theirs. Nothing but the ratios between sensors vouches for that, and the load would suffer.
    """
    best, lines, kept = fits[0].hypothesis, fits[0].hypothesis.lines, list[SpectralFit]()
    corrected = best.unknown and best.is_determined and not best.belief.carried
    for fit in fits if corrected and best.misfit >= NEGLIGIBLE else ():
        stretch = lines.start, lines.start + lines.length
        start = replace(blank(drawn, lines.survey, stretch, fit.hypothesis.unknown), fixed=True)
        h = fitted(refined(fitted(start, 1).hypothesis), 5).hypothesis
        if not kept and (h.misfit > _WRONG or best.misfit < _MENDED * h.misfit):
            break
        kept.append(SpectralFit.of(replace(h, fixed=False)))
    return ranked(kept, LATE_MARGIN, STARTS)


def grown(h: SpectralHypothesis) -> SpectralFit:
    """Fitted to the end. While the modes are far off, only the ratios between sensors are used."""
    slipping = h.rough and h.is_determined and (fit := fitted(h, 0)).hypothesis.misfit > _SLIPPING
    h = _retuned(fit.hypothesis) if slipping else h
    if (tonal := _by_tones(h)) is not None:
        return tonal
    return fitted(refined(fitted(h, _ROUNDS).hypothesis if slipping else h), _ROUNDS)


def _by_tones(h: SpectralHypothesis) -> SpectralFit | None:
    """The structure that steady tones teach, if they leave next to nothing. Whatever else the load
    holds is then found on that structure."""
    if (pure := under_tones(h)) is None:
        return None
    h = fitted(pure, _TONAL_ROUNDS).hypothesis
    if h.misfit > NEGLIGIBLE:
        return None
    (source,), (prior,) = h.sources, h.priors
    source = replace(source, prior=replace(prior, pure=False, hits=()))
    h = fitted(h.changed(sources=(source,), frozen=True), _ROUNDS // 2).hypothesis
    return SpectralFit.of(h.changed(frozen=False))


def _retuned(h: SpectralHypothesis) -> SpectralHypothesis:
    """The best along the way in which the structure's doubt moves its frequencies most."""
    physical, modes = len(h.system.dynamics.parameters), h.instance.modes
    if h.belief.carried or not physical:
        return h
    slopes = (modes.slopes(np.zeros((0, len(modes.inputs)))).poles / modes.poles).real[:physical]
    way = np.pad(np.linalg.svd(slopes)[0][:, 0], (0, h.system.size - physical))
    trials = (h.on(h.system.at(h.instance.u + size * way)) for size in _DETUNINGS)
    return min((freed(trial) for trial in trials), key=lambda trial: trial.cost(h.weights))
