"""A simulated record for a case, laid out so that the same case reads it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Force, Load
from structkf.errors import InputError, suggest
from structkf.io.records.read import read_record
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Model
from structkf.statespace.signals import Hammer, Noise, Signal, Sine, Sweep
from structkf.statespace.simulation import simulate
from structkf.workflow.case import Case
from structkf.workflow.schema import RecordedTable, SignalTable, SimulationTable
from structkf.workflow.table import validated

_DEFAULT_SAMPLES = 4096


def simulate_case(case: Case, overrides: Mapping[str, Any]) -> Record:
    """Simulate ``[simulation]``, with ``overrides`` in place of its keys."""
    case.require_sensors()
    table = case.tables.simulation
    given = validated(SimulationTable, overrides, case.path)
    table = table.model_copy(update={key: getattr(given, key) for key in overrides})
    if not table.signals:
        return simulate_case(case, {**overrides, "signals": [{"kind": "hammer"}]})
    if (rate := case.sample_rate) is None:
        raise InputError(f"A simulation needs sample_rate under [data] in {case.path.name}.")
    duration, model = table.duration or _DEFAULT_SAMPLES / rate, case.model
    histories: dict[Load, list[Signal]] = {load: [] for load in case.forces}
    for entry in table.signals:
        load = _load(entry, histories)
        histories.setdefault(load, []).append(
            _signal(entry, load, rate, duration, _band(model, rate))
        )
    loads = {load: _summed(signals) for load, signals in histories.items()}
    return simulate(
        model,
        case.sensors,
        loads,
        sample_rate=rate,
        duration=duration,
        snr=table.snr,
        seed=table.seed,
    )


def _load(entry: SignalTable, loads: Mapping[Load, object]) -> Load:
    named = {load.name: load for load in loads}
    if entry.at is not None:
        load = Force(entry.force or f"force{len(named) + 1 if named else ''}", entry.at)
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
