"""National Instruments' TDMS files, read by npTDMS, which also applies their scaling."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.io.records.labels import bare_unit, is_time_name, split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_size
from structkf.io.records.timebase.alignment import Signal, align
from structkf.io.records.timebase.fit import plain_rate
from structkf.units import factor_for

_UNSET = np.datetime64("1905-01-01")
"""LabVIEW's clock begins in 1904, and a start in that year means that none was recorded."""


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The numeric channels of all groups, or of the chosen ones."""
    with _library_messages(notes), path.open("rb") as stream, TdmsFile.open(stream) as file:
        channels = _choose(file, options)
        if sum(map(len, channels)) > path.stat().st_size:
            raise InputError("It claims more values than it has bytes.")
        longest = max(map(len, channels))
        require_size(longest, len(channels))
        columns = [_values(channel) for channel in channels]
    names = [channel.name for channel in channels]
    if len(set(names)) < len(names):
        names = [f"{channel.group_name}/{channel.name}" for channel in channels]
    units = [_unit(channel) for channel in channels]
    rates = [_rate(channel.properties) for channel in channels]
    clocks = [
        i
        for i, c in enumerate(channels)
        if c.dtype.kind == "M" or is_time_name(split_label(c.name)[0])
    ]
    if any(rates) and not clocks and options.time_column in (None, False):
        starts = _starts(channels)
        if 1.0 in rates and options.sample_rate is None:
            notes.warn(
                "sample-rate-doubtful",
                "A step of 1 s is also what LabVIEW writes when it has none. Check the rate.",
            )
        # A single value, such as a gain, has no rate of its own.
        fastest = max(rate or 0.0 for rate in rates)
        rates = [fastest if len(c) == 1 else r for c, r in zip(channels, rates, strict=True)]
        return align(list(map(Signal, names, units, columns, rates, starts)), notes)
    values = np.full((longest, len(columns)), np.nan)
    for i, column in enumerate(columns):
        values[: len(column), i] = column
    for i in clocks:
        names[i] = split_label(channels[i].name)[0]
    # Without waveform timing LabVIEW writes a step of 1.
    stated = {rate for rate in rates if rate not in (None, 1.0)}
    return Table(lambda: [values], names, units, stated.pop() if len(stated) == 1 else None)


@contextmanager
def _library_messages(notes: Notes) -> Iterator[None]:
    """npTDMS only prints that a file is cut short or that a scaling is unknown."""

    def divert(record: logging.LogRecord) -> bool:
        notes.warn(
            "file-incomplete",
            f"The TDMS file is not whole or not understood: {record.getMessage()}",
        )
        return False

    log_manager.console_handler.addFilter(divert)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(divert)


def _choose(file: Any, options: ReadOptions) -> list[Any]:
    groups = {group.name: group for group in file.groups()}
    if options.group is not None:
        if options.group not in groups:
            raise InputError(
                f'It has no group "{options.group}". ' + suggest(options.group, groups)
            )
        groups = {options.group: groups[options.group]}
    channels = [
        c for g in groups.values() for c in g.channels() if len(c) and c.dtype.kind in "fiubM"
    ]
    if not channels:
        raise NotARecordError("It has no channel of numbers.")
    chosen = []
    for name in options.chosen:
        found = [c for c in channels if name in (c.name, f"{c.group_name}/{c.name}")]
        if not found:
            known = (channel.name for channel in channels)
            raise InputError(f'It has no channel "{name}". ' + suggest(str(name), known))
        chosen += found
    return chosen or channels


def _values(channel: Any) -> Array:
    values = channel[:]
    if values.dtype.kind == "M":
        values = (values - values[0]) / np.timedelta64(1, "s")
    return np.asarray(values, dtype=np.float64)


def _unit(channel: Any) -> str:
    if channel.dtype.kind == "M":
        return "s"
    stated = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription")
    return bare_unit(str(stated or "")) or split_label(channel.name)[1]


def _seconds(properties: dict[str, Any]) -> float:
    unit = str(properties.get("wf_xunit_string") or "s")
    factor = factor_for(unit, "time")
    if factor is None:
        raise NotARecordError(f'It has a channel over "{unit}", not over time. Choose the group.')
    return factor


def _rate(properties: dict[str, Any]) -> float | None:
    step = float(properties.get("wf_increment", 0)) * _seconds(properties)
    return plain_rate(1 / step, 1e-7) if 1e-100 < step < 1e100 else None


def _starts(channels: list[Any]) -> list[float]:
    """Each channel's offset, plus how much later than the first its clock was started."""
    stamps = [np.datetime64(c.properties.get("wf_start_time", _UNSET), "us") for c in channels]
    earliest = min((stamp for stamp in stamps if stamp > _UNSET), default=_UNSET)
    return [
        float(c.properties.get("wf_start_offset", 0)) * _seconds(c.properties)
        + max(float((stamp - earliest) / np.timedelta64(1, "s")), 0.0)
        for c, stamp in zip(channels, stamps, strict=True)
    ]
