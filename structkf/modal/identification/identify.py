"""Identify a model from calibration records, or from measured frequency responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import ComplexArray, frozen, positive, unmasked
from structkf.channels import Load, Sensor, require_distinct_names
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.modal.identification.compression import compressed
from structkf.modal.identification.cross_validation import held_out_residuals
from structkf.modal.identification.order import with_best_order
from structkf.modal.identification.shapes import of_low_rank
from structkf.modal.identification.spectra import (
    FEWEST_LINES,
    LINES_IN_BAND,
    Calibration,
    Point,
    Responses,
    points_of,
)
from structkf.modal.identification.vector_fit import RationalFit, Resolution, Solution
from structkf.modal.measured import MeasuredModel, Transfer, sharing_poles
from structkf.record import Record

_MOST_POLES = 60
_REFIT_POLES = 4  # that a change of time step may add. They stand for a fraction of a step's delay.
_EXACT = 1e-6  # a relative error that no measurement could show
_LEAST_DECAY = 0.01  # of a mode in the longest record: any slower looks undamped
_REFIT_SHARE = 0.1  # of a model's own error: what a change of its time step may add


def identify(
    calibration: Mapping[Load, Record | Sequence[Record]], sensors: Sequence[Sensor]
) -> MeasuredModel:
    """Fit one set of stable complex modes to records that hold the force as well.

    A force that is little more than a few tones draws the warning ``calibration-narrow``.

    Args:
        calibration: Each force, with its record or records. Each holds that force's channel and
            every sensor's, with no gaps. Hits, sweeps and random forces all serve.
        sensors: The sensors. List those too that will later be virtual.

    Returns:
        The model, at the lowest sample rate among the records. Its number of modes is chosen by
        cross-validation, and each of its ``transfers`` reports the ``held_out_errors``.

    Raises:
        InputError: If a record is too short, or a channel has gaps or never changes.

    Examples:
        >>> noise = {hammer: skf.Noise(rms=5, bandwidth=900)}
        >>> shaken = skf.simulate(model, sensors, noise, sample_rate=2000, duration=1, snr=50)
        >>> measured = skf.identify({hammer: shaken}, sensors)
        >>> bool(measured.transfers[0].held_out_errors.max() < 0.05)
        True
    """
    records = {
        force: [given] if isinstance(given, Record) else list(given)
        for force, given in calibration.items()
    }
    if not sensors or not records or not all(records.values()):
        raise InputError("A measured model needs sensors, and a calibration record for each force.")
    step = max(record.step for group in records.values() for record in group)
    return identified(list(records), list(records.values()), sensors, step)


def identify_from_frequency_responses(
    frequencies: ArrayLike,
    responses: ArrayLike,
    sensors: Sequence[Sensor],
    forces: Sequence[Load],
    sample_rate: float,
) -> MeasuredModel:
    """Fit one set of stable complex modes to measured frequency responses.

    Args:
        frequencies: The lines in Hz, (lines,).
        responses: Complex readings per unit of force in SI, (lines, sensors, forces). Lines that
            hold NaN are left out.
        sensors: The sensors, in the order of ``responses``.
        forces: The forces, likewise.
        sample_rate: That of the records to be estimated, in Hz.

    Returns:
        The model, as ``identify`` gives it.

    Raises:
        InputError: If the shapes do not agree, or too few lines lie below half the sample rate.

    Examples:
        >>> lines = np.arange(1.0, 500)
        >>> H = skf.frequency_response(model, sensors, [hammer], lines)
        >>> measured = skf.identify_from_frequency_responses(lines, H, sensors, [hammer], 2000)
        >>> bool(np.isclose(measured.frequencies, model.frequencies[0], rtol=1e-3).any())
        True
    """
    step = 1 / positive(sample_rate, "The sample rate")
    f, H = frozen(frequencies, "The frequencies", 1), unmasked(responses).astype(complex)
    if not sensors or not forces:
        raise InputError("A measured model needs at least one sensor and one force.")
    if H.shape != (len(f), len(sensors), len(forces)):
        raise InputError(
            f"The frequency responses must be ({len(f)} frequencies, {len(sensors)} sensors, "
            f"{len(forces)} forces), not {H.shape}."
        )
    H = np.where(np.isfinite(H).all(axis=(1, 2), keepdims=True), H, np.nan)
    return identified(forces, [Responses(f, h) for h in np.moveaxis(H, 2, 0)], sensors, step)


def identified(
    forces: Sequence[Load],
    calibrations: Sequence[Calibration],
    sensors: Sequence[Sensor],
    step: float,
) -> MeasuredModel:
    """The model at a time ``step`` in seconds, from each force's records or responses."""
    require_distinct_names([*sensors, *forces])
    points = points_of(forces, calibrations, sensors, step)
    for force, point in zip(forces, points, strict=True):
        if point.line_count < FEWEST_LINES:
            warn(
                "calibration-narrow",
                f"The calibration of {force.title} has its energy in about {point.line_count:.0f} "
                "spectral line(s), too few to show the structure's modes. The model holds only for "
                "forces at the same frequencies. Calibrate with a hit, a sweep or a random force.",
                stacklevel=3,
            )
    fit = _fitted(points, step, np.zeros(0, complex), _EXACT, _MOST_POLES)
    held_out = held_out_residuals(fit, [point.lines for point in points])
    full = [Solution.of(point.lines, fit.poles) for point in points]
    # A misfit no larger than that on unseen lines is as good as the calibration can tell.
    allowance = sum(_energy(e) - _energy(x.residual) for e, x in zip(held_out, full, strict=True))
    reduced = _reduced(points, full, allowance)
    transfers = tuple(
        replace(_transfer(point, x), held_out_errors=point.errors(e + x.residual - before.residual))
        for point, x, before, e in zip(points, reduced, full, held_out, strict=True)
    )
    return MeasuredModel(tuple(sensors), tuple(forces), transfers, step)


