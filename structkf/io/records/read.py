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
    """Read a record. Its format, layout, units and time base are worked out from the content.

    Args:
        source: A path, a pandas frame or an array.
        sample_rate: In Hz. It is needed where there is no time base.
        **options: Override the guesses: ``start``, ``format``, ``encoding``, ``separator``,
            ``decimal``, ``skip_rows``, ``header_row``, ``unit_row``, ``time_column``,
            ``time_unit``, ``names``, ``units``, ``variable``, ``dataset``, ``group``, ``sheet`` and
            ``transpose``. The manual's page on records explains each.

    Returns:
        The record, in the file's units. Its ``diagnostics`` say what was assumed.

    Raises:
        InputError: If the file is ambiguous or faulty, with the line or the option.

    Examples:
        >>> skf.write_record(record, "hit.csv")
        >>> skf.read_record("hit.csv").names
        ('a1', 'a2', 'hammer')
    """
    plan = survey(source, ReadOptions.of({"sample_rate": sample_rate, **options}), keep=True)
    with reading(_title(source)):
        return next(plan.chunks(plan.samples))


def read_chunks(
    source: Any, *, samples: int = 65536, sample_rate: float | None = None, **options: Any
) -> Iterator[Record]:
    """The record that ``read_record`` gives, in pieces. It takes the arguments of ``read_record``.

    The file is passed over twice, so that the first piece already has the true rate and all
    warnings. Of a text, NPY, WAV or HDF5 file only the time column is ever held whole.

    Args:
        samples: The length of each piece but the last.

    Returns:
        The pieces, in their order.

    Raises:
        InputError: If the file is ambiguous or faulty.

    Examples:
        >>> skf.write_record(record, "hit.csv")
        >>> [chunk.samples for chunk in skf.read_chunks("hit.csv", samples=150)]
        [150, 150, 100]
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
