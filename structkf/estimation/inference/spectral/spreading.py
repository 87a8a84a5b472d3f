"""Whether a lasting load is a point, a patch or a field.

Its spectrum is free, and can stand in for a round footprint. So only the ratios between the sensors
can call for one, as they would for a further load.
"""

from collections.abc import Sequence
from dataclasses import replace

from structkf.estimation.inference.footprints import (
    as_field,
    as_patch,
    with_doubt_of_shape,
    with_place,
)
from structkf.estimation.inference.selection import BENT, Candidate, explains_much
from structkf.estimation.inference.spectral.fitting import fitted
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
    stretch = h.lines.start, h.lines.start + h.lines.length
    source = replace(h.unknown[0], place=replace(patch, anchor=None))
    best = grown(blank(candidates[0], h.lines.survey, stretch, [source]))
    if best.strain > _EXACT:
        field = fitted(as_field(best.hypothesis, known), 8)
        best = field if explains_much(field, best) else best
    as_close = best.hypothesis.misfit < max(h.misfit, _EXACT) and best.bend < max(
        fits[0].bend, BENT
    )
    fewer = len(h.unknown) > 1 and as_close
    return [with_doubt_of_shape(best)] if fewer or explains_much(best, fits[0]) else fits
