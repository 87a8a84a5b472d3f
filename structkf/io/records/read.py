"""Read a record from a file, a frame or an array, at once or in chunks."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from structkf.errors import InputError
from structkf.io.records.arrays import frame
from structkf.io.records.assembly import Plan, in_memory, plan_record
from structkf.io.records.errors import existing_file, reading
from structkf.io.records.formats.registry import read_table
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes
from structkf.record import Record


def read_record(source: Any, *, sample_rate: float | None = None, **options: Any) -> Record:
    """Read a record from a path, a pandas frame or an array.

    The format, layout, units and time base are worked out from the content, and each guess can be
    overridden by one of the ``options`` of `ReadOptions`. ``sample_rate`` is needed where there is
    no time base. The record keeps the file's units, and its ``warnings`` say what was assumed.
    """
    plan = survey(source, ReadOptions.of({"sample_rate": sample_rate, **options}), keep=True)
    with reading(_title(source)):
        return next(plan.chunks(plan.samples))


def read_chunks(
    source: Any, *, samples: int = 65536, sample_rate: float | None = None, **options: Any
) -> Iterator[Record]:
    """The record that `read_record` gives, in pieces of ``samples``.

    The file is passed over twice, so that the first piece already has the true rate and all
    warnings. Of a text, NPY, WAV or HDF5 file only the time column is ever held whole.
    """
    if not isinstance(samples, int | np.integer) or samples < 1:
        raise InputError(f"A chunk must have one sample or more, not {samples!r}.")
    plan = survey(source, ReadOptions.of({"sample_rate": sample_rate, **options}))

    def chunks() -> Iterator[Record]:
        with reading(_title(source)):
            yield from plan.chunks(int(samples))

    return chunks()


def survey(source: Any, options: ReadOptions, *, keep: bool = False) -> Plan:
    """Understand a source. Its values stay in memory only if asked to ``keep`` them."""
    notes = Notes()
    path = existing_file(source) if isinstance(source, str | os.PathLike) else None
    # Absurd numbers in a file may overflow on the way to being refused.
    with reading(_title(source)), np.errstate(all="ignore"):
        table = read_table(path, options, notes) if path else frame.read(source, options, notes)
        return plan_record(in_memory(table) if keep else table, options, notes)


def _title(source: Any) -> str:
    is_path = isinstance(source, str | os.PathLike)
    return os.fspath(source) if is_path else f"the {type(source).__name__} as a record"
