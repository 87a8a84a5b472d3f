"""The force and the noise that predictions assume, and the response at the frequencies they use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from structkf._values import Array, ComplexArray, frozen, positive
from structkf.channels import Load
from structkf.errors import InputError
from structkf.modal.model import ModalModel

Levels: TypeAlias = float | Sequence[float] | None

# A hit has the energy of the lasting force over this many cycles of the band's top frequency.
HIT_CYCLES = 48
# A real hit's spectrum falls like a Gaussian, here to 1/e at this share of the band's top.
ROLL_OFF = 0.4


@dataclass(frozen=True, eq=False)
class Band:
    """Frequencies in Hz from 0 to ``top``, with weights that take the mean of a spectrum.

    ``signal_weights`` serve for responses. For a free body, whose wandering would swamp all else,
    they leave out what lies below half its first resonance.
    """

    frequencies: Array
    weights: Array
    signal_weights: Array
    top: float

    @classmethod
    def around(cls, poles: ComplexArray, top: float, *, density: int = 8) -> "Band":
        """About ``density`` points for each pole (in rad/s), over an even spread.

        The points are evenly spaced in ``asinh((f - f0) / width)`` of each resonance, in which its
        peak is smooth, so the midpoint rule is accurate however light the damping.
        """
        poles = poles[(poles.imag >= 0) & (poles.imag < 2.2 * np.pi * top)] / (2 * np.pi)
        rigid = np.abs(poles) <= 1e-6 * top
        natural = np.abs(poles[~rigid]).min(initial=top)
        centres = np.append(poles.imag, 0.0)[:, None]
        widths = np.maximum(np.abs(poles.real), 1e-4 * np.maximum(poles.imag, natural))
        widths = np.append(widths, 1e-2 * natural)[:, None]
        fine = centres + widths * np.sinh(np.linspace(-14, 14, 57))
        fine = np.unique(np.clip(np.append(fine, np.linspace(0, top, 200)), 0, top))

        def tally(f: Array) -> tuple[Array, Array]:
            total = np.arcsinh((f - centres) / widths).sum(axis=0) / 12 + 12 * f / top
            return total, (1 / np.hypot(f - centres, widths)).sum(axis=0) / 12 + 12 / top

        count = tally(fine)[0]
        size = int(density * (count[-1] - count[0]))
        marks = np.linspace(count[0], count[-1], 2 * size + 1)[1::2]
        frequencies = np.interp(marks, count, fine)
        for _ in range(2):  # Newton's steps, since the weights suit only evenly spaced marks
            reached, slope = tally(frequencies)
            frequencies = frequencies + (marks - reached) / slope
        weights = 1 / slope / (1 / slope).sum()
        return cls(frequencies, weights, weights * (frequencies > rigid.any() * natural / 2), top)


@dataclass(frozen=True)
class Doubt:
    """A model's error as a smoother feels it. ``blur`` is its variance over each reading's power.

    ``size`` and ``response`` are the shares by which all forces, and all responses, may be off
    without a trace in the record.
    """

    blur: float = 0.0
    size: float = 0.0
    response: float = 0.0

    def blurred(self, readings: ComplexArray) -> ComplexArray:
        """(frequencies, sensors, loads) readings, from units of the noise to those of all error."""
        return readings / np.sqrt(1 + self.blur * (np.abs(readings) ** 2).sum(2, keepdims=True))

    def widened(self, variances: Array) -> Array:
        """Relative variances of forces, with the doubt about the size of the part that is found."""
        return variances + self.size**2 * (1 - variances)


EXACT_MODEL = Doubt()


def settle_band(
    highest: float, sample_rate: float | None, bandwidth: float | None
) -> tuple[float, float]:
    """The sample rate and the top of the force's band, by default from the highest mode."""
    if bandwidth is not None:
        highest = positive(bandwidth, "The bandwidth")
    if sample_rate is None:
        if not highest:
            raise InputError("The model has only rigid-body modes. Give a sample rate.")
        return 10 * highest, highest
    rate = positive(sample_rate, "The sample rate")
    if bandwidth is not None and highest > rate / 2:
        raise InputError(
            f"A bandwidth of {highest:g} Hz needs a sample rate of at least {2 * highest:g} Hz, "
            f"but it is {rate:g} Hz."
        )
    return rate, min(highest, rate / 2) or rate / 2


def modal_poles(model: ModalModel) -> ComplexArray:
    """The poles in rad/s, near enough to place frequencies by."""
    return -np.diag(model.damping_matrix) / 2 + 1j * model.angular_frequencies


