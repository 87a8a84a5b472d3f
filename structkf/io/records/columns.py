"""Which columns of a table are time, which only number the rows, and which are channels."""

import re
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.labels import (
    begins_with_time,
    complex_pairs,
    is_counter_name,
    is_frequency_name,
    is_time_name,
    mentions_time,
)
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import FrequencyResponsesError, NotARecordError, Notes, Table
from structkf.io.records.timebase.fit import fit_time_base, rates_agree
from structkf.record import find_column
from structkf.units import factor_for, parse_unit

HEAD_ROWS = 2000


@dataclass(frozen=True)
class Roles:
    """Column numbers. Several ``times`` each serve the channels that follow them.

    Where the table ends in a time and does not begin with one, they serve those before them.
    """

    times: list[int]
    counter: int | None
    channels: list[int]

    def time_of(self, channel: int) -> int:
        """The time column of a channel."""
        if self.channels[0] < self.times[0] and self.channels[-1] < self.times[-1]:
            return min(i for i in self.times if i > channel)
        return max((i for i in self.times if i < channel), default=self.times[0])


def assign_roles(table: Table, head: Array, options: ReadOptions, notes: Notes) -> Roles:
    """Judge the columns by their names, their units and the table's first rows."""
    columns = list(range(len(table.names)))
    if options.time_column is False or (options.time_column is None and not table.may_hold_time):
        return Roles([], None, columns)
    named = _named_times(table, head)
    chosen = None
    if options.time_column is not None:
        chosen = find_column(options.time_column, table.names, table.units, "time_column")
    counter = None
    if len(columns) > 1 and chosen != 0 and _is_counter(table, head[:, 0], named, options, notes):
        counter, named = 0, [i for i in named if i]
    channels = [i for i in columns if i not in (counter, chosen, *named)]
    if chosen is not None:
        return Roles([chosen], counter, channels)
    if named:
        return _with_times(named, counter, channels, table, head, notes)
    if len(channels) > 1 and _is_frequency(table, channels[0], head):
        error = FrequencyResponsesError if complex_pairs(table.names) else NotARecordError
        raise error(f'It is a spectrum over "{table.names[channels[0]]}", not a record over time.')
    if len(channels) > 1 and _is_even(head[:, channels[0]]):
        name, unit = table.names[channels[0]], table.units[channels[0]]
        if not unit:
            title = f'"{name}"' if name else channels[0]
            notes.warn(
                "time-column-guessed",
                f"Column {title} rises evenly and was taken as time. If it is a channel, give "
                "time_column = false.",
            )
            return _with_times(channels[:1], counter, channels[1:], table, head, notes)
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


def _is_frequency(table: Table, column: int, head: Array) -> bool:
    name, unit, values = table.names[column], table.units[column], head[:, column]
    is_named = is_frequency_name(name) and (len(name) > 1 or bool(complex_pairs(table.names)))
    rises = len(values) > 3 and (np.diff(values) > 0).all()
    return bool((is_named or factor_for(unit, "frequency")) and (rises or _is_even(values)))


def _named_times(table: Table, head: Array) -> list[int]:
    columns = range(len(table.names))
    named = [i for i in columns if _is_named_time(table.names[i], table.units[i], head[:, i])]
    if not any(is_time_name(table.names[i]) for i in named):
        return named
    if any(is_time_name(table.names[i]) and table.names[i] != "T" for i in named):
        named = [i for i in named if table.names[i] != "T" or table.units[i]]
    # Beside a sure time, a column such as "uptime" is a channel, but "a2_time" is none.
    return [
        i
        for i in named
        if begins_with_time(table.names[i])
        or (
            i + 1 < len(table.names)
            and any(map(is_time_name, re.split(r"[\W_]+|(?<=[a-z\d])(?=[A-Z])", table.names[i])))
            and _is_even(head[:, i])
        )
    ]


