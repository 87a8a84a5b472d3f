"""The errors of Wiener's smoother: from sensor noise alone, or with a model that is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.channels import Load, Sensor
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.structure import derivative_of
from structkf.placement.checks.observability import continuous_poles
from structkf.placement.errors import PredictedErrors
from structkf.placement.node_sample import NodeSample
from structkf.placement.spectra import (
    EXACT_MODEL,
    Band,
    Doubt,
    Levels,
    error_root,
    hit_information,
    hit_variances,
    load_levels,
    modal_poles,
    modal_response,
    settle_noise,
    typical_signal,
)
from structkf.statespace.motion import modal_motion
from structkf.statespace.system import StateSpace


@dataclass(frozen=True)
class Scenario:
    """The sample rate and the top of the force's band in Hz, and the levels as given."""

    sample_rate: float
    top: float
    force_rms: Levels
    snr: float
    tolerances: Tolerances = field(default_factory=Tolerances)

    @property
    def noise_in_band(self) -> float:
        """The share of white noise's rms that falls within the band."""
        return float(np.sqrt(2 * self.top / self.sample_rate))


def predict_from_modes(
    node_sample: NodeSample,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    virtual: Sequence[Sensor],
    scenario: Scenario,
    zeros: ComplexArray,
    doubt: Doubt = EXACT_MODEL,
) -> PredictedErrors:
    """From the continuous response, with the static correction where the model has one."""
    model = node_sample.model
    band = _band(modal_poles(model), zeros, scenario)
    s = 2j * np.pi * band.frequencies
    equations = modal_motion(model, [*sensors, *virtual], loads)
    levels = load_levels(scenario.force_rms, loads, (equations.L**2).sum(axis=0, keepdims=True))
    motion = modal_response(model, s, equations.L * levels)
    shapes, p = equations.S.sum(axis=0), len(sensors)
    orders = np.array([derivative_of(sensor.quantity) for sensor in (*sensors, *virtual)])
    H = s[:, None, None] ** orders[:, None] * (shapes @ motion) + equations.direct * levels
    typical = {
        sensor.quantity: node_sample.typical_for(sensor, shape)
        for sensor, shape in zip(sensors, shapes, strict=False)
    }
    signal = {q: typical_signal(band, motion, t, derivative_of(q)) for q, t in typical.items()}
    signals = np.array([signal[sensor.quantity] for sensor in sensors])
    noise = [sensor.noise for sensor in sensors]
    targets = H[:, p:] if virtual else H
    return _predict(band, H[:, :p], targets, signals, noise, levels, scenario, doubt)


def predict_from_system(
    system: StateSpace,
    poles: ComplexArray,
    zeros: ComplexArray,
    scenario: Scenario,
    doubt: Doubt = EXACT_MODEL,
) -> PredictedErrors:
    """From a discrete system, in which each output's own rms stands for its typical signal."""
    band = _band(continuous_poles(poles, system.step), zeros, scenario)
    H = system.frequency_response(band.frequencies)
    power = np.tensordot(band.signal_weights, np.abs(H) ** 2, 1)
    levels = load_levels(scenario.force_rms, system.loads, power)
    H, signals = H * levels, np.sqrt(power @ levels**2)
    noise = [sensor.noise for sensor in system.sensors] or [None] * system.output_count
    return _predict(band, H, H, signals, noise, levels, scenario, doubt)


def _band(poles: ComplexArray, zeros: ComplexArray, scenario: Scenario) -> Band:
    """The response peaks at the poles, and the error at the zeros."""
    dips = continuous_poles(np.unique(zeros[zeros.imag > 0]), 1 / scenario.sample_rate)
    return Band.around(np.concatenate([poles, dips]), scenario.top, density=12)


def _predict(
    band: Band,
    H: ComplexArray,
    targets: ComplexArray,
    signals: Array,
    given: Sequence[float | None],
    levels: Array,
    scenario: Scenario,
    doubt: Doubt,
) -> PredictedErrors:
    factor, noise = settle_noise(
        signals, given, scenario.snr, force_given=scenario.force_rms is not None
    )
    H = doubt.blurred(H * (factor / scenario.noise_in_band / noise)[:, None])
    root, hits = error_root(H), hit_variances(hit_information(band, H).sum(axis=0))
    spectrum, hits = (doubt.widened(x) for x in ((np.abs(root) ** 2).sum(axis=2), hits))
    error = np.sqrt(band.signal_weights @ (np.abs(targets @ root) ** 2).sum(axis=2))
    size = np.sqrt(band.signal_weights @ (np.abs(targets) ** 2).sum(axis=2))
    error = np.hypot(error, doubt.response * size)
    return PredictedErrors(
        force_rms=factor * levels,
        bandwidth=float(band.top),
        noise=noise,
        force_std=factor * levels * np.sqrt(band.weights @ spectrum),
        relative_hit_error=np.sqrt(hits.reshape(len(levels), -1).mean(axis=1)),
        response_std=factor * error,
        relative_response_error=error / np.where(size > 0, size, np.inf),
        frequencies=band.frequencies,
        spectrum=np.sqrt(spectrum),
    )


def with_unbiased_error(errors: PredictedErrors, system: StateSpace) -> PredictedErrors:
    """Add the settled force error of GDF, for a directly invertible system with stable zeros.

    With outputs in units of their noise and ``M = pinv(D)``, the predicted state's covariance
    solves Riccati's equation for the dynamics ``A - B M C``, the process noise ``B M (B M)'`` and
    the outputs that the force cannot explain. Each doubling step (Anderson 1978) doubles the number
    of samples covered. Then ``Pd = inv(D' inv(C P C' + I) D)``.
    """
    C, D = system.C / errors.noise[:, None], system.D / errors.noise[:, None]
    m, n = system.input_count, system.state_count
    Q, R = np.linalg.qr(D, mode="complete")
    C, M = Q.T @ C, np.linalg.inv(R[:m])
    BM = system.B @ M
    F, P, G = system.A - BM @ C[:m], BM @ BM.T, C[m:].T @ C[m:]
    with np.errstate(all="ignore"):
        for _ in range(40):
            WF, WP = np.hsplit(np.linalg.solve(np.eye(n) + P @ G, np.hstack([F, P])), 2)
            gain = F @ WP @ F.T
            F, P, G = F @ WF, P + gain, G + F.T @ G @ WF
            if not (np.abs(np.diag(gain)) > 1e-10 * np.diag(P)).any():
                break
        S = C @ P @ C.T + np.eye(len(C))
        unexplained = S[:m, :m] - S[:m, m:] @ np.linalg.solve(S[m:, m:], S[m:, :m])
        std = np.sqrt(np.diag(M @ unexplained @ M.T))
    return replace(errors, unbiased_force_std=std if np.isfinite(std).all() else None)
