"""A record of any length, in one pass and in bounded memory, whatever befalls it on the way."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.io.records.assembly import Plan, plan_record
from structkf.io.records.columns import Roles, assign_roles
from structkf.io.records.errors import existing_file, reading
from structkf.io.records.formats.registry import read_table
from structkf.io.records.options import ReadOptions
from structkf.io.records.read import read_chunks
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.text.live import read_live
from structkf.io.records.timebase.alignment import seconds_in
from structkf.io.records.timebase.runs import Runs
from structkf.record import Record

_HEAD, _CHUNK = 1024, 8192  # rows that show the columns and the rate, and that are given at a time


def read_stream(
    source: Path | io.BufferedIOBase, options: ReadOptions
) -> Iterator[Record | Diagnostic]:
    """The chunks of a file or of piped text, and between them what was mended or assumed.

    Where the time jumps or the rate changes, a chunk's ``start`` or ``sample_rate`` shows it.
    """
    notes = Notes()
    path = existing_file(source) if isinstance(source, Path) else None
    with ExitStack() as files, reading(str(path or "standard input")):
        if isinstance(source, Path):
            table = read_table(source, options, notes)
            if notes.guesses["format"] == "text":
                encoded = replace(options, encoding=notes.guesses["encoding"])
                table = read_live(files.enter_context(source.open("rb")), encoded, notes)
        else:
            table = read_live(source, options, notes)
        blocks, head = iter(table.blocks()), np.empty((0, len(table.names)))
        while len(head) < _HEAD and (block := next(blocks, None)) is not None:
            head = np.vstack([head, block])
        if not len(head):
            raise NotARecordError("It holds no samples.")
        roles = assign_roles(table, head[:_HEAD], options, notes)
        if len(roles.times) > 1 and not path:
            raise InputError("It has several time columns. Give the one to use as time_column.")
        if len(roles.times) > 1:
            chunks = read_chunks(path, samples=_CHUNK, **options.given)
        else:
            plan = plan_record(replace(table, blocks=lambda: [head[:_HEAD]]), options, notes)
            chunks = _chunks(plan, roles, options, head, blocks)
        for chunk in chain(chunks, [None]):
            said, notes.diagnostics = notes.diagnostics, []
            yield from said
            yield from [chunk] if chunk else []


def _chunks(
    plan: Plan, roles: Roles, options: ReadOptions, head: Array, rest: Iterator[Array]
) -> Iterator[Record]:
    if (rate := plan.rate) is None:
        raise InputError("It has no time base. Give sample_rate under [data].")
    clock, count = roles.times[0] if roles.times else roles.counter, 0
    blocks = (b[k : k + _CHUNK] for b in chain([head], rest) for k in range(0, len(b), _CHUNK))

    def record(start: float, rate: float, values: Array) -> Record:
        return Record(values, rate, plan.names, units=plan.units, start=start)

    if clock is None:
        for block in blocks:
            yield record(plan.start + count / rate, rate, block[:, plan.channels])
            count += len(block)
        return
    seconds = _seconds(plan.table, clock, options, plan.notes) if roles.times else 1 / rate
    first = head[np.isfinite(head[:, clock]), clock][0]
    runs = Runs(rate, head[:_HEAD, clock] * seconds)
    for block in chain(blocks, [head[:0]]):
        time = plan.start + (block[:, clock] - first) * seconds
        rows = np.column_stack([time, block[:, plan.channels]])
        yield from (record(*piece) for piece in runs.pieces(rows, last=not len(block)))


def _seconds(table: Table, column: int, options: ReadOptions, notes: Notes) -> float:
    """In a unit of the time column, as it is stated or was guessed."""
    name, unit = table.names[column], table.units[column]
    return seconds_in(name, notes.guesses.get("time_unit", unit), options) or 1.0
