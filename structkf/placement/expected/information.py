"""What one sensor tells of a hit, in the estimator's model made linear about the truth.

Its reading is ``s^order F(s) (sum over modes of residue / (s^2 + rate s + square) + flexibility)``.
Every unknown acts through a few series: one for each residue, one for each unknown of the force's
history, and those of the delay, the high-pass and the flexibility of the modes left out. So the
information is ``C' G C``, with ``G`` the Gram matrix of the series and ``C`` small coefficients.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.estimation.priors.discrepancy import LEVEL, MISFIT_SHARE, TEMPERATURE
from structkf.estimation.priors.structure import pole_priors
from structkf.estimation.priors.tolerances import Tolerances
from structkf.placement.expected.channels import BuiltSensor
from structkf.placement.expected.hits import Hits, Pulse, without
from structkf.placement.expected.structure import SLOW_MODES, BuiltStructure

GAIN, LACKING = 0, -1
"""Among a sensor's own unknowns. Its delay, high-pass, mass and place lie between."""


def model_error(tolerances: Tolerances) -> float:
    """The variance of what no parameter covers, over the readings' power, as if it were white."""
    return TEMPERATURE * LEVEL * (tolerances.frequency / Tolerances().frequency) ** 2


@dataclass(frozen=True, eq=False)
class Reading:
    """A sensor's spectrum under each hit, (hits, lines), and the derivatives of that.

    They are ``series`` (hits, lines, terms) times ``shared`` (hits, terms, unknowns), for what all
    sensors have in common, and times ``own``. ``power`` is that of its parts, each over the time
    for which it lasts.
    """

    values: ComplexArray
    power: Array
    series: ComplexArray
    shared: Array
    own: Array

    @classmethod
    def of(cls, sensor: BuiltSensor, hits: Hits) -> Self:
        """Of one sensor."""
        pulse, built = hits.pulse, hits.pulse.structure
        shapes, n, k = sensor.row @ built.shapes, len(built.squares), pulse.root.shape[1]
        residues, s = hits.shapes * shapes, pulse.s
        through, force = s**sensor.order, hits.levels[:, None] * pulse.spectrum
        transfer = through * (residues @ pulse.receptances.T)
        if hits.loads is not None and np.ndim(sensor.direct):
            transfer += np.asarray(sensor.direct)[hits.loads, None]
        values, driven = transfer * force, through * force
        slow = min(n, SLOW_MODES)
        terms = n + k + 2 * slow + 3
        series = np.empty((*values.shape, terms), dtype=complex)
        np.multiply(driven[..., None], pulse.receptances, out=series[..., :n])
        series[..., n : n + k] = (hits.levels[:, None] * transfer)[..., None] * pulse.root_spectra
        frequency, damping = pole_priors(built.tolerances)
        bent = series[..., :slow] * residues[:, None, :slow] * pulse.receptances[:, :slow]
        changes = 2 * frequency * built.squares[:slow], damping * np.outer(s, built.rates[:slow])
        series[..., n + k : -3] = np.concatenate([bent * change for change in changes], axis=-1)
        series[..., -3:] = np.stack([values * s, values / s, driven], axis=-1)

        structure, place, history = hits.unknowns
        shared = np.zeros((len(hits), terms, hits.size))
        shared[:, :n, structure] = hits.shapes[..., None] * built.changes(sensor.row)
        shared[:, :n, structure] += shapes[:, None] * hits.changes
        shared[:, :n, place] = (hits.moves * shapes).swapaxes(1, 2)
        shared[:, n : n + k, history] = np.eye(k)
        shared[:, n + k : -3, : 2 * slow] = np.eye(2 * slow)

        lacking = _lacking(residues, hits)
        own = np.zeros((len(hits), terms, 5 + len(sensor.moves)))
        own[:, :n, GAIN] = sensor.gain * residues
        own[:, -3, 1], own[:, -2, 2] = sensor.delay, sensor.corner
        mixing = sensor.mass * _mass_mixing(shapes, hits)
        own[:, :n, 3] = hits.shapes * (shapes @ mixing) + shapes * (hits.shapes @ mixing)
        own[:, :n, 4:LACKING] = hits.shapes[..., None] * sensor.moves.T
        own[:, -1, LACKING] = lacking

        parts = (residues**2 * pulse.fading) @ (np.abs(pulse.receptances) ** 2).T
        return cls(values, np.abs(driven) ** 2 * parts, series, shared, own)


