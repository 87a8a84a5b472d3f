"""A simulated record for a case, laid out so that the same case reads it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import UNKNOWN, Force, Load, MovingForce, Sensor
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError, suggest
from structkf.io.records.read import read_record
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Model
from structkf.statespace.signals import Hammer, Noise, Signal, Sine, Sweep
from structkf.statespace.simulation import simulate
from structkf.workflow.case import Case
from structkf.workflow.schema import RecordedTable, SignalTable, SimulationTable, VehicleTable
from structkf.workflow.table import validated

_DEFAULT_SAMPLES = 4096


def simulate_case(case: Case, overrides: Mapping[str, Any]) -> tuple[Record, Sequence[Diagnostic]]:
    """Simulate ``[simulation]``, with ``overrides`` in place of its keys.

    Returns the record, and what was mended or assumed to build the true model.
    """
    case.require_sensors()
    if aimless := [load.title for load in case.forces if load.direction == UNKNOWN]:
        raise InputError(
            f'{aimless[0]} has the direction "unknown", and a simulation needs the true one. '
            'Simulate a copy of the case in which it has a vector, or an axis such as "z".'
        )
    table = case.tables.simulation
    given = validated(SimulationTable, overrides, case.path)
    table = table.model_copy(update={key: getattr(given, key) for key in overrides})
    if table.structure is None and "structure" in table.model_fields_set:
        raise InputError(
            "[simulation.structure] changes keys that a saved model lacks. Give the whole "
            "structure there, with its kind, or leave the table out."
        )
    if not table.signals:
        return simulate_case(case, {**overrides, "signals": [{"kind": "hammer"}]})
    if (rate := case.sample_rate) is None:
        raise InputError(f"A simulation needs sample_rate under [data] in {case.path.name}.")
    sensors = _true_sensors(case.sensors, table)
    true = {"structure": table.structure, "modes": table.modes}
    tables = case.tables.model_copy(update={key: true[key] for key in true if true[key]})
    model, diagnostics = Case(case.path, tables).built
    duration = table.duration or _DEFAULT_SAMPLES / rate
    histories: dict[Load, list[Signal]] = {load: [] for load in case.forces}
    for entry in table.signals:
        if isinstance(entry, VehicleTable):
            histories |= _axles(entry, sum(isinstance(load, MovingForce) for load in histories))
            continue
        load = _load(entry, histories, case.hammers)
        histories.setdefault(load, []).append(
            _signal(entry, load, rate, duration, _band(model, rate))
        )
    loads = {load: _summed(signals) for load, signals in histories.items()}
    record = simulate(
        model,
        list(sensors),
        loads,
        sample_rate=rate,
        duration=duration,
        snr=table.snr,
        seed=table.seed,
    )
    gains = np.ones(len(record.names))
    for sensor, gain in sensors.items():
        column = sensor.name if sensor.channel is None else sensor.channel
        gains[column if isinstance(column, int) else record.names.index(column)] = gain
    return replace(record, values=record.values * gains), diagnostics


def _true_sensors(drawn: Sequence[Sensor], table: SimulationTable) -> dict[Sensor, float]:
    """The sensors as ``[[simulation.sensors]]`` changes them, each with its gain."""
    true = {sensor.name: (sensor, 1.0) for sensor in drawn}
    for i, entry in enumerate(table.sensors):
        if (name := entry.name) not in true:
            raise InputError(
                f'[[simulation.sensors]] names no sensor "{name}". {suggest(name, true)}'
            )
        if any(earlier.name == name for earlier in table.sensors[:i]):
            raise InputError(f'[[simulation.sensors]] has "{name}" twice. Keep one entry.')
        true[name] = replace(true[name][0], **entry.given(but=("gain",))), entry.gain
    return dict(true.values())


def _load(entry: SignalTable, loads: Mapping[Load, object], hammers: Sequence[Load]) -> Load:
    named = {load.name: load for load in loads}
    if entry.at is not None:
        load: Load = Force(entry.force or f"force{len(named) + 1 if named else ''}", entry.at)
        free = [h for h in hammers if h.name == entry.force or not (entry.force or h.name in named)]
        load = replace(free[0], at=entry.at) if free else load
        if named.get(load.name, load) != load:
            raise InputError(f"{load.title} has its place already. Leave at out of its signal.")
        return load
    if not named:
        raise InputError(
            "A simulation needs a place for its force. Give --at, add [[forces]], or give at in "
            "[[simulation.signals]]."
        )
    name = entry.force or next(iter(named))
    if name not in named:
        raise InputError(f'[[simulation.signals]] names no force "{name}". {suggest(name, named)}')
    return named[name]


def _axles(entry: VehicleTable, before: int) -> dict[Load, list[Signal]]:
    """They are numbered on from the axles ``before``."""
    if len(entry.spacings) != len(entry.weights) - 1:
        raise InputError(
            f"A vehicle of {len(entry.weights)} weights needs {len(entry.weights) - 1} spacings "
            f"between its axles, not {len(entry.spacings)}."
        )
    times = entry.enters + np.cumsum([0, *entry.spacings]) / entry.speed
    return {
        MovingForce(f"axle{number}", speed=entry.speed, enters=time, reverse=entry.reverse): [
            partial(np.full_like, fill_value=weight)
        ]
        for number, (time, weight) in enumerate(zip(times, entry.weights, strict=True), before + 1)
    }


def _band(model: Model, rate: float) -> float:
    """A top frequency that both the record and the model resolve well."""
    top = model.frequencies.max() if isinstance(model, ModalModel) else np.inf
    return min(rate / 10, top / 2 or np.inf)


def _signal(entry: SignalTable, load: Load, rate: float, duration: float, band: float) -> Signal:
    if isinstance(entry, RecordedTable):
        source = read_record(entry.file)
        wired = load if entry.channel is None else replace(load, channel=entry.channel)
        values = source.readings([wired])[:, 0]
        if np.isnan(values).any():
            raise InputError(f'The recorded force in "{entry.file}" has missing readings.')
        time = np.arange(len(values)) / (source.sample_rate or rate)
        return lambda t: np.interp(t, time, values, right=0.0)
    width = min(1 / band, duration / 20)
    kinds: dict[str, tuple[Callable[..., Signal], dict[str, float]]] = {
        "hammer": (Hammer, {"peak": 10.0, "time": max(duration / 20, 3 * width), "width": width}),
        "sine": (Sine, {"amplitude": 10.0, "frequency": band / 4}),
        "sweep": (Sweep, {"amplitude": 10.0, "low": band / 20, "high": band, "stop": duration}),
        "noise": (Noise, {"rms": 10.0, "bandwidth": band}),
    }
    make, defaults = kinds[entry.kind]
    keys = defaults | entry.given(but=("kind", "force", "at"))
    if (begins := keys.get("time", keys.get("start", 0.0))) >= duration:
        raise InputError(
            f"The {entry.kind} comes at {begins:g} s, after the record's end at {duration:g} s. "
            "Give a longer duration."
        )
    return make(**keys)


def _summed(signals: list[Signal]) -> Signal:
    def total(time: Array) -> Array:
        return sum((signal(time) for signal in signals), np.zeros_like(time))

    return total
