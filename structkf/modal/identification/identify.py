"""Identify a model from calibration records, or from measured frequency responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray, frozen, positive, unmasked
from structkf.channels import Load, Sensor, require_distinct_names
from structkf.errors import InputError
from structkf.modal.identification.vector_fit import Spectra, fit_rational
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.record import Record

_BINS_IN_BAND = 4000
_BINS_OUTSIDE = 300
_LEAKAGE = 1e-3


@dataclass(frozen=True, eq=False)
class _Test:
    """One calibration's spectra. Each bin that is kept stands for ``share`` of the record's."""

    z: ComplexArray
    force: ComplexArray
    responses: ComplexArray
    share: Array
    band: tuple[float, float]
    count: float
    samples: float
    at_rest: bool = True


def identify(
    calibration: Mapping[Load, Record | Sequence[Record]], sensors: Sequence[Sensor]
) -> MeasuredModel:
    """Fit stable complex modes and a direct term to records that hold the force as well.

    ``calibration`` maps each force to its record or records. Hits, sweeps and random forces all
    serve, and the number of modes is chosen from the data.
    """
    records = {
        force: [given] if isinstance(given, Record) else list(given)
        for force, given in calibration.items()
    }
    if not sensors or not records or not all(records.values()):
        raise InputError("A measured model needs sensors, and a calibration record for each force.")
    require_distinct_names([*sensors, *records])
    step = max(record.step for group in records.values() for record in group)
    transfers = [
        _fit([_transform(record, force, sensors, step) for record in group], step)
        for force, group in records.items()
    ]
    return MeasuredModel(tuple(sensors), tuple(records), tuple(transfers), step)


def identify_from_frequency_responses(
    frequencies: ArrayLike,
    responses: ArrayLike,
    sensors: Sequence[Sensor],
    forces: Sequence[Load],
    sample_rate: float,
) -> MeasuredModel:
    """The same from complex (frequencies, sensors, forces) responses in SI, at lines in Hz."""
    step = 1 / positive(sample_rate, "The sample rate")
    f, H = frozen(frequencies, "The frequencies", 1), unmasked(responses).astype(complex)
    if H.shape != (len(f), len(sensors), len(forces)):
        raise InputError(
            f"The frequency responses must be ({len(f)} frequencies, {len(sensors)} sensors, "
            f"{len(forces)} forces), not {H.shape}."
        )
    usable = (f > 0) & (f < 0.5 / step) & np.isfinite(H).all(axis=(1, 2))
    f, H = f[usable], H[usable]
    if len(f) < 16 or not H.any(axis=0).all():
        raise InputError(
            f"Each frequency response needs 16 or more lines below {0.5 / step:g} Hz, not all zero."
        )
    z, ones, band = np.exp(2j * np.pi * f * step), np.ones(len(f)), (f.min(), f.max())
    samples = len(f) / (np.ptp(f) * step)
    tests = [
        _Test(z, np.ones_like(z), h, ones, band, len(f), samples) for h in np.moveaxis(H, 2, 0)
    ]
    transfers = tuple(_fit([test], step) for test in tests)
    return MeasuredModel(tuple(sensors), tuple(forces), transfers, step)


def at_step(model: MeasuredModel, step: float) -> MeasuredModel:
    """The model for another time step, fitted to its own response over the calibrated band."""
    if np.isclose(step, model.step, rtol=1e-5, atol=0):
        return model
    transfers = []
    for force, old in zip(model.forces, model.transfers, strict=True):
        top = min(1.25 * old.band[1], 0.49 / model.step, 0.49 / step)
        f = np.linspace(0, top, _BINS_IN_BAND)
        H = old.response(np.exp(2j * np.pi * f * model.step))[:, :, None]
        (new,) = identify_from_frequency_responses(f, H, model.sensors, [force], 1 / step).transfers
        band = (old.band[0], min(old.band[1], top))
        transfers.append(replace(new, errors=np.hypot(old.errors, new.errors), band=band))
    return replace(model, transfers=tuple(transfers), step=step)


def _transform(record: Record, force: Load, sensors: Sequence[Sensor], step: float) -> _Test:
    data = _checked_readings(record, force, sensors)
    n = len(data)
    level = np.abs(data[:, 0] - np.median(data[:, 0]))
    first, last = np.flatnonzero(level > 0.1 * level.max())[[0, -1]]
    data = data - np.median(data[: first * 3 // 4] if first >= 32 else data, axis=0)
    # The window ends the ring-down inside the record, but may not weaken a long force by much.
    ringing = np.max(data[-n // 50 :, 1:].std(axis=0) / np.abs(data[:, 1:]).max(axis=0))
    decay = min(np.log(max(ringing / _LEAKAGE, 1)) / (n - last), 0.7 / (last - first + 1))
    leakage = ringing * np.exp(-decay * (n - last))
    at_rest = last < n / 2 or (first > n / 50 and leakage < 10 * _LEAKAGE)
    spectra = np.fft.rfft(data * np.exp(-decay * (np.arange(n) - first))[:, None], axis=0)
    f = np.fft.rfftfreq(n, record.step)
    spectra, f = spectra[(f > 0) & (f < 0.5 / step)], f[(f > 0) & (f < 0.5 / step)]
    low, high = _excited(np.abs(spectra[:, 0]) ** 2)
    inside = np.arange(low, high + 1, -(-(high + 1 - low) // _BINS_IN_BAND))
    outside = np.arange(0, len(f), -(-len(f) // _BINS_OUTSIDE))
    bins = np.union1d(inside, outside[(outside < low) | (outside > high)])
    # Under a window that falls to exp(-a), only a share tanh(a) / a of the bins is independent.
    count = (high + 1 - low) * (np.tanh(decay * n) / (decay * n) if decay else 1.0)
    return _Test(
        z=np.exp(step * (decay / record.step + 2j * np.pi * f[bins])),
        force=spectra[bins, 0] * record.step,
        responses=spectra[bins, 1:] * record.step,
        share=np.gradient(bins.astype(float)),
        band=(float(f[low]), float(f[high])),
        count=min(count, len(inside)),
        samples=n * record.step / step,
        at_rest=bool(at_rest),
    )


def _checked_readings(record: Record, force: Load, sensors: Sequence[Sensor]) -> Array:
    channels = [force, *sensors]
    data = record.readings(channels)
    if len(data) < 128:
        raise InputError(f"A calibration record needs 128 samples or more, not {len(data)}.")
    for channel, column in zip(channels, data.T, strict=True):
        if missing := int(np.isnan(column).sum()):
            raise InputError(
                f"{channel.title} lacks {missing} readings in a calibration record. Calibrate on "
                "a record with no gaps."
            )
        if np.ptp(column) == 0:
            raise InputError(
                f"{channel.title} never changes in a calibration record. Check its channel."
            )
    return data


def _excited(power: Array) -> tuple[int, int]:
    """The first and last bin in which the smoothed force is within 40 dB of its strongest."""
    width = max(1, len(power) // 500)
    smooth = np.convolve(power, np.ones(width), mode="same")
    low, high = np.flatnonzero(smooth > 1e-4 * smooth.max())[[0, -1]]
    return int(low), int(min(max(high, low + 32), len(power) - 1))


def _fit(tests: Sequence[_Test], step: float) -> Transfer:
    z = np.concatenate([test.z for test in tests])
    share = np.concatenate([test.share for test in tests])
    # Each record counts alike, however hard its hit, and so does each sensor.
    sizes = [np.sqrt(test.share @ np.abs(test.force) ** 2) for test in tests]
    U = np.concatenate([test.force / size for test, size in zip(tests, sizes, strict=True)])
    Y = np.concatenate([test.responses / size for test, size in zip(tests, sizes, strict=True)])
    scale = np.sqrt(share @ np.abs(Y) ** 2)
    Y = Y / scale
    transients = block_diag(*[np.ones((len(test.z), int(not test.at_rest))) for test in tests])
    emphasis = np.concatenate(_emphasis(tests, scale))
    weight = (np.sqrt(share) * emphasis)[:, None]
    # Uneven weights gather the noise in fewer bins (Kish's effective sample size).
    evenness = np.mean(emphasis**2) ** 2 / np.mean(emphasis**4)
    fit = fit_rational(
        Spectra(
            z=z,
            inputs=weight * np.column_stack([U, transients]),
            outputs=weight * Y,
            count=evenness * sum(test.count for test in tests),
            least_decay=0.01 / max(test.samples for test in tests),
        )
    )
    errors = np.sqrt(share @ np.abs(fit.residual / weight) ** 2)
    band = (min(test.band[0] for test in tests), max(test.band[1] for test in tests))
    return Transfer(fit.poles, scale[:, None] * fit.residues, scale * fit.direct, errors, band)


def _emphasis(tests: Sequence[_Test], scale: Array) -> list[Array]:
    """Weights halfway between the error of the response and that of the force.

    A plain fit of the response cares only for resonances, while the force is read mostly between
    them. Dividing by the root of the gain serves both.
    """
    weights = []
    for test in tests:
        power = np.sum(np.abs(test.responses / scale) ** 2, axis=1), np.abs(test.force) ** 2
        out, into = (np.convolve(p, np.hanning(11), mode="same") for p in power)
        gain = np.sqrt(out / into)
        typical = np.exp(np.average(np.log(gain + 1e-9 * gain.max()), weights=into))
        weights.append(np.maximum(gain, typical / 3) ** -0.5)
    return weights
