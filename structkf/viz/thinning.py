"""Choosing the samples of a long record that a picture needs."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array, IndexArray
from structkf.errors import InputError
from structkf.estimation.result import ForceHistory, Result

Span = tuple[float, float]

_MOST_SWINGS = 120


def highest(values: Array, count: int) -> IndexArray:
    """The sample of the highest value in each of at most ``count`` equal stretches."""
    width = -(-len(values) // count)
    padded = np.full(-(-len(values) // width) * width, -np.inf)
    np.fmax(values, -np.inf, out=padded[: len(values)])
    return padded.reshape(-1, width).argmax(axis=1) + np.arange(0, len(values), width)


def extremes(values: Array, count: int = 700) -> IndexArray:
    """The samples of a line that looks like the whole: both ends, and each stretch's extremes."""
    ends = [0, len(values) - 1]
    return np.unique(np.concatenate([ends, highest(values, count), highest(-values, count)]))


def acting(forces: Sequence[ForceHistory], share: float = 0.0) -> list[ForceHistory]:
    """The forces whose peak exceeds ``share`` of the largest of their unit, in order."""
    peaks = [abs(force.peak) for force in forces]
    largest: dict[str, float] = {}
    for force, peak in zip(forces, peaks, strict=True):
        largest[force.load.si_unit] = max(peak, largest.get(force.load.si_unit, 0.0))
    return [f for f, p in zip(forces, peaks, strict=True) if p > share * largest[f.load.si_unit]]


def leading(forces: Sequence[ForceHistory], share: float, most: int = 8) -> list[ForceHistory]:
    """The first acting forces that can share an axis."""
    strong = acting(forces, share)
    return [force for force in strong if force.load.si_unit == strong[0].load.si_unit][:most]


def activity(forces: Sequence[ForceHistory], samples: int) -> Array:
    """At each sample, the largest share of its own peak that a leading force has reached."""
    level = np.zeros(samples)
    for rank, force in enumerate(acting(forces, 0.1)):
        # The strongest force wins a tie, so that its peak is never thinned out.
        np.maximum(level, np.abs(force.values / force.peak) * (0.99 if rank else 1), out=level)
    return level


def telling_sample(forces: Sequence[ForceHistory]) -> int:
    """The strongest force's peak, or the middle of the time when most axles are on the beam."""
    if not (paths := [force.path for force in forces if force.path is not None]):
        return forces[0].peak_index if forces else 0
    counts = np.isfinite(paths).sum(axis=0)
    fullest = np.flatnonzero(counts == counts.max())
    return int(fullest[len(fullest) // 2])


def eventful(forces: Sequence[ForceHistory], samples: int) -> slice:
    """The stretch in which the forces act, with a margin. It is all of a record without any.

    Of a force that swings too often to follow, it is the swings about the peak.
    """
    busy = np.flatnonzero(activity(forces, samples) > 0.25)
    if not busy.size:
        return slice(0, samples)
    first = acting(forces)[0]
    if first.axle:
        margin = int(busy[-1] - busy[0]) // 8
        return slice(max(int(busy[0]) - margin, 0), min(int(busy[-1]) + 2 * margin + 1, samples))
    swings = np.flatnonzero(np.diff(np.abs(first.values / first.peak) > 0.25))
    if len(swings) > _MOST_SWINGS:
        half = max(int(np.median(swings[2:] - swings[:-2])) * 6, 100)
        return slice(max(first.peak_index - half, 0), min(first.peak_index + half, samples))
    margin = max(int(busy[-1] - busy[0]), 8)
    return slice(max(int(busy[0]) - margin, 0), min(int(busy[-1]) + 2 * margin, samples))


def frame_samples(result: Result, sample: int, stretch: slice, most: int) -> list[int]:
    """Evenly spread samples that miss neither a short force's peak nor ``sample``."""
    level = activity(result.forces, len(result.time))
    level[level < 0.25] = 0
    level[sample] = 2
    return (stretch.start + highest(level[stretch], most)).tolist()


def within(time: Array, span: Span | None) -> slice:
    """The samples between two times."""
    if span is None:
        return slice(0, len(time))
    if np.shape(span) == (2,):
        start, stop = np.searchsorted(time, span[0]), np.searchsorted(time, span[1], "right")
        if stop - start >= 2:
            return slice(int(start), int(stop))
    raise InputError(
        f"The span must be (start, end) in seconds, with two samples or more of the record, which "
        f"runs from {time[0]:.15g} to {time[-1]:.15g} s. It is {span!r}."
    )


def sample_at(times: Array, time: float) -> int:
    """The sample nearest to a time within the record."""
    slack = (times[1] - times[0]) / 2
    if not times[0] - slack <= time <= times[-1] + slack:
        raise InputError(
            f"The record runs from {times[0]:.15g} to {times[-1]:.15g} s, so it has no instant at "
            f"{time:g} s. Give the time in seconds."
        )
    return int(np.abs(times - time).argmin())
