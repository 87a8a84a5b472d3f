"""Will this layout of sensors recover these loads?"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from structkf.channels import Load, Sensor, require_distinct_names
from structkf.errors import InputError, StructkfWarning
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.structure import Structure
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.placement.checks import findings
from structkf.placement.checks.assessment import assumptions, judge
from structkf.placement.checks.balancing import balanced
from structkf.placement.checks.expectation import with_expectation
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.checks.observability import (
    continuous_poles,
    modal_coverage,
    system_coverage,
)
from structkf.placement.checks.prediction import (
    Scenario,
    predict_from_modes,
    predict_from_system,
)
from structkf.placement.checks.remedies import Adviser
from structkf.placement.checks.unknown_place import trial_force, with_location_error
from structkf.placement.checks.zeros import inverse_of
from structkf.placement.errors import ExpectedErrors
from structkf.placement.expected.forecast import lasting_doubt
from structkf.placement.node_sample import NodeSample, describe
from structkf.placement.regions import Region, sample_for
from structkf.placement.spectra import Levels, settle_band
from structkf.statespace.build import Discretization, Model, state_space
from structkf.statespace.motion import modal_motion
from structkf.statespace.system import StateSpace

SNR = 25.0  # dB, where neither it nor the noise is given


def check_layout(
    model: Model | StateSpace,
    sensors: Sequence[Sensor] = (),
    loads: Sequence[Load] = (),
    sample_rate: float | None = None,
    *,
    discretization: Discretization | None = "zoh",
    virtual: Sequence[Sensor] = (),
    force_rms: Levels = None,
    bandwidth: float | None = None,
    snr: float = SNR,
    tolerances: Tolerances | None = None,
    hit_area: Sequence[Region] | Region = (),
) -> Feasibility:
    """Judge a layout before any data exist. With no unknown loads, judge it for a hit anywhere.

    The conditions are those of Maes et al. 2015. They are tested under a zero-order hold unless
    ``discretization`` names another scheme, because the others give every sensor a small
    feedthrough, and zeros, that the structure does not have. A ``StateSpace`` is judged as it is.

    Args:
        model: A modal model, a small structure, a measured model, or a state space alone.
        sensors: The layout. What each states of its noise, mass and tolerances is used.
        loads: The loads. Known ones are left out.
        sample_rate: In Hz. By default ten times the bandwidth.
        discretization: The scheme whose zeros are judged.
        virtual: Sensors whose response is wanted. Without any, that of the real ones is judged.
        force_rms: Of a lasting load, in SI: one number, or one for each load.
        bandwidth: The top of the loads' band in Hz. By default the highest mode.
        snr: The dB by which a typical reading lies above noise that is not given.
        tolerances: How far the structure and its sensors may be from their drawing. By default
            those of ``estimate``.
        hit_area: Regions in which hits of unknown place are expected. By default anywhere.

    Returns:
        The verdict. Its ``expected`` errors are those of the structure as it will be built.

    Raises:
        InputError: There are no sensors, or an argument does not suit the model.

    Examples:
        >>> check = skf.check_layout(model, sensors, [hammer], sample_rate=2000)
        >>> check.drifts, check.expected.hit["force"].median < 0.1
        (True, True)
    """
    levels = force_rms, snr, stated_tolerances(tolerances)
    if isinstance(model, StateSpace):
        if sensors or loads or virtual or sample_rate is not None:
            raise InputError("A StateSpace has its own sensors, loads and step. Pass it alone.")
        return _check_system(model, "given", bandwidth, levels)
    unknown = [load for load in loads if not load.known]
    if isinstance(model, MeasuredModel):
        if virtual:
            raise InputError("A measured model knows only its own sensors, and no virtual ones.")
        given = {load.name for load in loads}
        unknown = unknown or [force for force in model.forces if force.name not in given]
        rate = 1 / model.step if sample_rate is None else sample_rate
        system = state_space(model, sensors or model.sensors, unknown, rate)
        if bandwidth is None:
            bandwidth = min(0.5 / system.step, *(part.band[1] for part in model.transfers))
        return _check_system(system, "measured", bandwidth, levels)
    if not sensors:
        raise InputError("There are no sensors to check. List some, or have place_sensors choose.")
    require_distinct_names([*sensors, *loads])
    node_sample = sample_for(as_modal(model), hit_area)
    rate, top = settle_band(node_sample.model.frequencies.max(), sample_rate, bandwidth)
    scenario = Scenario(rate, top, *levels)
    check = check_modal(node_sample, sensors, unknown, virtual, scenario, discretization or "zoh")
    check = with_expectation(check, node_sample, sensors, unknown, virtual, scenario)
    if sample_rate is None:
        note = f"The sample rate is {scenario.sample_rate:.4g} Hz."
        check = replace(check, assumptions=(note, *check.assumptions))
    return check


def check_conditions(
    model: Model, sensors: Sequence[Sensor], loads: Sequence[Load], sample_rate: float
) -> Feasibility:
    """The check without its expected errors, for an estimate, which has bands of its own."""
    if isinstance(model, MeasuredModel):
        return replace(check_layout(model, sensors, loads, sample_rate), expected=None)
    sample, unknown = NodeSample(as_modal(model)), [load for load in loads if not load.known]
    band = settle_band(sample.model.frequencies.max(), sample_rate, None)
    return check_modal(sample, sensors, unknown, (), Scenario(*band, None, SNR))


def stated_tolerances(tolerances: object) -> Tolerances:
    """The given ones, or the estimator's own."""
    if not isinstance(tolerances, Tolerances | None):
        raise InputError(f"tolerances must be a Tolerances value, not {tolerances!r}.")
    return tolerances or Tolerances()


