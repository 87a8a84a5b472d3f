"""Results and records as tables: CSV files and pandas frames."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from structkf._atomic import FilePath, atomic_file
from structkf._values import Array
from structkf.channels import Channel
from structkf.errors import InputError
from structkf.record import Record

if TYPE_CHECKING:
    import pandas as pd

    from structkf.estimation.result import History, Result

_BLOCK = 32_768  # rows that are copied at a time


def signals(result: "Result") -> list[tuple[Channel, "History"]]:
    """The forces and then the virtual sensors, each with its history."""
    return [*((f.load, f) for f in result.forces), *((v.sensor, v) for v in result.virtual)]


def force_columns(names: Iterable[str]) -> list[str]:
    """``time``, and ``NAME`` and ``NAME_std`` for each name."""
    columns = ["time", *(name + suffix for name in names for suffix in ("", "_std"))]
    column, count = Counter(columns).most_common(1)[0]
    if count > 1:
        raise InputError(
            f'Two columns of the results would be called "{column}". '
            "Rename the force or virtual sensor."
        )
    return columns


def spreadsheet_text(text: str) -> str:
    """``text``, after an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


@contextmanager
def csv_writer(path: FilePath, names: Sequence[str]) -> Iterator[Callable[[Array], None]]:
    """A function that appends (rows, columns) to a CSV file, which appears when the block ends.

    Numbers have the fewest digits that read back exactly, and NaN is an empty cell.
    """
    import pyarrow as pa
    import pyarrow.csv

    options = pyarrow.csv.WriteOptions(include_header=False)
    # Where the list separator is a semicolon, a spreadsheet starts a cell after a bare one.
    split = any(mark in name for name in names for mark in ";\t")
    header = io.StringIO()
    csv.writer(header, quoting=csv.QUOTE_ALL if split else csv.QUOTE_MINIMAL).writerow(
        map(spreadsheet_text, names)
    )
    with atomic_file(path) as temporary, temporary.open("wb") as stream:
        stream.write(header.getvalue().removesuffix("\r\n").encode(errors="replace") + b"\n")

        def append(rows: Array) -> None:
            rows = np.asarray(rows, dtype=float)
            if rows.ndim != 2 or rows.shape[1] != len(names):
                raise InputError(f"The table has {len(names)} columns, but rows of {rows.shape}.")
            columns = [pa.array(column, mask=np.isnan(column)) for column in rows.T]
            pyarrow.csv.write_csv(pa.table(columns, names=list(names)), stream, options)

        yield append


def write_forces_csv(result: "Result", path: FilePath) -> None:
    """Write ``time``, then ``NAME`` and ``NAME_std`` for each force, in SI."""
    _write(path, _columns(result, signals(result)[: len(result.forces)]))


def write_virtual_csv(result: "Result", path: FilePath) -> None:
    """Write ``time``, then ``NAME`` and ``NAME_std`` for each virtual sensor, in SI."""
    _write(path, _columns(result, signals(result)[len(result.forces) :]))


def write_signals_csv(result: "Result", path: FilePath) -> None:
    """Write the forces and the virtual sensors in one table."""
    _write(path, _columns(result, signals(result)))


def write_record(record: Record, path: FilePath) -> None:
    """Write a record as CSV: ``time`` where it has a time base, then ``NAME [unit]`` columns.

    Args:
        record: The record, in its own units.
        path: The file, which ``read_record`` reads back.

    Examples:
        >>> skf.write_record(record, "hit.csv")
    """
    columns = [("time", record.time)] if record.sample_rate is not None else []
    for name, unit, values in zip(record.names, record.units, record.values.T, strict=True):
        named = not unit or name.endswith((f"[{unit}]", f"({unit})"))
        columns.append((name if named else f"{name} [{unit}]", values))
    _write(path, columns)


def to_frame(result: "Result") -> "pd.DataFrame":
    """The forces and virtual sensors, indexed by time. ``attrs["units"]`` has their units.

    Args:
        result: An estimate.

    Returns:
        A frame with the columns ``NAME`` and ``NAME_std``, in SI.

    Examples:
        >>> list(skf.to_frame(result))
        ['hammer', 'hammer_std', 'middle', 'middle_std']
    """
    import pandas as pd

    frame = pd.DataFrame(dict(_columns(result, signals(result)))).set_index("time")
    units = [channel.si_unit for channel, _ in signals(result) for _ in range(2)]
    frame.attrs["units"] = dict(zip(frame.columns, units, strict=True))
    return frame


def _columns(
    result: "Result", chosen: Sequence[tuple[Channel, "History"]]
) -> list[tuple[str, Array]]:
    names = force_columns(channel.name for channel, _ in chosen)
    values = [result.time, *(part for _, h in chosen for part in (h.values, h.std))]
    return list(zip(names, values, strict=True))


def _write(path: FilePath, columns: Sequence[tuple[str, Array]]) -> None:
    with csv_writer(path, [name for name, _ in columns]) as append:
        for start in range(0, len(columns[0][1]), _BLOCK):
            append(np.array([values[start : start + _BLOCK] for _, values in columns]).T)
