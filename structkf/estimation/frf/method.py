"""FRF inversion, run on a problem and dressed as a result."""

from collections.abc import Sequence

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.channels import Load, Sensor
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.frf.inversion import Inversion, quiet_lead
from structkf.estimation.frf.lines import Lines
from structkf.estimation.frf.refusals import FRF_INVERSION
from structkf.estimation.problem import Problem
from structkf.estimation.result import ForceHistory, ModalMotion, Result
from structkf.estimation.virtual import histories, widest_factor
from structkf.filters.argument_checks import as_known_inputs
from structkf.filters.base import Progress
from structkf.filters.noise import noise_variance
from structkf.modal.frequency_response import frequency_response, modal_response
from structkf.modal.identification.identify import at_step
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel

# The FRFs are held several times over, so this many values take a few GB.
_MOST_FRF_VALUES = 3 * 10**7
# Past this many values of modal FRFs, a result keeps the forces and the fit but not the motion.
_MOST_MODAL_VALUES = 5 * 10**6
# A known load is one more channel, whose noise is this share of its power: 80 dB down.
_KNOWN_NOISE = 1e-8


def invert(
    problem: Problem, virtual: Sequence[Sensor], *, exact: bool, progress: Progress | None
) -> Result:
    """The result of FRF inversion, on a modal or a measured model."""
    model, sensors, loads, record = problem.model, problem.sensors, _acting(problem), problem.record
    assert isinstance(model, ModalModel | MeasuredModel)
    # As a channel, a known load is filled in too where it acted before and after the record.
    known = np.array([load.known for load in loads])
    readings = record.readings([*sensors, *(load for load in loads if load.known)])
    y, given = np.hsplit(readings, [len(sensors)])
    power = np.mean(given**2, axis=0)
    noise = np.append(noise_variance(y, sensors), _KNOWN_NOISE * power)
    lead = quiet_lead(readings, noise)
    lines = Lines.padding(record.samples + lead)

    sampled = at_step(model, record.step) if isinstance(model, MeasuredModel) else model
    step = sampled.step if isinstance(sampled, MeasuredModel) else record.step
    frequencies = lines.cycles / step
    _refuse_oversize(len(frequencies) * (len(sensors) + len(virtual)) * len(loads))
    H, probes = (frequency_response(sampled, s, loads, frequencies) for s in (sensors, virtual))
    _require_heard(H, loads)
    itself = np.broadcast_to(np.eye(len(loads), dtype=complex), (len(H), len(loads), len(loads)))
    inversion = Inversion.of(
        lines,
        lead,
        np.hstack([H, itself[:, known]]),
        readings,
        noise,
        [*(sensor.quantity for sensor in sensors), *[None] * len(power)],
        exact=exact,
        progress=progress,
    )

    time, values = record.time, inversion.response(itself)
    std = inversion.std(itself, [None] * len(loads))
    forces = [
        ForceHistory(time=time, values=values[:, j].copy(), std=std[:, j].copy(), load=loads[j])
        for j in np.flatnonzero(~known)
    ]
    relative, water_level = np.sqrt(inversion.regularisation.errors).tolist()
    forces.sort(key=lambda force: -abs(force.peak))
    return Result(
        method=FRF_INVERSION,
        time=time,
        forces=tuple(forces),
        model=model,
        sensors=sensors,
        measured=y,
        fitted=inversion.response(H),
        motion=_motion(inversion, model, loads, frequencies),
        virtual=histories(
            virtual,
            time,
            inversion.response(probes),
            inversion.std(probes, [sensor.quantity for sensor in virtual]),
        )
        if virtual
        else (),
        diagnostics=(*_undetermined(y, len(forces)), *(_faint(forces[0]) if forces else ())),
        choices=(
            f"The FRFs were inverted at {len(H)} lines, {frequencies[0] * 2:.3g} Hz apart, with no "
            f"window. The structure {'was' if lead else 'was not taken to be'} at rest before.",
            "The regularisation is the likeliest for the record. It takes the FRFs to be off by "
            f"{100 * relative:.2g} % at each line, and by {100 * water_level:.2g} % of their rms.",
        ),
        settings={
            "line_spacing": float(2 * frequencies[0]),
            "frf_error": relative,
            "water_level": water_level,
            "measurement_variance": inversion.noise_variance[: len(sensors)],
        },
    )


def _acting(problem: Problem) -> list[Load]:
    """The loads, less those known to be zero throughout."""
    record, known = problem.record, [load for load in problem.loads if load.known]
    if known:
        as_known_inputs(record.readings(known), record.samples, len(known))
    return [load for load in problem.loads if not load.known or record.readings([load]).any()]


def _refuse_oversize(values: int) -> None:
    if values > _MOST_FRF_VALUES:
        raise InputError(
            f"FRF inversion holds the whole record's FRFs, and these {values:.2g} values are past "
            f"its limit of {_MOST_FRF_VALUES:.0g}. Shorten or resample the record, or name a "
            'filter such as "akf", which streams.'
        )


def _require_heard(H: ComplexArray, loads: Sequence[Load]) -> None:
    for j, load in enumerate(loads):
        if not (H[:, :, j].any() or load.known):
            raise InputError(
                f"{load.title} moves none of the sensors in this model. Check its place and "
                "direction, or leave it out."
            )


def _undetermined(y: Array, forces: int) -> list[Diagnostic]:
    """A warning where least squares alone would have no single answer."""
    if y.shape[1] < forces:
        message = (
            f"{y.shape[1]} sensors cannot determine {forces} forces line by line, so the "
            'regularisation shared the response out among them. Use "auto", or list fewer forces.'
        )
    elif short := np.count_nonzero(np.isfinite(y).sum(axis=1) < forces):
        message = (
            f"At {short} samples too many readings were missing to determine every force. There "
            'the force is interpolated, and its band is too narrow. "auto" allows for that.'
        )
    else:
        return []
    return [Diagnostic.of("force-undetermined", message)]


def _faint(force: ForceHistory) -> list[Diagnostic]:
    rms, doubt = (np.sqrt(np.mean(history**2)) for history in (force.values, force.std))
    message = (
        f"The strongest force has an rms of {rms:.3g} and a standard deviation of {doubt:.3g}, so "
        "much of it may be noise or an error of the model. Add sensors nearer the force, or use "
        '"auto".'
    )
    return [Diagnostic.of("force-faint", message)] if rms < doubt else []


def _motion(
    inversion: Inversion,
    model: ModalModel | MeasuredModel,
    loads: Sequence[Load],
    frequencies: Array,
) -> ModalMotion | None:
    if isinstance(model, MeasuredModel):
        return None
    if len(frequencies) * model.mode_count * len(loads) > _MOST_MODAL_VALUES:
        return None
    w = 2 * np.pi * frequencies
    Q, values, factors = modal_response(model, loads, w), [], []
    for _ in range(3):
        values.append(inversion.response(Q))
        factors.append(widest_factor(inversion.covariance(Q)[None]))
        Q = Q * (1j * w[:, None, None])
    q, v, a = values
    return ModalMotion(displacement=q, velocity=v, acceleration=a, error_factor=np.array(factors))
