"""National Instruments' TDMS files, read by npTDMS, which also applies their scaling."""

from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.arrays.metadata import Entry, timing_of, units_in
from structkf.io.records.formats.extras import logged_faults
from structkf.io.records.labels import bare_unit, is_clock, split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, Timing, require_size
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_signals
from structkf.io.records.timebase.fit import plain_rate
from structkf.units import factor_for

_EPOCH, _FIRST_DATE = np.datetime64("1904-01-01", "us"), np.datetime64("1905-01-01", "us")
"""LabVIEW's clock begins in 1904, and a start in that year is a time since some trigger."""
_SECOND = np.timedelta64(1, "s")
_TIME_ZONE = 900.0
"""The fewest seconds by which a time zone shifts a stamp."""


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The numeric channels of all groups, or of the chosen ones."""
    faults = logged_faults([log_manager.console_handler], "TDMS", notes)
    with faults, path.open("rb") as stream, TdmsFile.open(stream) as file:
        every = [
            c for g in file.groups() for c in g.channels() if len(c) and c.dtype.kind in "fiubM"
        ]
        listed = [(c.group_name, c.name, "s" * (c.dtype.kind == "M")) for c in every]
        channels = [every[i] for i in choose_channels(listed, options)]
        if sum(map(len, channels)) > path.stat().st_size:
            raise InputError("It claims more values than it has bytes.")
        require_size(max(map(len, channels)), len(channels))
        columns = [channel[:] for channel in channels]
        above = [{**file.properties, **file[c.group_name].properties} for c in channels]
    labels = [_label(channel) for channel in channels]
    has_clock = any(is_clock(name, unit) for name, unit, _ in labels)
    signals = []
    for channel, (name, unit, source), values, inherited, delay in zip(
        channels, labels, columns, above, _delays(channels, columns), strict=True
    ):
        timing = _timing(channel.properties, inherited, notes)
        if timing.rate == 1.0 and has_clock:
            timing = Timing()
        elif timing.rate == 1.0 and options.sample_rate is None:
            notes.warn(
                "sample-rate-doubtful",
                "A step of 1 s is also what LabVIEW writes when it has none. Check the rate.",
            )
        if values.dtype.kind == "M":
            values = (values - values[0]) / _SECOND + delay
        readings: Array = np.asarray(values, dtype=np.float64)
        start, group = timing.start + delay, channel.group_name
        signals.append(
            Signal(name, unit, readings, timing.rate, start, source, timing.source, group)
        )
    return table_of_signals(signals, options, notes)


def _entries(properties: dict[str, Any]) -> list[Entry]:
    return [Entry(key, key, value) for key, value in properties.items()]


def _label(channel: Any) -> tuple[str, str, str]:
    """The name, the unit, and where that stands."""
    name, within = split_label(channel.name)
    if channel.dtype.kind == "M":
        return name if is_clock(name, "s") else "time", "s", "its stamps"
    described = {"unit_label": channel.properties.get("NI_UnitDescription")}
    stated = {key: value for key, value in {**channel.properties, **described}.items() if value}
    units, place = units_in(_entries(stated), 1)
    unit = bare_unit("".join(units))
    source = "NI_UnitDescription" if place == "unit_label" else place
    name = name if is_clock(name, unit or within) else channel.name
    return name, unit or within, source if unit else "its name"


def _timing(properties: dict[str, Any], inherited: dict[str, Any], notes: Notes) -> Timing:
    """That of a waveform, or else a rate that the channel, its group or the file states."""
    if "wf_increment" not in properties:
        own = timing_of(_entries(properties), notes)
        return own if own.rate else timing_of(_entries(inherited), notes)
    unit = str(properties.get("wf_xunit_string") or "s")
    if (seconds := factor_for(unit, "time")) is None:
        raise NotARecordError(f'It has a channel over "{unit}", not over time. Choose the group.')
    step = float(properties["wf_increment"]) * seconds
    rate = plain_rate(1 / step, 1e-7) if 1e-100 < step < 1e100 else None
    return Timing(rate, float(properties.get("wf_start_offset", 0)) * seconds, "wf_increment")


def _delays(channels: list[Any], columns: list[Any]) -> list[float]:
    """How much later than the first each channel's clock was started."""
    stamps = [
        np.datetime64(
            v[0] if v.dtype.kind == "M" else c.properties.get("wf_start_time", _EPOCH), "us"
        )
        for c, v in zip(channels, columns, strict=True)
    ]
    dated = min((stamp for stamp in stamps if stamp > _FIRST_DATE), default=_EPOCH)
    # Writers shift the epoch by their time zone, so it is the earliest start that was stated.
    stated = [s for s, c in zip(stamps, channels, strict=True) if "wf_start_time" in c.properties]
    zero = min(stated, default=_EPOCH)
    zero = (
        _EPOCH
        if len(stated) < len(stamps) and abs(float((zero - _EPOCH) / _SECOND)) < _TIME_ZONE
        else zero
    )
    return [
        float((stamp - (dated if stamp > _FIRST_DATE else zero)) / _SECOND)
        if stamp > _FIRST_DATE or stamp in stated
        else 0.0
        for stamp in stamps
    ]