def _with_times(
    times: list[int],
    counter: int | None,
    channels: list[int],
    table: Table,
    head: Array,
    notes: Notes,
) -> Roles:
    """Several time columns each serve their own channels, or else one is used and the rest not."""
    further = [i for i in channels[1:-1] if _is_further_time(table, i, times[0], head)]
    if further and len(times) == 1 and not {i + 1 for i in further} & set(further):
        listed = ", ".join(f'"{table.names[i]}"' if table.names[i] else str(i) for i in further)
        notes.warn(
            "time-column-guessed",
            f"Column {listed} rises evenly too, and was taken as the time of those after it. If "
            f"it is a channel, give time_column = {times[0]}.",
        )
        times, channels = times + further, [i for i in channels if i not in further]
    is_trailing = bool(channels) and channels[0] < times[0] and channels[-1] < times[-1]
    serving = [i for i in times if i + (-1 if is_trailing else 1) in channels]
    if len(serving) > 1:
        return Roles(serving, counter, channels)
    # A date that counts whole seconds often stands beside the true time.
    used = max(times, key=lambda i: (len(np.unique(head[:, i])), i))
    for other in times:
        spans = [_span(table, i, head) for i in (used, other)]
        if other != used and all(spans) and not 0.9 < spans[0] / spans[1] < 1.1:
            notes.warn(
                "sample-rate-conflict",
                f'The time column "{table.names[other]}" disagrees with "{table.names[used]}", '
                "which was used. If it is the right one, give it as time_column.",
            )
    return Roles([used], counter, channels)


def _is_further_time(table: Table, column: int, first: int, head: Array) -> bool:
    """Whether an even column is titled as t2 is, or like the first time but for a number."""
    stems = [re.sub(r"[\d\W_]", "", table.names[i]) for i in (first, column)]
    is_named = stems[0] == stems[1] or bool(re.match(r"t(\d|[_. ])", table.names[column]))
    is_alike = is_named and table.units[column] in ("", table.units[first])
    if not is_alike or column < first + 2:
        return False
    # Without names, only a table of pairs says so.
    is_paired = (column - first) % 2 == (len(table.names) - first) % 2 == 0
    return bool(stems[0] or is_paired) and _is_even(head[:, column])


def _span(table: Table, column: int, head: Array) -> float:
    """The seconds that the first rows cover, or 0 where that is not known to a few per cent."""
    values = head[np.isfinite(head[:, column]), column]
    seconds = factor_for(table.units[column], "time") or 0.0
    return float(np.ptp(values)) * seconds if len(np.unique(values)) > len(head) * 0.9 else 0.0


def _is_named_time(name: str, unit: str, values: Array) -> bool:
    if parse_unit(unit) and not factor_for(unit, "time"):
        return False
    if is_time_name(name) and name != "T":  # which may be a temperature
        return True
    return bool(mentions_time(name) or factor_for(unit, "time")) and _rises(values)


def _is_counter(
    table: Table, values: Array, named: list[int], options: ReadOptions, notes: Notes
) -> bool:
    """Whether the first column only numbers the rows. Where its name does not say so, warn."""
    name, values = table.names[0], values[np.isfinite(values)]
    is_evident = is_counter_name(name) or (not name and any(table.names))
    if table.units[0] or len(values) < (2 if is_evident else 4):
        return False
    if (values % 1).any() or not np.diff(values).min() == np.median(np.diff(values)) == 1:
        return False
    if is_evident:
        return True
    if name and (options.time_unit or factor_for(name, "time") or is_frequency_name(name)):
        return False
    if 0 in named:
        # A time in whole seconds, milliseconds or microseconds would give one of these rates.
        rate = options.sample_rate or table.timing.rate
        if rate is None or any(rates_agree(rate, 1000.0**power) for power in range(4)):
            return False
    elif name and (named or options.time_column is not None):
        return False
    notes.warn(
        "time-column-guessed",
        "The first column numbers the rows and is no channel. If it is time, give "
        "time_column = 0; if it is a channel, give time_column = false.",
    )
    return True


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
