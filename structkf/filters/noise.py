"""What a record tells about its own noise and size, before any filter has run."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array
from structkf.channels import Sensor
from structkf.errors import InputError
from structkf.statespace.system import StateSpace

_SEGMENT, _SEGMENTS, _BANDS = 256, 256, 8


def noise_variance(
    measurements: Array, sensors: Sequence[Sensor] = (), *, quietest: bool = False
) -> Array:
    """Each channel's white-noise variance, from the quietest band of its spectrogram.

    The median over a band is blind to hits and resonances that fill less than half of it. Where
    the response fills every band all the time, the result is an upper bound. A low-passed record
    is quieter in its stop band than its noise, so that band is passed over, and the stretch before
    a hit is believed where it is much louder. A sensor's own ``noise`` is taken where it is given.
    ``quietest`` believes the stop band too, for a caller that learns the noise's colour itself.
    """
    variance = np.array([_floor(channel, quietest) for channel in measurements.T])
    for i, sensor in enumerate(sensors):
        if sensor.noise:
            variance[i] = sensor.noise**2
    # A channel with no readings is never used, so any variance serves it.
    empty = [i for i in np.flatnonzero(np.isnan(variance)) if np.isnan(measurements[:, i]).all()]
    if len(empty) < len(variance):
        variance[empty] = np.nanmax(variance, initial=0.0) or 1.0
    if not (variance > 0).all():
        i = int(np.argmin(variance > 0))
        raise InputError(
            f"{sensors[i].title if sensors else f'Channel {i}'} is constant or has too few "
            "readings to tell its noise. Leave it out, or give measurement_variance."
        )
    return variance


def _floor(channel: Array, quietest: bool) -> float:
    present = np.flatnonzero(np.isfinite(channel))
    if len(present) < 8:
        return np.nan
    y = channel[present]
    length = int(np.clip(len(y) // 4, 8, _SEGMENT))
    starts = np.arange(0, len(y) - length + 1, max(length // 2, len(y) // _SEGMENTS))
    # Closing a gap makes a jump, which would pass for noise.
    spans = present[starts + length - 1] - present[starts]
    segments = y[starts[spans <= np.quantile(spans, 0.25), None] + np.arange(length)]
    window = np.hanning(length + 2)[1:-1] ** 2
    power = np.abs(np.fft.rfft(segments * window)[:, 1:-1]) ** 2 / (window @ window)
    bands = np.array_split(power, int(np.clip(power.size // 64, 1, _BANDS)), axis=1)
    levels = np.array([_level(band) for band in bands])
    floor = _plateau(levels, 1 + 12 / np.sqrt(bands[0].size))
    if quietest:
        floor = min(floor, 2 * float(np.median(levels[-3:])))
    if (before := _before_hit(y)) > 3 * floor:
        floor = before
    # No sensor has 110 dB of range, and a noiseless simulation still needs a variance.
    return float(max(floor, 1e-11 * np.ptp(y) ** 2)) if np.ptp(y) else 0.0


def _plateau(levels: Array, scatter: float) -> float:
    """The lowest level, unless the bands fall from a flat stretch down a low-pass filter's edge."""
    top = len(levels) - 1
    while top and levels[top - 1] > scatter * levels[top]:
        top -= 1
    is_flat = top > 0 and levels[top] <= scatter * levels[top - 1]
    passed = levels[: top + 1] if is_flat else levels
    # The least of several equal bands is too low, so all within its scatter are averaged.
    return float(passed[passed <= scatter * passed.min()].mean())


def _before_hit(y: Array) -> float:
    """The variance of a steady, restless stretch before the first large reading, or else zero."""
    size = np.abs(y - np.median(y[:16]))
    lead = y[: int(np.argmax(size > size.max() / 10)) * 3 // 4]
    if len(lead) < 32:
        return 0.0
    lead = lead - np.median(lead)
    # Half of all Gaussian readings lie within 0.6745 standard deviations.
    early, late = (np.median(np.abs(half)) / 0.6745 for half in np.array_split(lead, 2))
    # Noise crosses its median often, even if low-passed. A response that is building up does not.
    restless = np.count_nonzero(np.diff(lead > 0)) >= max(16, len(lead) / 30)
    steady = early < 2 * late and late < 2 * early
    return float(early * late) if restless and steady and late < size.max() / 30 else 0.0


def _level(band: Array) -> float:
    """The noise in one band (segments, lines), leaving out the segments that hold a hit."""
    means = band.mean(axis=1)
    # The power of Gaussian noise is exponential, with a median of ln 2 times its mean.
    return float(np.median(band[means <= 4 * np.median(means)]) / np.log(2))


def initial_spread(system: StateSpace, measurements: Array, noise: Array) -> Array:
    """A variance for each state so wide that it says nothing about where the record starts.

    One standard deviation of any state alone would give ten times the readings' rms.
    """
    if not isinstance(system, StateSpace):
        raise InputError("Give initial_variance for the unknown start of a non-linear system.")
    power = np.nansum(measurements[:4096] ** 2 / noise) / len(measurements[:4096]) + len(noise)
    return 100 * power * faint_state(system, np.sqrt(noise))


def faint_state(system: StateSpace, noise: Array) -> Array:
    """The square of an error in each state that just shows in readings of this noise (std)."""
    rows, seen, jump = system.C / noise[:, None], [], system.A
    with np.errstate(all="ignore"):
        for _ in range(12):
            seen.append((rows**2).sum(axis=0))
            rows, jump = rows @ jump, jump @ jump
    reach = np.nan_to_num(seen, posinf=0.0).max(axis=0)
    return np.divide(1.0, reach, out=np.zeros_like(reach), where=reach > 0)


def excerpt(measurements: Array, noise: Array, length: int) -> slice:
    """At most ``length`` samples that start from rest and hold the strongest response.

    A filter can join a record only where the structure is nearly still, so the candidates are the
    start and each block that is a thousand times quieter than what follows, or mere noise.
    """
    block = max(length // 16, 1)
    count = len(measurements) // block
    if len(measurements) <= length:
        return slice(0, length)
    power = np.concatenate(
        [
            np.nansum(part.reshape(-1, block, len(noise)) ** 2, axis=1) @ (1 / noise)
            for part in np.split(
                measurements[: count * block], range(0, count * block, length * 16)
            )
        ]
    ) / (block * len(noise))
    # Weights that fall with time prefer a hit early in the excerpt, followed by its ring-down.
    ahead = np.correlate(np.pad(power, (0, 15)), np.linspace(2, 0.1, 16) / 16, "valid")
    still = power < np.maximum(2.0, 1e-3 * ahead)
    still[0] = True
    start = block * int(np.argmax(ahead * still))
    return slice(start, start + length)
