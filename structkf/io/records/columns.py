"""Which columns of a table are time, which only number the rows, and which are channels."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.labels import (
    begins_with_time,
    is_counter_name,
    is_time_name,
    letters,
    mentions_time,
)
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.timebase.fit import fit_time_base
from structkf.record import find_column
from structkf.units import factor_for, parse_unit

HEAD_ROWS = 2000


@dataclass(frozen=True)
class Roles:
    """Column numbers. Several ``times`` each serve the channels that follow them."""

    times: list[int]
    counter: int | None
    channels: list[int]


def assign_roles(table: Table, head: Array, options: ReadOptions, notes: Notes) -> Roles:
    """Judge the columns by their names, their units and the table's first rows."""
    columns = list(range(len(table.names)))
    if options.time_column is False or (options.time_column is None and not table.may_hold_time):
        return Roles([], None, columns)
    named = [i for i in columns if _is_named_time(table.names[i], table.units[i], head[:, i])]
    if any(is_time_name(table.names[i]) for i in named):
        # Beside a sure time, a column such as "uptime" is a channel.
        named = [i for i in named if begins_with_time(table.names[i])]
    chosen = None
    if options.time_column is not None:
        chosen = find_column(options.time_column, table.names, table.units, "time_column")
    counter = None
    if len(columns) > 1 and 0 not in (chosen, *named) and _is_counter(table, head[:, 0]):
        counter = 0
        if not any(table.names):
            notes.warn(
                "time-column-guessed",
                "The first column numbers the rows and is no channel. If it is time, give "
                "time_column = 0; if it is a channel, give time_column = false.",
            )
    channels = [i for i in columns if i not in (counter, chosen, *named)]
    if chosen is not None:
        return Roles([chosen], counter, channels)
    if named:
        serving = [i for i in named if i + 1 in channels]
        return Roles(serving if len(serving) > 1 else named[-1:], counter, channels)
    if len(channels) > 1 and _is_even(head[:, channels[0]]):
        name, unit = table.names[channels[0]], table.units[channels[0]]
        if factor_for(unit, "frequency") or letters(name).startswith("freq"):
            raise NotARecordError(f'It is a spectrum over "{name}", not a record over time.')
        if not unit:
            title = f'"{name}"' if name else channels[0]
            notes.warn(
                "time-column-guessed",
                f"Column {title} rises evenly and was taken as time. If it is a channel, give "
                "time_column = false.",
            )
            return Roles(channels[:1], counter, channels[1:])
        if not name:  # one unit stated for a whole matrix says nothing of its time column
            notes.warn(
                "time-column-guessed",
                f'Column {channels[0]} rises like time, but is in "{unit}", and was kept as a '
                f'channel. If it is time, give time_column = {channels[0]} and time_unit = "s".',
            )
    elif len(channels) > 1 and len(head) > 20 and (np.diff(head[:, channels[0]]) > 0).all():
        notes.warn(
            "time-column-guessed",
            f"Column {channels[0]} rises like time, but unevenly, and was kept as a channel.",
        )
    return Roles([], counter, channels)


def _is_named_time(name: str, unit: str, values: Array) -> bool:
    if parse_unit(unit) and not factor_for(unit, "time"):
        return False
    if is_time_name(name) and name != "T":  # which may be a temperature
        return True
    return bool(mentions_time(name) or factor_for(unit, "time")) and _rises(values)


def _is_counter(table: Table, values: Array) -> bool:
    values = values[np.isfinite(values)]
    if table.units[0] or (table.names[0] and not is_counter_name(table.names[0])):
        return False
    if len(values) < (2 if any(table.names) else 4) or (values % 1).any():
        return False
    return bool(np.diff(values).min() == np.median(np.diff(values)) == 1)


def _rises(values: Array) -> bool:
    """Mostly, so that a time column with a fault is refused and does not pass as a channel."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(steps > 0) > 20 * np.count_nonzero(steps < 0))


def _is_even(values: Array) -> bool:
    values = values[np.isfinite(values)]
    if len(values) < 4 or not _rises(values):
        return False
    steps = np.diff(values)
    typical = np.median(steps)
    if typical > 0 and np.mean(abs(steps - typical) < 1e-3 * typical) > 0.9:
        return True
    try:
        base = fit_time_base(values, Notes())
    except InputError:
        return False
    return base.tolerance < 0.05 and (base.slots is None or base.slots[-1] < 2 * len(values))
