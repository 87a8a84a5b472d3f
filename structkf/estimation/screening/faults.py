"""Faults that the readings show by themselves: clipping, a dead channel, spikes, absurd sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Channel
from structkf.diagnostics import Diagnostic


@dataclass(frozen=True, eq=False)
class Screening:
    """``clipped`` is (samples, channels), and ``dead`` marks the channels that never change."""

    clipped: Mask
    dead: Mask
    diagnostics: Sequence[Diagnostic]


def screen(
    readings: Array,
    channels: Sequence[Channel],
    extent: float | None = None,
    samples: IndexArray | None = None,
) -> Screening:
    """Look over readings in SI. ``extent`` is the structure's size, where it has one.

    ``samples`` gives each reading's place in the record, if they are only a part of it.
    """
    clipped, dead = np.zeros(readings.shape, bool), np.zeros(len(channels), bool)
    found = []
    for i, (channel, y) in enumerate(zip(channels, readings.T.copy(), strict=True)):
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        dead[i] = not low < high
        if dead[i]:
            state = "has no readings" if np.isnan(low) else "never changes"
            found.append(
                Diagnostic.of(
                    "sensor-dead",
                    f"{channel.title} is dead: it {state}. Check its cable and its channel.",
                )
            )
            continue
        clipped[:, i] = clipped_samples(y)
        if count := clipped[:, i].sum():
            found.append(clipping(channel, count, np.abs(y[clipped[:, i]]).max()))
        if (k := _lone_spike(y)) is not None:
            k = k if samples is None else samples[k, i]
            found.append(
                Diagnostic.of(
                    "sensor-spike",
                    f"{channel.title} has a lone spike at sample {k} (from 0). If that is a "
                    "glitch, leave its cell empty or make it NaN.",
                )
            )
        if fault := _implausible(channel, (high - low) / 2, extent):
            found.append(fault)
    return Screening(clipped, dead, found)


def clipping(channel: Channel, count: int, level: float) -> Diagnostic:
    """The warning that ``count`` readings stop at ``level``."""
    return Diagnostic.of(
        "sensor-clipped",
        f"{channel.title} is clipped: {count} readings stop at its limit of "
        f"{level:.4g} {channel.si_unit}. Measure again with a wider range.",
    )


def offsets(readings: Array, channels: Sequence[Channel]) -> list[Diagnostic]:
    """A warning for a filter, which takes an accelerometer's steady offset for motion."""
    for channel, y in zip(channels, readings.T, strict=True):
        y = y[np.isfinite(y)]
        if channel.quantity != "acceleration" or len(y) < 256:
            continue
        levels, mean = np.array([part.mean() for part in np.array_split(y, 4)]), y.mean()
        if abs(mean) > 0.1 * y.std() and np.abs(levels - mean).max() < 0.25 * abs(mean):
            return [
                Diagnostic.of(
                    "sensor-offset",
                    f"{channel.title} has a steady offset of {mean:.3g} m/s^2, which a filter "
                    'takes for motion. Use "auto", or take it out first with remove_offsets.',
                )
            ]
    return []


def _lone_spike(y: Array) -> int | None:
    """The largest reading, if it towers over all its neighbours, as no ringing structure's does."""
    size = np.nan_to_num(np.abs(y - np.nanmedian(y)))
    k = int(size.argmax())
    around = np.concatenate([size[max(k - 64, 0) : k], size[k + 1 : k + 65]])
    return k if len(around) >= 64 and size[k] > 10 * around.max() else None


def clipped_samples(y: Array) -> Mask:
    """The readings that pile up at a channel's upper or lower limit."""
    return _piled_at_top(y) | _piled_at_top(-y)


def _piled_at_top(y: Array) -> Mask:
    """Under a smooth crest as many readings lie within a depth d of the top as from d to 4 d."""
    top = np.fmax.reduce(y)
    span = top - np.fmin.reduce(y)
    near = top - y[y > top - 0.1 * span]
    # A converter stops dead. An amplifier leaves noise on the limit, so more readings must agree.
    for share, least in ((1e-4, 3), (3e-3, 6), (2e-2, 20)):
        depth = share * span
        if (near < depth).sum() < least:
            continue
        at, under = (near < depth).sum(), ((near >= depth) & (near < 4 * depth)).sum()
        if at < 6 and near[near < depth].max() > 1e-7 * span:
            continue  # so few can lie that close by chance, unless they are equal
        if at >= least + 3 * under and _resolved_crest(y[np.isfinite(y)], top, span, depth):
            return y > top - depth
    return np.zeros(len(y), bool)


def _resolved_crest(y: Array, top: float, span: float, depth: float) -> bool:
    """Whether the pile is due to no coarse converter, periodic signal or resting level."""
    quantum = np.diff(np.unique(y)).min()
    variety = len(np.unique(np.round(y / span, 3)))
    rest = max(np.median(y), y[[0, -1]].min())  # a gauge can be loaded for most of a record
    return bool(quantum < depth and variety > 50 and top - rest > 0.1 * span)


def _implausible(channel: Channel, size: float, extent: float | None) -> Diagnostic | None:
    limits = {
        "strain": (0.02, "microstrain"),
        "displacement": (extent / 2 if extent else np.inf, "mm"),
        "velocity": (100.0, "mm/s"),
    }
    limit, unit = limits.get(channel.quantity, (np.inf, ""))
    if size <= limit:
        return None
    return Diagnostic.of(
        "sensor-implausible-size",
        f"{channel.title} swings by {size:.3g} {channel.si_unit}, more than a linear structure "
        f'could: a likely unit error. If it is recorded in {unit}, give it unit = "{unit}".',
    )
