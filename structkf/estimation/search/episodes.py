"""Cutting a record into episodes: one for each hit, and others where no hit was heard."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array, Mask
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.onsets import find_onsets
from structkf.estimation.search.survey import Survey

MOST_IMPULSES = 130
"""A force that needs more impulses than this is a lasting one."""

_MOST_LULLS = 3


@dataclass(frozen=True)
class Episode:
    """The samples from ``start`` to ``stop``, with a ``hit`` between two of them if one was heard.

    ``quiet`` is the span before the hit if the structure was at rest in it.
    """

    start: int
    stop: int
    hit: tuple[int, int] | None = None
    quiet: tuple[int, int] | None = None


def impulse_spacing(dynamics: Dynamics) -> float:
    """Seconds between the impulses of a hit: a little closer than the band needs."""
    return 1 / (2.4 * dynamics.band)


def episodes_of(
    survey: Survey, dynamics: Dynamics, hits: list[tuple[int, int]], numbers: int
) -> list[Episode]:
    """Those of ``hits`` in order, then the lulls. Their spectra hold up to ``numbers`` values."""
    y, gap = survey.readings, impulse_spacing(dynamics) / survey.step
    lines = np.clip(numbers / y.shape[1], 150, numbers / 4)
    longest = round(lines / (dynamics.band * survey.step))
    episodes, covered = [], np.zeros(len(y), dtype=bool)
    for i, (first, last) in enumerate(hits):
        earliest = hits[i - 1][1] if i else 0
        latest = hits[i + 1][0] if i + 1 < len(hits) else len(y)
        quiet = (max(earliest, first - round(200 * gap)), max(first, 0))
        if _is_quiet(y, quiet, last, shortest=30 * gap * bool(i)):
            start, stop = first - round(8 * gap), min(latest, max(first + longest, last))
            episodes.append(Episode(start, stop, (first, last), quiet))
        elif first > earliest or i:
            start = max(earliest, first - longest // 3)
            episodes.append(Episode(start, min(latest, max(start + longest, last)), (first, last)))
        else:
            continue  # the start of a record of something already moving looks like a hit
        covered[max(episodes[-1].start, 0) : episodes[-1].stop] = True
    return episodes + _lulls(y, covered, longest)


def hits_of(survey: Survey, dynamics: Dynamics) -> list[tuple[int, int]]:
    """The spans of the hits, with margins. Those in quick succession count as one."""
    hits: list[tuple[int, int]] = []
    gap = impulse_spacing(dynamics) / survey.step
    for onset, calm in find_onsets(survey, len(dynamics.free)):
        first = onset - round(7 * gap)
        last = min(max(calm + round(5 * gap), onset + round(14 * gap)), len(survey.readings))
        last = min(last, first + round(MOST_IMPULSES * gap / 2))
        if hits and first - hits[-1][1] < 20 * gap and last - hits[-1][0] < MOST_IMPULSES * gap:
            hits[-1] = (hits[-1][0], last)
        elif not hits or first > hits[-1][1]:
            hits.append((first, last))
    return hits


def _is_quiet(y: Array, span: tuple[int, int], last: int, shortest: float) -> bool:
    before = y[slice(*span)]
    if len(before) < shortest:
        return False
    if len(before) < 8:
        return bool(np.mean(y[:2] ** 2) < 6 + 1e-3 * np.mean(y[:last] ** 2, axis=1).max())
    return bool(before.var(axis=0).mean() < 1.3 + 4 * np.sqrt(2 / before.size))


def _lulls(y: Array, covered: Mask, longest: int) -> list[Episode]:
    """The loudest stretches that no episode covers, where a lasting force may hide."""
    edges = np.flatnonzero(np.diff(covered, prepend=True, append=True)).reshape(-1, 2)
    lulls = []
    for start, stop in edges.tolist():
        if stop - start >= min(longest // 2, len(y) // 4) or not covered.any():
            cuts = np.linspace(start, stop, max(1, round((stop - start) / longest)) + 1).astype(int)
            lulls += [Episode(a, b) for a, b in zip(cuts.tolist(), cuts[1:].tolist(), strict=False)]
    power = {lull: float(y[lull.start : lull.stop].var(axis=0).mean()) for lull in lulls}
    loudest = sorted(lulls, key=lambda lull: -power[lull])[:_MOST_LULLS]
    return [lull for lull in loudest if power[lull] > 1.5 or not covered.any()]
