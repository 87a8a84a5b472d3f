"""Where one more lasting load would explain most of what a hypothesis leaves."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis
from structkf.estimation.inference.unknowns import Source

STARTS, _RATIOS = 3, 8  # places that are fitted: more where the sensors give few ratios
_SCANNED, _SMOOTH = 192, 25  # lines, and how many of them a spectrum is averaged over


def likely_sources(h: SpectralHypothesis) -> list[Source[Any]]:
    """The places at which one more load, free on each line, would explain most of what is left."""
    places, (drives, inputs, direct) = h.system.places, h.instance.unit_loads()
    left = h.whiten((h.residual if h.sources else h.target)[:, None])[:, 0]
    rest = h.left if h.sources else h.target
    power = np.mean(np.abs(rest / h.lines.sizes[:, None]) ** 2, axis=0)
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
    most = max(STARTS, _RATIOS // max(len(left) - 1, 1))
    return [Source.at(h.instance, places.place(k), None) for k in list(found)[:most]]
