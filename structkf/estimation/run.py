"""The main job: from a model, sensors and a record to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from structkf.channels import Load, Sensor
from structkf.diagnostics import Diagnostic, collected_warnings
from structkf.estimation.inference.moving.declaration import require_crossable, undeclared
from structkf.estimation.judging.diagnosis import diagnose
from structkf.estimation.low_pass import low_passed
from structkf.estimation.methods import Method
from structkf.estimation.problem import Problem, check_arguments
from structkf.estimation.result import Result
from structkf.estimation.screening.faults import offsets
from structkf.fem.structure import Structure
from structkf.modal.defaults import reduced_for
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Discretization, Model, is_nonlinear

if TYPE_CHECKING:
    from structkf.filters.base import Progress


def estimate(
    model: Model,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load] = (),
    *,
    method: str = "auto",
    virtual: Sequence[Sensor] = (),
    discretization: Discretization | None = None,
    bandwidth: float | None = None,
    correct_model: bool = True,
    smooth: bool = False,
    tuning: Literal["minor", "l-curve", "likelihood"] | None = None,
    options: Mapping[str, Any] | None = None,
    progress: "Progress | None" = None,
) -> Result:
    """Say what force acted on a structure, where, when, and how sure that is.

    Whatever is doubtful is in the result's ``diagnostics``, and is not raised as a Python warning.

    Args:
        model: A modal or measured model, or a structure, which is reduced to suit the record.
        sensors: The sensors, each of which names a channel of ``record``.
        record: The measurements.
        loads: Given or candidate loads. With no unknown one, the force is searched for over the
            whole structure, or among a measured model's calibrated points.
        method: ``"auto"``, ``"frf-inversion"``, or a filter's name such as ``"akf"`` or ``"gdf"``.
        virtual: Sensors that were not there, whose readings are estimated too.
        discretization: As for ``state_space``; by default the one that suits the method.
            ``"auto"`` integrates its modes exactly, and needs none.
        bandwidth: Estimate only the part of the force below this many Hz.
        correct_model: Let ``"auto"`` and the search learn the structure and its sensors as
            built. False takes them as exact, in FRF inversion too.
        smooth: Run a named filter's fixed-interval smoother.
        tuning: Choose a named filter's force variance by this criterion, and keep the curve.
        options: The keyword arguments of a named filter, ``tolerances``, ``prior`` and
            ``moving`` for ``"auto"``, and ``direction`` and ``max_forces`` for the search.
            With ``locate``, ``"auto"`` searches between the calibrated points of a measured model.
        progress: Called with the work done and its total. ``"auto"`` also passes ``stage``, in
            words, to a function that has an argument of that name.

    Returns:
        The forces with their standard deviations, and what is needed to judge and to draw them.

    Raises:
        InputError: If the model, the sensors, the record and the settings do not suit each other.
        EstimationError: If a filter diverges, or the record would not fit in memory.

    Examples:
        >>> found = skf.estimate(model, sensors, record).forces[0]
        >>> print(f"{found.peak:.0f} N at {found.at[0]:.2f} m")
        20 N at 0.30 m
    """
    check_arguments(model, sensors, record, loads, virtual)
    solver = Method(
        name=method,
        virtual=virtual,
        discretization=discretization,
        correct_model=correct_model,
        smooth=smooth,
        tuning=tuning,
        options=options or {},
        progress=progress,
    )
    if solver.options.get("moving"):
        require_crossable(model, sensors, loads, solver.options)
    if isinstance(model, MeasuredModel) and all(load.known for load in loads):
        given = {load.name for load in loads}
        loads = [*loads, *(load for load in model.forces if load.name not in given)]
    with collected_warnings() as raised:
        if isinstance(model, Structure) and not is_nonlinear(model):
            model = reduced_for(model, 1 / record.step)
        problem = Problem.of(model, sensors, record, loads).screened()
        if solver.name != "auto":
            problem = problem.with_diagnostics(
                *offsets(problem.record.readings(problem.sensors), problem.sensors)
            )
        whole = problem
        if bandwidth is not None:
            problem = problem.band_limited(bandwidth)
        if bandwidth is not None and solver.name == "auto" and not is_nonlinear(model):
            # A low-passed hit is neither short nor of one sign, so the filter comes last.
            result = low_passed(solver.solve(whole), bandwidth)
        else:
            result = solver.solve(problem)
        diagnosis = diagnose(result)
        if not solver.options.get("moving"):
            problem = problem.with_diagnostics(*undeclared(whole))
    description, of_model = _describe(model)
    found = (*problem.diagnostics, *diagnosis.diagnostics, *result.diagnostics, *of_model)
    as_given = {sensor.name: sensor for sensor in sensors}
    return replace(
        result,
        sensors=tuple(as_given[sensor.name] for sensor in result.sensors),
        fits=diagnosis.fits,
        diagnostics=(*found, *record.diagnostics, *raised),
        choices=(description, *problem.choices, *result.choices),
        settings={"sample_rate": record.sample_rate, "bandwidth": bandwidth, **result.settings},
    )


def _describe(model: Model) -> tuple[str, list[Diagnostic]]:
    """What the model is, and what is doubtful about it."""
    if isinstance(model, ModalModel):
        low, high = model.frequencies[[0, -1]]
        return f"The model has {model.mode_count} modes from {low:.4g} to {high:.4g} Hz.", []
    if isinstance(model, Structure):
        return f"The non-linear chain of {model.dof_count} masses was integrated as it is.", []
    misfit = max(transfer.errors.max() for transfer in model.transfers)
    low, high = zip(*(transfer.band for transfer in model.transfers), strict=True)
    description = (
        f"The measured model has {len(model.frequencies)} modes, and fits its calibration to "
        f"{misfit:.1%} at the worst sensor. The calibration covers {max(low):.4g} to "
        f"{min(high):.4g} Hz."
    )
    poor = Diagnostic.of(
        "calibration-poor",
        f"The model fits its calibration only to {misfit:.0%}, and the force is no better. "
        "The structure may be non-linear or the calibration noisy: try another force level.",
    )
    return description, [poor] if misfit > 0.15 else []