def as_modal(model: ModalModel | Structure) -> ModalModel:
    """The model itself, or all modes of a small structure."""
    if isinstance(model, ModalModel):
        return model
    from structkf.modal.reduction import modal_model

    try:
        return modal_model(model)
    except InputError as error:
        raise InputError(f"{error} Then pass the result of modal_model.") from None


def check_modal(
    node_sample: NodeSample,
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    virtual: Sequence[Sensor],
    scenario: Scenario,
    discretization: Discretization = "zoh",
) -> Feasibility:
    """The conditions on a surveyed modal model, with only the unknown loads listed."""
    # The static correction is a feedthrough that stands for fast modes; no real one exists.
    model = replace(node_sample.model, static_correction=False)
    anywhere, loads = not loads, loads or [trial_force(node_sample, sensors)]
    with warnings.catch_warnings(action="ignore", category=StructkfWarning):
        system = state_space(model, sensors, loads, scenario.sample_rate, discretization)
    equations = modal_motion(model, sensors, loads)
    seen = modal_coverage(node_sample, sensors, equations.S.sum(axis=0))
    driven = modal_coverage(node_sample, loads, equations.L.T)
    # What is read on a support is round-off, which a change of units could pass off as signal.
    reads, drives = ~seen.idle[:, None], ~driven.idle
    system = replace(system, B=system.B * drives, C=system.C * reads, D=system.D * reads * drives)
    inverse = inverse_of(balanced(system))
    errors = predict_from_modes(node_sample, sensors, loads, virtual, scenario, inverse.zeros)
    found = [
        *findings.of_idle(compress(sensors, seen.idle), "reads"),
        *findings.of_idle(compress(loads, driven.idle), "drives"),
    ]
    assumed = assumptions(system, errors, scenario, "a typical reading of its kind")
    if anywhere:
        place = describe(model.body, tuple(np.asarray(loads[0].at)))
        assumed.append(f"With no force listed, the conditions are those for a hit at {place}.")
        if None in node_sample.shapes("displacement"):
            errors, of_place = with_location_error(errors, node_sample, sensors, scenario)
            found += of_place
    excitation = np.ones(model.mode_count) if anywhere else driven.strength
    check = judge(
        system,
        inverse,
        errors,
        (model.frequencies, seen.strength, excitation),
        discretization if isinstance(discretization, str) else "generalized-alpha",
        Adviser(sensors, loads, node_sample, seen.blind),
        equations.S * reads,
    )
    return replace(
        check,
        responses=tuple(sensor.name for sensor in virtual or sensors),
        findings=findings.worst_first([*found, *check.findings]),
        assumptions=tuple(assumed),
    )


def _check_system(
    system: StateSpace,
    origin: str,
    bandwidth: float | None,
    levels: tuple[Levels, float, Tolerances],
) -> Feasibility:
    system = system.select(inputs=system.unknown_inputs)
    if not (system.D.size and system.state_count):
        raise InputError("The system needs at least one state, one output and one unknown input.")
    scaled = balanced(system)
    poles, seen, driven = system_coverage(scaled, integrated=system.shift is not None)
    frequencies = np.abs(continuous_poles(poles, system.step)) / (2 * np.pi)
    highest = frequencies.max(initial=0) if poles.imag.any() else np.inf
    rate, top = settle_band(highest, 1 / system.step, bandwidth)
    scenario = Scenario(rate, top, *levels)
    inverse = inverse_of(scaled)
    errors = predict_from_system(system, poles, inverse.zeros, scenario)
    adviser = Adviser(system.sensors, system.loads)
    check = judge(system, inverse, errors, (frequencies, seen, driven), origin, adviser, None)
    doubt = lasting_doubt(scenario.tolerances, None, system.output_count)
    blurred = predict_from_system(system, poles, inverse.zeros, scenario, doubt)
    return replace(
        check,
        expected=ExpectedErrors(**vars(blurred)),
        assumptions=tuple(assumptions(system, errors, scenario, "its reading")),
    )