def weights(sensor: BuiltSensor, power: Array, pulse: Pulse) -> Array:
    """What turns a spectrum into units of the noise and of a typical structure's model error."""
    error = pulse.structure.leftover * model_error(pulse.structure.tolerances)
    density = sensor.noise**2 / pulse.sample_rate + error * power
    return np.sqrt(2 * pulse.band.top * pulse.band.weights / density)


def gram(sensor: BuiltSensor, reading: Reading, hits: Hits) -> Array:
    """Of the series, in units of the noise and the model error, (hits, terms, terms)."""
    whitened = _stacked(reading.series * weights(sensor, reading.power, hits.pulse)[..., None])
    return whitened.swapaxes(1, 2) @ whitened


def information(sensor: BuiltSensor, hits: Hits) -> Array:
    """On the shared unknowns and then its own, (hits, unknowns, unknowns)."""
    reading = Reading.of(sensor, hits)
    C = np.concatenate([reading.shared, reading.own], axis=2)
    return C.swapaxes(1, 2) @ (gram(sensor, reading, hits) @ C)


def shared_information(sensor: BuiltSensor, hits: Hits) -> Array:
    """With its own unknowns integrated out, so that it adds up over the sensors."""
    reading = Reading.of(sensor, hits)
    G, own = gram(sensor, reading, hits), reading.own
    seen = G @ own
    inner = np.eye(own.shape[2]) + own.swapaxes(1, 2) @ seen
    G -= seen @ np.linalg.solve(inner, seen.swapaxes(1, 2))
    return reading.shared.swapaxes(1, 2) @ (G @ reading.shared)


def response_rows(sensor: BuiltSensor, hits: Hits) -> tuple[Array, Array]:
    """From the shared unknowns to a virtual sensor's error as a share, (hits, rows, unknowns), and
    the variance that no sensor lessens: the modes left out, and model error that leaves no misfit.
    """
    reading, pulse = Reading.of(sensor, hits), hits.pulse
    weights = np.sqrt(pulse.band.signal_weights)
    size = np.linalg.norm(reading.values * weights, axis=1)
    weights = weights / np.where(size > 0, size, np.inf)[:, None]
    series = _stacked(reading.series * weights[..., None])
    series = np.asarray(np.linalg.qr(without(series, series[..., -3]), mode="r"))
    lacking = ((series @ reading.own[..., LACKING:]) ** 2).sum(axis=(1, 2))
    return series @ reading.shared, lacking + least_error(pulse.structure)


def unseen_error(tolerances: Tolerances) -> float:
    """The relative variance of model error that looks like a load, and so leaves no misfit."""
    return MISFIT_SHARE**2 * model_error(tolerances) / TEMPERATURE


def least_error(structure: BuiltStructure) -> float:
    """The same for a hit. The part of its pulse above the modes keeps it from being less."""
    return unseen_error(structure.tolerances) * max(structure.leftover, 1.0)


def _lacking(residues: Array, hits: Hits) -> Array:
    """The modes left out have about half the static response of the kept ones' upper half."""
    built = hits.pulse.structure
    upper = (residues / built.squares)[:, len(built.squares) // 2 :]
    return np.hypot(np.linalg.norm(upper, axis=1), upper.sum(axis=1)) / 2 * built.truncated


def _mass_mixing(shapes: Array, hits: Hits) -> Array:
    """How a unit mass at a sensor mixes the modes (Fox and Kapoor 1968), as far as their widths
    tell them apart. Only its effect on that sensor's own reading is counted."""
    squares, rates = hits.pulse.structure.squares, hits.pulse.structure.rates
    gaps = squares[:, None] - squares
    inverse = gaps / (gaps**2 + squares * (rates + 1 / hits.pulse.duration) ** 2)
    return np.outer(shapes, shapes) * (squares * inverse - np.eye(len(shapes)) / 2)


def _stacked(series: ComplexArray) -> Array:
    return np.concatenate([series.real, series.imag], axis=-2)
