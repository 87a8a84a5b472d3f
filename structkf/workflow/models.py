"""From the ``[structure]`` and ``[modes]`` tables to a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from structkf.channels import Load, Sensor
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.damping import Rayleigh
from structkf.fem.structure import Structure
from structkf.modal.defaults import reduced_for
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model
from structkf.statespace.build import Model, is_nonlinear
from structkf.workflow.schema import CaseTable, MeasuredTable, ModesTable, RayleighTable
from structkf.workflow.structures import ModesFileTable


def build_model(
    tables: CaseTable,
    sensors: Sequence[Sensor],
    forces: Sequence[Load],
    sample_rate: float | None,
    saved: Model | None,
) -> Model:
    """The model for records at ``sample_rate``, where that is known, or the ``saved`` one."""
    table, modes = tables.structure, tables.modes
    if isinstance(table, MeasuredTable):
        from structkf.workflow.identification import identify_case

        _warn_unused(modes, "a measured model takes its modes from the calibration")
        real = {sensor.name for sensor in sensors}
        virtual = [entry.build() for entry in tables.virtual if real and entry.name not in real]
        return identify_case(table, tables.data, [*sensors, *virtual], forces, sample_rate)
    if isinstance(saved, ModalModel | MeasuredModel):
        _warn_unused(modes, "a saved model has its modes already")
        return saved
    settings = modes.given()
    if isinstance(modes.damping, RayleighTable):
        settings["damping"] = Rayleigh(**modes.damping.given())
    if isinstance(table, ModesFileTable):
        return _imported(table, modes, settings.get("damping"))
    structure = table.build() if saved is None else saved
    assert isinstance(structure, Structure)
    if is_nonlinear(structure):
        _warn_unused(modes, "a non-linear chain is not reduced, and is damped by its own dampers")
        return structure
    return reduced_for(structure, sample_rate, **settings)


def _warn_unused(modes: ModesTable, reason: str) -> None:
    if modes.model_fields_set:
        warn("option-unused", f"[modes] was not used: {reason}.", stacklevel=3)


def _imported(
    table: ModesFileTable, modes: ModesTable, damping: float | list[float] | Rayleigh | None
) -> ModalModel:
    from structkf.io.modes.read import read_modes

    if modes.static_correction or modes.min_frequency:
        raise InputError(
            '[modes] static_correction and min_frequency do not apply to kind = "modes".'
        )
    model = read_modes(
        table.file,
        **table.keywords(but=("kind", "file")),
        damping=0.0 if isinstance(damping, Rayleigh) else damping,
        count=modes.count,
        max_frequency=modes.max_frequency,
    )
    if isinstance(damping, Rayleigh):
        rates = (
            damping.mass_coefficient + damping.stiffness_coefficient * model.angular_frequencies**2
        )
        return replace(model, damping_matrix=np.diag(rates))
    return model


def describe_modes(model: Model) -> dict[str, Any]:
    """Frequencies in Hz and damping ratios, and for a measured model each sensor's errors."""
    if isinstance(model, Structure):
        model = modal_model(model)  # a non-linear chain has modes only in small motion
    facts: dict[str, Any] = {
        "frequencies": model.frequencies,
        "damping_ratios": model.damping_ratios,
    }
    if isinstance(model, MeasuredModel):
        names = [sensor.name for sensor in model.sensors]
        for key, field in (("misfits", "errors"), ("held_out_errors", "held_out_errors")):
            facts[key] = {
                force.name: dict(zip(names, errors, strict=True))
                for force, transfer in zip(model.forces, model.transfers, strict=True)
                if (errors := getattr(transfer, field)) is not None
            }
    return facts
