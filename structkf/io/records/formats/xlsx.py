"""Excel workbooks. A sheet is laid out as freely as a text export, and is read as one."""

import datetime
import io
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl

from structkf.errors import InputError, suggest
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_size
from structkf.io.records.text.delimited import read_stream

MAX_UNPACKED_BYTES = 2_000_000_000
_EXCEL_ROWS = 1_048_576


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The table on the chosen sheet, or on the only sheet that holds one."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"It unpacks to over {MAX_UNPACKED_BYTES:,} bytes. Export it as CSV.")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, options.sheet)
        text = _as_text(sheet)
    notes.guesses["sheet"] = sheet.title
    table = read_stream(lambda: io.StringIO(text), replace(options, separator="\t"), notes)
    del notes.guesses["separator"]
    return table


def _choose_sheet(sheets: dict[str, Any], wanted: str | int | None) -> Any:
    if isinstance(wanted, int) and wanted < len(sheets):
        return list(sheets.values())[wanted]
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f'It has no sheet "{wanted}". ' + suggest(str(wanted), sheets))
        return sheets[str(wanted)]
    rows = {title: _rows_with_numbers(sheet) for title, sheet in sheets.items()}
    tables = [title for title, count in rows.items() if count > max(rows.values()) / 5]
    if len(tables) > 1:
        listed = ", ".join(f'"{title}"' for title in tables)
        raise NotARecordError(f"It has tables on the sheets {listed}. Name the sheet.")
    return sheets[tables[0] if tables else next(iter(sheets))]


def _rows_with_numbers(sheet: Any) -> int:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in rows)


def _as_text(sheet: Any) -> str:
    # Some programs state the sheet's size wrongly, which would cut it short.
    sheet.reset_dimensions()
    rows: list[tuple[str, int]] = []
    for row in sheet.iter_rows(values_only=True):
        require_size(len(rows), len(row))
        if len(rows) == _EXCEL_ROWS:
            raise InputError(f"It claims more than the {_EXCEL_ROWS:,} rows that a sheet can have.")
        rows.append(("\t".join(map(_cell, row)), len(row)))
    width = max((count for _, count in rows), default=0)
    return "".join(line + "\t" * (width - count) * (count > 0) + "\n" for line, count in rows)


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