def modal_response(model: ModalModel, s: np.ndarray, forces: Array) -> ComplexArray:
    """``inv(s^2 + s Z + w^2) forces``, (s, modes, loads). Undamped modes get 0.1 % damping."""
    w, Z = model.angular_frequencies, model.damping_matrix
    diagonal = np.where(np.diag(Z) > 1e-9 * w, np.diag(Z), 2e-3 * w)
    own = s[:, None] ** 2 + s[:, None] * diagonal + w**2
    coupling = Z - np.diag(np.diag(Z))
    if np.abs(coupling).max() <= 1e-9 * diagonal.max():
        return forces / own[:, :, None]
    pairs = zip(s, own, strict=True)
    return np.array([np.linalg.solve(np.diag(d) + z * coupling, forces) for z, d in pairs])


def typical_signal(band: Band, motion: ComplexArray, typical: Array, derivative: int) -> float:
    """The rms reading at a typical point, given the (frequencies, modes, loads) response."""
    power = (np.abs(motion) ** 2).sum(axis=2) @ typical**2
    return float(
        np.sqrt(band.signal_weights @ (power * (2 * np.pi * band.frequencies) ** (2 * derivative)))
    )


def load_levels(force_rms: Levels, loads: Sequence[Load], power: Array) -> Array:
    """The rms of each load. ``power`` is its (responses, loads) squared effect for each unit.

    By default it is 1. Loads of different or unknown units are scaled instead to the first one's
    effect on the median response.
    """
    count = power.shape[1]
    if force_rms is None and len({load.quantity for load in loads}) != 1:
        shared = [power[(power[:, 0] > 0) & (power[:, j] > 0)][:, [0, j]] for j in range(count)]
        gaps = [np.median(np.diff(np.log(pair))) if len(pair) else 0.0 for pair in shared]
        return np.exp(-np.array(gaps) / 2)
    levels = frozen(1.0 if force_rms is None else force_rms, "force_rms")
    if levels.shape not in ((), (count,)) or (levels <= 0).any():
        raise InputError(f"force_rms must be one positive number, or {count}: one for each load.")
    return np.broadcast_to(levels, count)


def settle_noise(
    signals: Array, given: Sequence[float | None], snr: float, *, force_given: bool
) -> tuple[float, Array]:
    """A factor on the force, and each sensor's noise.

    Noise that is not given lies ``snr`` dB below the sensor's typical signal. A force that is not
    given is as large as makes that so, on average, for the sensors whose noise is given.
    """
    decibels = frozen(snr, "snr")
    if decibels.ndim or not -40 <= decibels <= 200:
        raise InputError(f"snr must be a number of decibels from -40 to 200, not {snr!r}.")
    floor = signals * 10 ** (-decibels / 20)
    noise = np.array([np.nan if value is None else value for value in given])
    anchors = np.isfinite(noise) & (floor > 0)
    factor = 1.0
    if anchors.any() and not force_given:
        factor = float(np.exp(np.mean(np.log(noise[anchors] / floor[anchors]))))
    return factor, np.where(np.isfinite(noise), noise, np.where(floor > 0, factor * floor, 1.0))


def hit_information(band: Band, readings: ComplexArray) -> Array:
    """What each sensor tells of short hits at all loads at once, in units of their rms.

    ``readings`` is (frequencies, sensors, loads) for unit force and unit noise. A hit is a few
    samples at the spacing ``1 / (2 top)``, and zero before and after, so its ring-down counts. The
    result is block Toeplitz in the readings' correlations, (sensors, loads x samples, the same).
    """
    _, p, m = readings.shape
    samples = int(np.clip(64 // m, 4, 12))
    lags = np.arange(1 - samples, samples)
    phases = band.weights * np.exp(1j * np.pi * np.outer(lags, band.frequencies / band.top))
    H = readings.transpose(1, 0, 2)
    correlations = np.array([(H.conj().transpose(0, 2, 1) * phase @ H).real for phase in phases])
    blocks = correlations[np.subtract.outer(range(samples), range(samples)) + samples - 1]
    size = m * samples
    return blocks.transpose(2, 3, 0, 4, 1).reshape(p, size, size) * (2 * HIT_CYCLES / samples)


def hit_variances(information: Array) -> Array:
    """The relative error variance of each sample of the hits, from their summed information."""
    size = information.shape[-1]
    # The ridge also covers the round-off of very strong readings.
    ridge = 1 + 1e-13 * np.trace(information, axis1=-2, axis2=-1)[..., None, None]
    return np.diagonal(np.linalg.inv(information + ridge * np.eye(size)), axis1=-2, axis2=-1)


def error_root(readings: ComplexArray) -> ComplexArray:
    """``L`` with ``L L* = inv(H* H + I)``, the error covariance of Wiener's smoother.

    ``readings`` is ``H``, (frequencies, sensors, loads), for unit force and unit noise. The root
    comes from a QR factor, since ``H* H`` would lose ``I`` at a sharp resonance.
    """
    count, _, m = readings.shape
    stacked = np.concatenate([readings, np.broadcast_to(np.eye(m), (count, m, m))], axis=1)
    return np.linalg.inv(np.linalg.qr(stacked, mode="r"))
