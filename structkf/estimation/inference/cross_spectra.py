"""The cross-spectra that a calibration keeps of its lasting records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import rfft, rfftfreq

from structkf._values import Array, ComplexArray
from structkf.channels import Channel, Load
from structkf.errors import InputError
from structkf.estimation.priors.transmissibility import LONGEST, MOST_PARTS, SHORTEST


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossSpectra:
    """Of the ``channels``, over ``duration`` seconds at this ``step`` in which these ``loads``
    acted. ``density`` is ``E[x x*]`` in SI per Hz, (lines, channels, channels)."""

    channels: Sequence[Channel]
    loads: Sequence[Load]
    step: float
    duration: float
    density: ComplexArray

    def __post_init__(self) -> None:
        shaped = self.density.shape[1:] == 2 * (len(self.channels),) and len(self.density) > 1
        if not (shaped and self.step > 0 and self.duration > 0):
            raise InputError("Its cross-spectra do not suit their channels.")

    @property
    def frequencies(self) -> Array:
        """Of the lines, in Hz."""
        return np.asarray(rfftfreq(2 * len(self.density) - 2, self.step))

    def columns(self, channels: Sequence[Channel]) -> list[int] | None:
        """Where it has these channels, or None if it lacks one."""
        own = [mounting(channel) for channel in self.channels]
        found = [own.index(key) for key in map(mounting, channels) if key in own]
        return found if len(found) == len(channels) else None


def mounting(channel: Channel) -> tuple[object, ...]:
    """What makes two channels the same one."""
    region = getattr(channel, "region", None)
    return channel.name, channel.quantity, channel.at, channel.direction, region


def segments(values: Array, length: int) -> ComplexArray:
    """The (segments, lines, channels) spectra under Hann windows that overlap by 3/4 or more.

    Their mean square is the two-sided density, per cycle a sample.
    """
    spare = len(values) - length
    starts = np.linspace(0, spare, -(-4 * spare // length) + 1).round().astype(int)
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    pieces = values[starts[:, None] + np.arange(length)] * window[:, None]
    return np.asarray(rfft(pieces, axis=1) / np.linalg.norm(window))


def cross_spectra(
    values: Array, step: float, channels: Sequence[Channel], loads: Sequence[Load], parts: int
) -> list[CrossSpectra]:
    """Those of each of a record's ``parts``, from the segments that miss no reading."""
    length = min(2 ** int(np.log2(max(len(values) / parts / 1.5, 1))), LONGEST)
    found = []
    for part in np.array_split(values - np.nanmean(values, axis=0), parts) * (length >= SHORTEST):
        X = segments(part, length)
        if (whole := np.isfinite(X).all(axis=(1, 2))).any():
            X = X[whole].transpose(1, 2, 0)
            found.append(
                CrossSpectra(
                    channels=tuple(channels),
                    loads=tuple(loads),
                    step=step,
                    duration=float(whole.mean() * len(part) * step),
                    density=X @ X.conj().transpose(0, 2, 1) * step / whole.sum(),
                )
            )
    return found


def pooled(parts: Sequence[CrossSpectra]) -> tuple[CrossSpectra, ...]:
    """The same, with the shortest of one kind joined until they are few enough."""
    kinds: dict[object, list[CrossSpectra]] = {}
    for part in parts:
        names = (tuple(map(mounting, group)) for group in (part.channels, part.loads))
        alike = kinds.setdefault((*names, np.float32(part.step), len(part.density)), [])
        alike.append(part)
        if len(alike) > MOST_PARTS:
            a, b, *others = sorted(alike, key=lambda part: part.duration)
            duration = a.duration + b.duration
            density = (a.duration * a.density + b.duration * b.density) / duration
            alike[:] = [*others, replace(a, duration=duration, density=density)]
    return tuple(part for alike in kinds.values() for part in alike)
