"""The hits of an inference, each as one row of facts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from structkf.channels import Place
from structkf.diagnostics import Diagnostic
from structkf.estimation.auto import Inference
from structkf.estimation.inference.reading.diagnostics import POOR_FIT
from structkf.estimation.inference.transient.events import BEFORE
from structkf.estimation.result import ForceHistory, History

_HOPELESS = 0.7  # a misfit that leaves half the energy, as when one channel jumps


@dataclass(frozen=True, kw_only=True)
class Hit:
    """One hit that a ``Monitor`` found, in SI.

    Attributes:
        time: Of its peak, on the stream's time base.
        name: That of the listed load, or ``"force"`` for one that was searched for.
        at: Its place, as a sensor's ``at``.
        at_std: The standard deviation of that along the least certain way, and 0 if it was given.
        peak: The force of largest magnitude, with its sign.
        peak_std: Its standard deviation.
        impulse: The integral of the force.
        duration: How long it is above half its peak.
        width: The standard deviation of its footprint, and 0 for a point.
        direction: The unit vector along which it is signed, if it was given or estimated.
        misfit: The share of the response that the model leaves unexplained.
        diagnostics: What is doubtful about it.
    """

    time: float
    name: str
    at: Place | None
    at_std: float
    peak: float
    peak_std: float
    impulse: float
    duration: float
    width: float
    direction: Sequence[float] | None
    misfit: float
    diagnostics: Sequence[Diagnostic]


def hits_of(found: Inference, diagnostics: Sequence[Diagnostic]) -> list[Hit]:
    """In the order of time. A load that lasts is none, nor is one that explains next to nothing."""
    if found.posterior.misfit > _HOPELESS:
        return []
    tracks = dict(zip(found.names, found.posterior.tracks, strict=False))
    every, hits = found.posterior.survey.every, []
    for force in found.forces():
        track = tracks.get(force.name)
        if force.peak and not force.lasting and not (track and track.lasting):
            centres = [k * every for k in track.hits] if track else []
            for part in _parts(force, centres, BEFORE * every // 2):
                hits.append(_hit(force, part, found.posterior.misfit, diagnostics))
    if found.posterior.misfit > POOR_FIT:  # then nothing but its size vouches for a hit
        hits = [hit for hit in hits if abs(hit.peak) > 1.96 * hit.peak_std]
    return sorted(hits, key=lambda hit: hit.time)


def _parts(force: History, centres: Sequence[int], nearest: int) -> Iterator[History]:
    """Its history, divided half way between those of its hits that are apart."""
    inner = [(a + b) // 2 for a, b in pairwise(sorted(centres)) if b - a > nearest]
    for start, stop in pairwise([0, *inner, None]):
        part = slice(start, stop)
        if force.values[part].any():
            yield History(time=force.time[part], values=force.values[part], std=force.std[part])


def _hit(
    force: ForceHistory, part: History, misfit: float, diagnostics: Sequence[Diagnostic]
) -> Hit:
    step, direction = float(force.time[1] - force.time[0]), force.load.direction
    variance = np.linalg.eigvalsh(force.location.covariance)[-1] if force.location else 0.0
    return Hit(
        time=part.peak_time,
        name="force" if force.location else force.name,
        at=force.at,
        at_std=float(np.sqrt(max(variance, 0.0))),
        peak=part.peak,
        peak_std=part.peak_std,
        impulse=float(part.values.sum()) * step,
        duration=int(np.count_nonzero(part.values / part.peak > 0.5)) * step,
        width=force.width,
        direction=direction if isinstance(direction, tuple) else None,
        misfit=misfit,
        diagnostics=tuple(diagnostics),
    )
