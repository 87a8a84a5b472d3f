"""A measured model from the files in ``[[structure.calibration]]``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf.channels import Channel, Load, Sensor
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.estimation.screening.faults import screen
from structkf.fem.structure import derivative_of
from structkf.io.meshes.read import read_mesh
from structkf.io.records.frequency_responses import FrequencyResponse, read_frequency_responses
from structkf.io.records.read import read_record
from structkf.io.records.table import FrequencyResponsesError
from structkf.modal.identification.identify import identified
from structkf.modal.identification.spectra import Calibration, Responses
from structkf.modal.measured import MeasuredModel
from structkf.record import Record
from structkf.workflow.schema import CalibrationTable, DataTable, MeasuredTable

_MOTIONS = {"displacement", "velocity", "acceleration"}
_ANALYSER_RATE = 2.56  # times the highest line: the rate at which spectrum analysers sample


def identify_case(
    table: MeasuredTable,
    data: DataTable,
    sensors: Sequence[Sensor],
    forces: Sequence[Load],
    sample_rate: float | None,
) -> MeasuredModel:
    """One model of all the forces, from each one's records or frequency responses."""
    names = [force.name for force in forces]
    for entry in table.calibration:
        if entry.force not in names:
            raise InputError(
                f'[[structure.calibration]] names the force "{entry.force}", which is not in '
                f"[[forces]]. {suggest(entry.force, names)}"
            )
    if not sensors:
        raise InputError("A measured model needs [[sensors]]. Add one for each response channel.")
    mesh = read_mesh(table.mesh, unit=table.mesh_unit) if table.mesh else None
    calibrations: list[Calibration] = []
    steps = []
    for force in forces:
        entries = [entry for entry in table.calibration if entry.force == force.name]
        if not entries:
            raise InputError(f"{force.title} needs an entry in [[structure.calibration]].")
        try:
            records = [_record(entry, data, force, sensors, sample_rate) for entry in entries]
            calibrations.append(records)
            steps += [record.step for record in records]
        except FrequencyResponsesError:
            calibrations.append(responses := _responses(entries, force, sensors))
            steps.append(1 / (_ANALYSER_RATE * responses.frequencies.max()))
    step = 1 / sample_rate if sample_rate else max(steps)
    return replace(identified(forces, calibrations, sensors, step), mesh=mesh)


def _record(
    entry: CalibrationTable,
    data: DataTable,
    force: Load,
    sensors: Sequence[Sensor],
    sample_rate: float | None,
) -> Record:
    """A file of the same kind as the record is read the same way, unless its entry says more."""
    alike = data.file is None or data.file.suffix.lower() == entry.file.suffix.lower()
    shared = data.given(but=("file", "sample_rate", "names", "units")) if alike else {}
    record = read_record(entry.file, **shared | entry.given(but=("file", "force")))
    if record.sample_rate is None:
        if sample_rate is None:
            raise InputError(f'"{entry.file}" has no time base. Give sample_rate under [data].')
        record = replace(record, sample_rate=sample_rate)
    channels = [force, *sensors]
    try:
        found = screen(record.readings(channels), channels)
    except InputError as error:
        raise InputError(f'In the calibration "{entry.file}": {error}') from None
    for item in (*record.diagnostics, *found.diagnostics):
        warn(item.code, f'In the calibration "{entry.file.name}": {item.message}')
    return record


def _responses(
    entries: Sequence[CalibrationTable], force: Load, sensors: Sequence[Sensor]
) -> Responses:
    found = [
        response
        for entry in entries
        for response in read_frequency_responses(
            entry.file, dataset=entry.dataset, encoding=entry.encoding
        )
    ]
    if len({response.reference for response in found}) > 1:
        found = _labelled(found, "reference", force)
    columns = [_labelled(found, "response", sensor) for sensor in sensors]
    f = columns[0][0].frequencies
    if any(not np.array_equal(r.frequencies, f) for column in columns for r in column):
        raise InputError(f"The frequency responses of {force.title} must share their lines.")
    for item in dict.fromkeys(d for column in columns for r in column for d in r.diagnostics):
        warn(item.code, item.message)
    H = [
        np.mean([_as_read_by(sensor, response) for response in column], axis=0)
        for sensor, column in zip(sensors, columns, strict=True)
    ]
    return Responses(f, np.transpose(H).astype(complex))


def _labelled(
    responses: Sequence[FrequencyResponse], side: str, channel: Channel
) -> list[FrequencyResponse]:
    """Those whose label is the channel's place, channel or name."""
    keys = [key for key in (channel.at, channel.channel, channel.name) if isinstance(key, str)]
    for key in keys:
        if chosen := [r for r in responses if getattr(r, side).upper() == key.strip().upper()]:
            return chosen
    labels = dict.fromkeys(getattr(response, side) for response in responses)
    raise InputError(
        f"{channel.title} has no frequency response in the calibration. Give its label as at. "
        + suggest(keys[0], labels)
    )


def _as_read_by(sensor: Sensor, response: FrequencyResponse) -> np.ndarray:
    given = response.response_quantity or sensor.quantity
    if given == sensor.quantity:
        return response.values
    if not {given, sensor.quantity} <= _MOTIONS:
        raise InputError(f"{sensor.title} measures {sensor.quantity}, but its response is {given}.")
    s = np.where(response.frequencies > 0, 2j * np.pi * response.frequencies, 1.0)
    return response.values * s ** (derivative_of(sensor.quantity) - derivative_of(given))
