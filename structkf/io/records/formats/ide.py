"""enDAQ's IDE recordings, read by idelib, which also applies their calibration."""

import contextlib
import io
import logging
from pathlib import Path
from typing import Any

from structkf.errors import InputError
from structkf.io.records.formats.extras import library, logged_faults
from structkf.io.records.labels import bare_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_values
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_stamped

_LOGGING_MODULES = ("importer", "parsers", "dataset", "transforms")
_MICROSECOND = 1e-6


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Each sensor is a group, such as "100g PE Acceleration", and each of its axes a channel."""
    importer = library("idelib.importer", "ide", "an enDAQ IDE file")
    size = path.stat().st_size
    loggers = [logging.getLogger(f"idelib.{module}") for module in _LOGGING_MODULES]
    with logged_faults(loggers, "IDE", notes), path.open("rb") as stream:
        recording = importer.openFile(stream, quiet=True)
        if (whole := _whole_part(recording.ebmldoc, size)) < size:
            stream.seek(0)
            recording = importer.openFile(io.BytesIO(stream.read(whole)), quiet=True)
        if recording.fileDamaged:  # idelib would go on, and give counts without their calibration
            raise InputError("Its description of the sensors is damaged.")
        importer.readData(recording)
        axes = [
            (sensor, axis)
            for sensor in recording.channels.values()
            if len(sensor.getSession())
            for axis in sensor.subchannels
        ]
        chosen = [
            axes[i] for i in choose_channels([(s.name, a.name, "") for s, a in axes], options)
        ]
        require_values(sum(2 * len(sensor.getSession()) for sensor, _ in chosen))
        stamped = []
        for sensor, axis in chosen:
            events = axis.getSession()
            events.removeMean = False
            time, values = events.arraySlice()
            unit = bare_unit(axis.units[1] or "")
            signal = Signal(
                axis.name, unit, values, None, unit_source="the channel", group=sensor.name
            )
            stamped.append((signal, time * _MICROSECOND))
    if recording.fileDamaged or whole < size:
        notes.warn("file-incomplete", "The file is cut short. It was read as far as it goes.")
    return table_of_stamped(stamped, options, notes)


def _whole_part(document: Any, size: int) -> int:
    """The bytes before a block that is cut short by a flat battery, on which idelib fails."""
    with contextlib.suppress(OSError, TypeError):
        for element in document:
            if element.payloadOffset + element.size > size:
                return int(element.offset)
    return size
