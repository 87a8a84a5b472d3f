"""The tuning-free estimate of given or candidate loads."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.channels import Load, Sensor, require_distinct_names
from structkf.errors import InputError, StructkfWarning
from structkf.estimation.latent.account import account
from structkf.estimation.latent.estimator import LatentForceSmoother
from structkf.estimation.latent.priors import Prior
from structkf.estimation.result import ForceHistory, Result
from structkf.estimation.virtual import histories, modal_motion_of
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Discretization, Model, state_space


def estimate_auto(
    model: Model,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load],
    *,
    virtual: Sequence[Sensor] = (),
    discretization: Discretization = "foh",
    prior: Prior | None = None,
    quick: bool = False,
) -> Result:
    """Say which of ``loads`` acted and how, with every variance learned from the record.

    Loads marked ``known`` are read from the record. Each of the others is in the result, strongest
    first, as zeros where it was idle. ``prior`` and ``quick`` are those of the
    ``LatentForceSmoother``.
    """
    unknown = [load for load in loads if not load.known]
    if not sensors or not unknown:
        raise InputError('"auto" needs at least one sensor and one load that is not known.')
    require_distinct_names(virtual)
    time, rate = record.time, 1 / record.step
    system = state_space(model, sensors, loads, rate, discretization)
    with warnings.catch_warnings(action="ignore", category=StructkfWarning):  # said once above
        probes = state_space(model, virtual, loads, rate, discretization) if virtual else None
    measured = record.readings(sensors)
    known = [load for load in loads if load.known]
    inputs = record.readings(known) if known else None
    smoother = LatentForceSmoother(
        system, prior=prior, band_limited=discretization == "foh", quick=quick
    )
    if isinstance(model, ModalModel):
        body = model.body
        smoother = replace(smoother, truncated=body.continuous or model.mode_count < body.dof_count)
    if isinstance(model, MeasuredModel):
        top = max(transfer.band[1] for transfer in model.transfers)
        error = float(np.mean([transfer.errors for transfer in model.transfers]))
        smoother = replace(smoother, max_frequency=top, model_error=error)
    analysis = smoother.analyse(measured, inputs, probes)
    estimate = analysis.estimate
    forces = [
        ForceHistory(time=time, values=values.copy(), std=std.copy(), load=load)
        for load, values, std in zip(unknown, estimate.forces.T, estimate.force_std.T, strict=True)
    ]
    forces.sort(key=lambda force: -abs(force.peak))
    choices, found, settings = account(analysis, system, [force.name for force in forces])
    return Result(
        method="auto",
        time=time,
        forces=tuple(forces),
        model=model,
        sensors=tuple(sensors),
        measured=measured,
        fitted=analysis.fitted,
        motion=modal_motion_of(model, system, estimate, inputs, analysis.covariances),
        virtual=histories(virtual, time, analysis.probes, analysis.probe_std),
        diagnostics=(*estimate.diagnostics, *found),
        choices=tuple(choices),
        settings=settings,
    )
