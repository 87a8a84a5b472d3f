"""Whether a lasting load is a point, a patch or a field.

Its spectrum is free, and can stand in for a round footprint. So only the ratios between the sensors
can call for one, as they would for a further load.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.estimation.inference.footprints import (
    about_all,
    as_field,
    as_patch,
    with_doubt_of_shape,
    with_place,
)
from structkf.estimation.inference.selection import BENT, EARLY_MARGIN, Candidate, explains_much
from structkf.estimation.inference.spectral.fitting import fitted, refined
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.updating import blank, grown

_EXACT = 0.01  # of the response: a misfit that hides no footprint worth the name
_PROMISING = 0.95  # of the misfit: what the first steps towards a real footprint leave at most
_SPACINGS = 2.0  # of the scan: the first width, as a lasting load has the longer waves


def spread(fits: list[SpectralFit], candidates: Sequence[Candidate]) -> list[SpectralFit]:
    """With all the loads as one that is spread, if that does better than the best of the ``fits``.

    Several points may have stood in for it, and the structure may have bent to mimic it.
    """
    h, known = fits[0].hypothesis, len(fits[0].hypothesis.system.known)
    if not h.unknown or not h.is_determined or (patch := as_patch(h, known, _SPACINGS)) is None:
        return fits
    if len(h.unknown) == 1:  # most loads are points, and a few steps show that
        trial = None if fits[0].strain < _EXACT else fitted(with_place(h, known, patch), 3)
        if trial is None or trial.strain >= _PROMISING * fits[0].strain:
            return fits
        patch = trial.hypothesis.sources[known].place
    else:
        patch = about_all(h, np.array(h.shares)) or patch
    stretch = h.lines.start, h.lines.start + h.lines.length
    source = replace(h.unknown[0], place=replace(patch, anchor=None))
    own = next(candidate for candidate in candidates if candidate.system is h.system)
    start = blank(own, h.lines.survey, stretch, [source])
    if len(h.unknown) > 1:  # the points have left the structure unbent, so the shape comes first
        start = refined(fitted(replace(start.on(h.instance), fixed=True), 4).hypothesis)
        start = replace(fitted(as_field(start, known), 10).hypothesis, fixed=False)
    best = grown(start)
    if best.strain > _EXACT and len(h.unknown) == 1:
        field = fitted(as_field(best.hypothesis, known), 8)
        best = field if explains_much(field, best) else best
    as_close = best.hypothesis.misfit < max(h.misfit, _EXACT) and best.bend < max(
        fits[0].bend, BENT
    )
    fewer = len(h.unknown) > 1 and as_close
    if _strained(best) > _strained(fits[0]) + EARLY_MARGIN:
        return fits
    return [with_doubt_of_shape(best)] if fewer or explains_much(best, fits[0]) else fits


def _strained(fit: SpectralFit) -> float:
    """What the structure and its sensors cost in log odds, for being so far from their prior."""
    offset = fit.hypothesis.instance.u - fit.hypothesis.belief.mean
    return float(offset @ fit.hypothesis.belief.precision @ offset) / 2
