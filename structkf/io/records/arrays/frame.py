"""Frames and arrays that are already in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from structkf._values import Array, unmasked
from structkf.errors import InputError
from structkf.io.records.arrays.variable import Variable
from structkf.io.records.arrays.variables import table_of_variables
from structkf.io.records.labels import is_time_name, read_labels, split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table


def read(source: Any, options: ReadOptions, notes: Notes) -> Table:
    """The table in a pandas frame or series, a mapping of columns, or an array."""
    if isinstance(source, Mapping) or getattr(getattr(source, "dtype", None), "names", None):
        import pandas as pd

        if np.ma.isMaskedArray(source):  # whose fields pandas cannot take apart
            source = {name: source[name] for name in source.dtype.names or ()}
        source = pd.DataFrame(source)
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _read_frame(source, notes)
    return read_array(unmasked(source), options, notes)


def read_array(array: Any, options: ReadOptions, notes: Notes) -> Table:
    """The table in one array, whose longer axis is time unless ``transpose`` says otherwise."""
    variable = Variable(array)
    if not variable.is_series:
        raise InputError(
            f"It must be a vector or matrix of real numbers, "
            f"not {array.dtype} of shape {array.shape}."
        )
    table = table_of_variables(
        {"": variable}, replace(options, variable="", dataset=None, group=None), notes
    )
    del notes.guesses["variable"]
    if notes.guesses.get("transpose") and options.transpose is None:
        notes.warn(
            "orientation-guessed",
            "Each row was taken as a channel. If rows are samples, give transpose = false.",
        )
    return table


def _read_frame(frame: Any, notes: Notes) -> Table:
    import pandas as pd

    titles, units, columns = [], [], []
    entries = list(frame.items())
    stated = frame.attrs["units"] if isinstance(frame.attrs.get("units"), Mapping) else {}
    index, name = frame.index, str(frame.index.name or "")
    is_timed = any(is_time_name(split_label(str(label))[0]) for label, _ in entries)
    if not is_timed and (index.dtype.kind in "fmM" or is_time_name(split_label(name)[0])):
        entries.insert(0, (name if split_label(name)[1] else "time", index.to_series()))
    elif not is_timed and index.dtype.kind in "iu" and len(np.unique(np.diff(index))) > 1:
        notes.warn(
            "time-uneven",
            "The frame's index is uneven, as if rows were dropped. They were taken in order.",
        )
    for label, column in entries:
        title, unit = (
            map(str, label) if isinstance(label, tuple) and len(label) == 2 else (label, "")
        )
        title = "" if isinstance(frame.columns, pd.RangeIndex) and title != "time" else str(title)
        if column.dtype.kind not in "fiubmMc":
            column = _convert_text(column, title)
        if column is None or column.dtype.kind == "c":
            notes.warn(
                "content-skipped", f'The column "{title}" holds no real numbers and is no channel.'
            )
            continue
        if column.dtype.kind in "mM":
            title, unit = title if is_time_name(title) else "time", "s"
            column = (
                column - column.min() if column.dtype.kind == "M" else column
            ).dt.total_seconds()
        titles.append("" if title.startswith("Unnamed: ") else title)
        units.append(unit or str(stated.get(label, "")))
        columns.append(column.to_numpy(dtype=np.float64, na_value=np.nan))
    values: Array = np.column_stack(columns) if columns else np.empty((0, 0))
    return Table(lambda: [values], *read_labels(titles, units, notes, "the frame"))


def _convert_text(column: Any, title: str) -> Any:
    """Numbers or stamps that are held as text, or None for a column of words."""
    import pandas as pd

    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.count() == column.count():
        return numbers
    if numbers.count() > column.count() / 2:
        word = column[numbers.isna() & column.notna()].iloc[0]
        raise InputError(
            f'The column "{title}" holds "{word}" among its numbers. Replace it by NaN.'
        )
    return pd.to_datetime(column, format="ISO8601", utc=True) if is_time_name(title) else None
