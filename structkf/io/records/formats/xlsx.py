"""Excel workbooks. A sheet is laid out as freely as a text export, and is read as one."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter, defaultdict
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import openpyxl

from structkf.errors import InputError, suggest
from structkf.io.records.labels import looks_like_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_size
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.source import Text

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
    table = read_delimited(
        Text(lambda: io.StringIO(text), options.skip_rows or 0),
        replace(options, separator="\t"),
        notes,
    )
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
    rows: list[list[Any]] = []
    shown: dict[int, Counter[_Shown]] = defaultdict(Counter)
    first_shown: dict[tuple[int, _Shown], int] = {}
    for row in sheet.iter_rows():
        require_size(len(rows), len(row))
        if len(rows) == _EXCEL_ROWS:
            raise InputError(f"It claims more than the {_EXCEL_ROWS:,} rows that a sheet can have.")
        for column, cell in enumerate(row):
            if type(cell.value) in (int, float):
                shown[column][form := _shown_as(cell.number_format)] += 1
                first_shown.setdefault((column, form), len(rows))
        rows.append([cell.value for cell in row])
    for column, forms in shown.items():
        # A column's usual format also serves its cells that were left without.
        if (form := forms.most_common(1)[0][0]).unit:
            for values in rows[first_shown[column, form] :]:
                if column < len(values) and type(values[column]) in (int, float):
                    number = Decimal(repr(values[column])) * form.factor
                    values[column] = f"{float(number)!r} {form.unit}"
    width = max(map(len, rows), default=0)
    lines = ("\t".join(map(_cell, row)) + "\t" * (width - len(row)) * bool(row) for row in rows)
    return "".join(f"{line}\n" for line in lines)


class _Shown(NamedTuple):
    """A cell shows ``factor`` times its value, followed by ``unit``."""

    unit: str
    factor: int


@lru_cache(maxsize=256)
def _shown_as(number_format: str | None) -> _Shown:
    """``0.00%`` shows a hundred times the value, and ``0.0 "g"`` only adds the text in quotes."""
    form = (number_format or "").partition(";")[0]
    literal = r'"[^"]*"|\\.'
    if "%" in re.sub(literal, "", form):
        return _Shown("%", 100)
    unit = re.sub(r'["\\]', "", "".join(re.findall(literal, form))).strip()
    return _Shown(unit if looks_like_unit(unit) else "", 1)


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
