"""From a discrete system and its modes to the verdict."""

from dataclasses import replace
from typing import Literal

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.fem.structure import derivative_of
from structkf.placement.checks import applicable_methods, findings
from structkf.placement.checks.balancing import balanced
from structkf.placement.checks.feasibility import Feasibility, Finding
from structkf.placement.checks.prediction import (
    Scenario,
    with_unbiased_error,
)
from structkf.placement.checks.remedies import Adviser, listed
from structkf.placement.checks.zeros import Inverse
from structkf.placement.errors import PredictedErrors
from structkf.placement.spectra import HIT_CYCLES
from structkf.statespace.system import StateSpace

# A zero this near the unit circle takes a million samples to make itself felt or forgotten.
_MARGIN = 1e-6


def judge(
    system: StateSpace,
    inverse: Inverse,
    errors: PredictedErrors,
    modes: tuple[Array, Array, Array],
    discretization: str,
    adviser: Adviser,
    rows: Array | None,
) -> Feasibility:
    """The verdict, from each mode's frequency, visibility and excitation, and the sensor rows."""
    scaled, (p, m) = balanced(system), system.D.shape
    frequencies, visibility, excitation = modes
    steady = applicable_methods.unseen_steady_loads(scaled)
    if discretization == "measured":  # a fit's gain at 0 Hz is an extrapolation, never quite zero
        static = [s for s in system.sensors if not derivative_of(s.quantity)]
        steady = max(steady, m - len(static))
    invertible, direct = inverse.delay is not None, inverse.delay == 0
    stability = _stability(inverse.zeros, settles=invertible and not steady)
    if direct and stability == "stable":
        errors = with_unbiased_error(errors, system)
    D = system.D / errors.noise[:, None]
    names = tuple(s.name for s in system.sensors) or tuple(f"y{i + 1}" for i in range(p))
    check = Feasibility(
        observable=bool(visibility.all()),
        controllable=bool(excitation.all()),
        directly_invertible=direct,
        unique=invertible and not steady and not len(inverse.zeros),
        stability=stability,
        zeros=inverse.zeros,
        poles=np.linalg.eigvals(scaled.A).astype(complex),
        invertible=invertible,
        delay=inverse.delay,
        condition_number=float(np.linalg.cond(D / np.linalg.norm(D, axis=0))) if direct else np.inf,
        drifts=steady > 0,
        discretization=discretization,
        sample_rate=1 / system.step,
        sensors=names,
        loads=tuple(load.name for load in system.loads) or tuple(f"u{j + 1}" for j in range(m)),
        responses=names,
        frequencies=frequencies,
        visibility=visibility,
        excitation=excitation,
        errors=errors,
    )
    met = applicable_methods.conditions(check, scaled, rows)
    supported, unsupported = applicable_methods.estimators(check, met, inverse.rank)
    found: list[Finding] = [
        *findings.of_inversion(check, adviser, inverse.rank, steady),
        *findings.of_errors(check, adviser),
        *findings.of_modes(check, adviser),
    ]
    return replace(
        check,
        conditions=met,
        estimators=supported,
        unsupported=unsupported,
        findings=findings.worst_first(found),
    )


def _stability(zeros: ComplexArray, *, settles: bool) -> Literal["stable", "marginal", "unstable"]:
    largest = np.abs(zeros).max(initial=0)
    if largest > 1 + _MARGIN:
        return "unstable"
    return "stable" if settles and largest < 1 - _MARGIN else "marginal"


def assumptions(
    system: StateSpace, errors: PredictedErrors, scenario: Scenario, reference: str
) -> list[str]:
    """What the predicted errors rest on. Assumed noise lies below ``reference``."""
    units = [load.si_unit for load in system.loads] or [""] * system.input_count
    pairs = zip(errors.force_rms, units, strict=True)
    level = listed(list(dict.fromkeys(f"{rms:.3g} {unit}".strip() for rms, unit in pairs)), 4)
    given = sum(sensor.noise is not None for sensor in system.sensors)
    why = f", which lifts typical readings {scenario.snr:g} dB above the given noise"
    notes = [
        f"A lasting load is random up to {errors.bandwidth:.4g} Hz, with an "
        f"rms of {level}{why * (given > 0 and scenario.force_rms is None)}.",
        f"In theory, a hit has its energy over {HIT_CYCLES / errors.bandwidth:.2g} s.",
    ]
    if given < system.output_count:
        whose = "Where a sensor's noise is not given, it" if given else "Each sensor's noise"
        notes.append(f"{whose} is white and {scenario.snr:g} dB below {reference}.")
    return notes
