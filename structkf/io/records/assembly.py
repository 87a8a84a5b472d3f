"""From a table to a record: settle the time base, then lay the rows out on it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structkf._values import Array, IndexArray
from structkf.errors import InputError
from structkf.io.records.columns import HEAD_ROWS, Roles, assign_roles
from structkf.io.records.labels import doubt_names
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, Timing, require_size
from structkf.io.records.timebase.alignment import (
    Signal,
    align,
    column_title,
    doubt_seconds,
    on_clock,
    seconds_in,
)
from structkf.io.records.timebase.fit import TimeBase, fit_time_base, plain_rate, rates_agree
from structkf.record import Record

_GIVEN = "the option sample_rate"
_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Plan:
    """How a table's rows become a record's samples.

    The ``rows`` of the table are kept, or all but empty last ones where that is None. Kept row i is
    sample ``slots[i]``, or sample i where that is None.
    """

    table: Table
    channels: list[int]
    names: list[str]
    units: list[str]
    unit_sources: list[str]
    samples: int
    timing: Timing
    rows: IndexArray | None
    slots: IndexArray | None
    notes: Notes

    @property
    def rate(self) -> float | None:
        """The sample rate in Hz, if there is one."""
        return self.timing.rate

    @property
    def start(self) -> float:
        """The time of the first sample in seconds."""
        return self.timing.start

    def chunks(self, size: int) -> Iterator[Record]:
        """The record in pieces of ``size`` samples."""
        size = min(size, self.samples)
        require_size(size, len(self.channels))
        pieces = self._pieces()
        slots, values = next(pieces)
        for first in range(0, self.samples, size):
            shape = (min(size, self.samples - first), len(self.channels))
            chunk = np.empty(shape) if self.slots is None else np.full(shape, np.nan)
            while True:
                count = int(np.searchsorted(slots, first + len(chunk)))
                chunk[_compact(slots[:count] - first)] = values[:count]
                slots, values = slots[count:], values[count:]
                if len(slots) or (piece := next(pieces, None)) is None:
                    break
                slots, values = piece
            chunk.flags.writeable = False
            start = self.start + (first / self.rate if self.rate else 0.0)
            found = self.notes.diagnostics
            yield Record(
                chunk, self.rate, self.names, units=self.units, start=start, diagnostics=found
            )

    def _pieces(self) -> Iterator[tuple[IndexArray, Array]]:
        first, high, count = 0, 0, self.samples if self.slots is None else len(self.slots)
        for block in self.table.blocks():
            end = first + len(block)
            if self.rows is None:
                low, high = min(first, count), min(end, count)
                kept = block[: high - low]
            else:
                low, high = np.searchsorted(self.rows, [first, end]).tolist()
                kept = block[self.rows[low:high] - first]
            slots = np.arange(low, high) if self.slots is None else self.slots[low:high]
            yield slots, kept[:, _compact(np.array(self.channels))]
            first = end
        if high < count:
            raise InputError("It grew shorter while it was read.")


def _compact(indices: IndexArray) -> IndexArray | slice:
    """Rising indices as a slice where they are consecutive, which copies far faster."""
    if len(indices) and indices[-1] - indices[0] == len(indices) - 1:
        return slice(indices[0], indices[-1] + 1)
    return indices


def plan_record(table: Table, options: ReadOptions, notes: Notes) -> Plan:
    """Pass over the table once, keeping no more than its time column."""
    require_size(0, len(table.names))
    roles = assign_roles(table, _head(table.blocks()), options, notes)
    if not roles.channels:
        raise NotARecordError("It has no column of readings.")
    if is_aligned := len(roles.times) > 1:
        table = _align_columns(table, roles, options, notes)
        roles = Roles([], None, list(range(len(table.names))))
    names = _per_channel("names", options.names, [table.names[i] for i in roles.channels])
    names = [name or str(number) for number, name in enumerate(names)]
    units = _per_channel("units", options.units, [table.units[i] for i in roles.channels])
    sources = [table.unit_sources[i] for i in roles.channels]
    sources = sources if options.units is None else ["the option units"] * len(units)
    if options.units is None:
        doubt_names([table.names[i] for i in roles.channels if not table.units[i]], notes)
    clock = roles.times[0] if roles.times else roles.counter
    time, rows, samples = _survey(table, clock, roles.channels, names, notes)
    base = fit_time_base(time, notes) if len(time) > 1 else None
    if base and roles.times:
        timing = _timing_of_column(base, table, roles.times[0], options, notes)
    else:
        timing = _timing_of_header(table, options, notes)
    if options.start is not None:
        timing = replace(timing, start=options.start)
    if roles.times:
        notes.guesses["time_column"] = table.names[roles.times[0]] or roles.times[0]
    elif clock is None and not is_aligned:  # false would make a channel of a counter or a time
        notes.guesses["time_column"] = False
    if clock is None and len(names) > 1 and not any(table.names):
        _doubt_columns(samples, len(names), notes)
    slots = base.slots if base else None
    samples = base.samples if base else samples
    return Plan(table, roles.channels, names, units, sources, samples, timing, rows, slots, notes)


def _doubt_columns(rows: int, columns: int, notes: Notes) -> None:
    """Records of earthquakes wrap one series over the lines, of which the last may be short."""
    if notes.stated_count // columns == rows:
        notes.warn(
            "header-guessed",
            f"The header states {notes.stated_count:,} points, as if its {columns} columns were "
            "one series wrapped over the lines. If they are, save it with one number a line.",
        )


def in_memory(table: Table) -> Table:
    """The same table, read only once."""
    blocks, rows = [], 0
    for block in table.blocks():
        rows += len(block)
        require_size(rows, len(table.names))
        blocks.append(block)
    return replace(table, blocks=lambda: blocks)


def _head(blocks: Iterable[Array]) -> Array:
    head: list[Array] = []
    for block in blocks:
        head.append(block[:HEAD_ROWS])
        if sum(map(len, head)) >= HEAD_ROWS:
            break
    if not sum(map(len, head)):
        raise NotARecordError("It holds no samples.")
    return np.concatenate(head)[:HEAD_ROWS]


def _per_channel(option: str, given: str | Sequence[str] | None, found: list[str]) -> list[str]:
    if given is None:
        return found
    listed = [given] * len(found) if isinstance(given, str) else list(given)
    if len(listed) != len(found):
        raise InputError(
            f"It has {len(found)} channels besides time, but was given {len(listed)} {option}."
        )
    return listed


def _survey(
    table: Table, clock: int | None, channels: list[int], names: list[str], notes: Notes
) -> tuple[Array, IndexArray | None, int]:
    """The times of the rows to keep, those rows where some are left out, and their number."""
    times, count = [], 0
    filled: list[Any] = []
    readings = np.zeros(len(channels), dtype=np.int64)
    for block in table.blocks():
        count += len(block)
        require_size(count, len(channels), in_memory=False)
        known = np.isfinite(block)
        if known.all():
            readings += len(block)
            filled.append(np.ones(len(block), dtype=bool))
        else:
            readings += known[:, channels].sum(axis=0)
            filled.append(known[:, channels].any(axis=1))
        if clock is not None:
            times.append(block[:, clock].copy())
    if not readings.any():
        raise NotARecordError("It holds no readings.")
    time, rows = np.concatenate([np.empty(0), *times]), None
    del times
    if clock is None:
        count -= int(np.argmax(np.concatenate(filled)[::-1]))
        if notes.if_untimed:
            notes.warn("time-gap", notes.if_untimed)
    elif not np.isfinite(time).all():
        time, rows = _mend_times(time, np.concatenate(filled), notes)
        count = len(rows)
    if short := [f'"{n}" ({count - r})' for n, r in zip(names, readings, strict=True) if r < count]:
        notes.warn(
            "readings-missing",
            f"Readings are missing in {', '.join(short[:8])}{', ...' * (len(short) > 8)}.",
        )
    return time, rows, count


def _mend_times(time: Array, filled: Array, notes: Notes) -> tuple[Array, IndexArray]:
    """Leave out empty rows and untimed rows at the ends, and interpolate other missing times."""
    timed = np.isfinite(time)
    if not timed.any():
        raise InputError("Its time column is empty. Give time_column = false and the sample_rate.")
    rows = np.flatnonzero(timed | filled)
    if untimed := len(rows) - np.count_nonzero(timed):
        notes.warn(
            "time-uneven",
            f"{untimed} row(s) have readings but no time. Those between timed rows were kept in "
            "their order, and those at the ends were left out.",
        )
    known = np.flatnonzero(timed[rows])
    inner = np.arange(known[0], known[-1] + 1)
    return np.interp(inner, known, time[rows[known]]), rows[inner]


def _timing_of_column(
    base: TimeBase, table: Table, column: int, options: ReadOptions, notes: Notes
) -> Timing:
    """The rate and start from the time column, checked against what is stated and given."""

    def agree(rate: float, other: float | None) -> bool:
        return rates_agree(rate, other, min(base.tolerance, 0.05))

    stated = table.timing.rate
    seconds = seconds_in(table.names[column], table.units[column], options)
    if seconds is None:
        expected = options.sample_rate or stated
        fitting = (u for u in ("ms", "us", "ns") if agree(base.rate / _TIME_UNITS[u], expected))
        since_1970 = (u for u, size in _TIME_UNITS.items() if 1e9 < base.start * size < 4e9)
        unit = notes.guesses["time_unit"] = next(fitting, None) or next(since_1970, "s")
        seconds = _TIME_UNITS[unit]
        if unit != "s":
            notes.warn(
                "time-unit-assumed",
                f"The time has no unit, and was taken in {unit}. If not, give time_unit.",
            )
        elif not agree(base.rate, expected):
            doubt_seconds(base.rate, notes)
    rate = plain_rate(base.rate / seconds, 1e-13)
    if options.sample_rate is not None and not agree(rate, options.sample_rate):
        raise InputError(
            f"The sample_rate is given as {options.sample_rate:g} Hz, but the time column gives "
            f"{rate:g} Hz. Remove sample_rate, correct time_unit, or give time_column = false."
        )
    if stated is not None and not agree(rate, stated):
        notes.warn(
            "sample-rate-conflict",
            f"The header states {stated:g} Hz (a step of {1 / stated:g} s), but the time "
            f"column gives {rate:g} Hz, which was used.",
        )
    elif stated and stated % 1 == 0 and abs(rate / stated - 1) * base.samples < 0.5:
        # Times that were summed in single precision drift, though by less than a sample.
        rate = stated if rate % 1 else rate
    source = _GIVEN if options.sample_rate else column_title(table.names[column])
    return Timing(options.sample_rate or rate, base.start * seconds, source)


def _timing_of_header(table: Table, options: ReadOptions, notes: Notes) -> Timing:
    given, stated = options.sample_rate, table.timing.rate
    if given and stated and not rates_agree(given, stated):
        notes.warn(
            "sample-rate-conflict",
            f"The file states {stated:g} Hz, but the given {given:g} Hz was used.",
        )
    if not (given or stated) and notes.if_no_rate:
        notes.warn("sample-rate-doubtful", notes.if_no_rate)
    return Timing(given, table.timing.start, _GIVEN) if given else table.timing


def _align_columns(table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> Table:
    values = np.concatenate(list(in_memory(table).blocks()))

    def signal(i: int) -> Signal:
        source = table.unit_sources[i]
        return Signal(table.names[i], table.units[i], values[:, i], None, unit_source=source)

    timed = [on_clock(signal(i), signal(roles.time_of(i)), options, notes) for i in roles.channels]
    return align(timed, notes)