@lru_cache(maxsize=2)  # virtual sensors, and every chunk of a long record, ask for it again
def at_step(model: MeasuredModel, step: float) -> MeasuredModel:
    """The model for another time step, fitted to its own response over the calibrated band."""
    if np.isclose(step, model.step, rtol=1e-5, atol=0):
        return model
    transfers = list(model.transfers)
    for group in sharing_poles(transfers):
        olds = [transfers[i] for i in group]
        top = min(1.25 * max(old.band[1] for old in olds), 0.49 / model.step, 0.49 / step)
        f = np.linspace(0, top, LINES_IN_BAND)
        own = [Responses(f, old.response(np.exp(2j * np.pi * f * model.step))) for old in olds]
        points = points_of([model.forces[i] for i in group], own, model.sensors, step)
        poles, ratio = olds[0].poles.astype(complex), step / model.step
        poles = poles[np.angle(poles) * max(ratio, 1) < np.pi] ** ratio
        tolerance = max(_REFIT_SHARE * min(old.errors.min() for old in olds), _EXACT)
        fit = _fitted(points, step, poles, tolerance, len(poles) + _REFIT_POLES)
        full = [Solution.of(point.lines, fit.poles) for point in points]
        allowance = sum(_energy(x.residual) + _energy(tolerance * x.lines.outputs) for x in full)
        news = map(_transfer, points, _reduced(points, full, allowance))
        for i, old, new in zip(group, olds, news, strict=True):
            held_out = old.held_out_errors
            transfers[i] = replace(
                new,
                errors=np.hypot(old.errors, new.errors),
                band=(old.band[0], min(old.band[1], top)),
                held_out_errors=None if held_out is None else np.hypot(held_out, new.errors),
            )
    return replace(model, transfers=tuple(transfers), step=step)


def _fitted(
    points: Sequence[Point], step: float, poles: ComplexArray, tolerance: float, most: int
) -> RationalFit:
    longest = max(record.duration for point in points for record in point.records)
    # The lowest line also holds what lies up to one line's spacing below it.
    resolution = Resolution(
        least_decay=_LEAST_DECAY * step / longest,
        low=2 * np.pi * step * (min(point.band[0] for point in points) - 1 / longest),
        high=max(np.angle(point.lines.z).max() for point in points),
    )
    start = RationalFit.of(compressed(points, step), poles, resolution)
    return with_best_order(start, tolerance, most)


def _reduced(points: Sequence[Point], full: Sequence[Solution], allowance: float) -> list[Solution]:
    return of_low_rank(full, np.array([point.scale for point in points]), allowance)


def _transfer(point: Point, x: Solution) -> Transfer:
    residues, direct = point.scale[:, None] * x.residues, point.scale * x.direct
    return Transfer(x.poles, residues, direct, point.errors(x.residual), point.band)


def _energy(values: ComplexArray) -> float:
    return float(np.linalg.norm(values) ** 2)
