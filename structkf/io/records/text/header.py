"""The shape of a table of cells: where its numbers begin, and which rows name them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

from structkf.errors import InputError
from structkf.io.records import labels
from structkf.io.records.labels import Labels
from structkf.io.records.options import ReadOptions
from structkf.io.records.statements import note_unused_rate, stated_count, stated_timing
from structkf.io.records.table import NotARecordError, Notes, Timing, require_size
from structkf.io.records.text.cells import MISSING, NumberStyle, is_date, is_number, is_stamp
from structkf.io.records.text.dialect import SEPARATORS, Dialect, split
from structkf.io.records.text.label_rows import (
    NAME_KEY,
    UNIT_KEY,
    doubt_missing_names,
    doubt_missing_units,
    label_rows,
)
from structkf.io.records.text.title_units import with_title_units
from structkf.units import parse_unit

Kind: TypeAlias = Literal["number", "stamp", "text", "empty"]


@dataclass(frozen=True)
class Header:
    """The numbers begin at line ``first``, from 0. Only number and stamp columns have names."""

    first: int
    kinds: list[Kind]
    labels: Labels
    timing: Timing


def read_header(
    lines: Sequence[str],
    dialect: Dialect,
    cell_units: Mapping[int, str],
    options: ReadOptions,
    notes: Notes,
) -> Header:
    """Find the table in the first lines of a file. Lines to be skipped must be blank."""
    lines = _join_wrapped_cells(lines)
    rows = [split(line, dialect.separator) for line in lines]
    stated = max(options.header_row or 0, options.unit_row or 0)
    if stated >= len(rows):
        raise InputError(f"No rows follow line {stated}. Check header_row and unit_row.")
    kinds = _column_kinds(rows[stated:], dialect.numbers)
    first = stated + _first_data_row(rows[stated:], kinds, dialect.numbers)
    if options.header_row is None and _is_row_of_numbered_names(rows[first : first + 30]):
        notes.warn(
            "header-guessed",
            f"The whole numbers in line {first + 1} were taken as the channels' names.",
        )
        first += 1
    above = {i: _fit_row(lines[i], dialect.separator, kinds) for i in range(first)}
    fitting = {i: row for i, row in above.items() if row}
    name_row, unit_row = label_rows(fitting, options)
    for option, row in (("header_row", name_row), ("unit_row", unit_row)):
        if row is not None and row not in fitting:
            raise InputError(f"Line {row + 1}, the {option}, does not have {len(kinds)} cells.")
        notes.guesses[option] = False if row is None else row + 1
    if name_row is None and options.header_row is None:
        doubt_missing_names(rows[:first], fitting, len(kinds), dialect, notes)
    title_rows = rows[:first]
    first = _first_after_labels(rows[:first], (name_row, unit_row), len(kinds), notes)
    blank = [""] * len(kinds)
    titles = list(blank if name_row is None else fitting[name_row])
    units = list(blank if unit_row is None else fitting[unit_row])
    if UNIT_KEY.fullmatch(labels.letters(units[0])):
        units[0] = ""
        if NAME_KEY.fullmatch(labels.letters(titles[0])):
            titles[0] = "time" if kinds[0] == "number" and len(kinds) > 1 else ""
    for i, title in enumerate(titles):
        if kinds[i] == "empty" and title:
            kinds[i] = "text" if labels.is_comment_name(title) else "number"
        elif kinds[i] == "stamp":
            titles[i], units[i] = title if labels.is_time_name(title) else "time", "s"
        elif kinds[i] == "text" and not any(map(is_date, rows[first][i : i + 1])):
            notes.warn(
                "content-skipped", f'The column "{title or i}" holds text and is no channel.'
            )
    read = [i for i, kind in enumerate(kinds) if kind in ("number", "stamp")]
    place = "" if unit_row is None else f"line {unit_row + 1}"
    found = labels.read_labels([titles[i] for i in read], [units[i] for i in read], notes, place)
    _put_cell_units(found, [cell_units.get(i, "") for i in read], notes)
    title_block = {i: lines[i] for i in range(first) if i not in (name_row, unit_row)}
    stated_in_title = with_title_units(found, title_block, options, notes)
    if unit_row is None and options.unit_row is None and stated_in_title == found:
        doubt_missing_units(title_rows, fitting, name_row, notes)
    statements = {f"line {i + 1}": lines[i] for i in range(first) if i != name_row}
    statements |= _keys_above_values(rows[:first])
    note_unused_rate(statements, notes)
    notes.stated_count = stated_count(statements)
    return Header(first, kinds, stated_in_title, stated_timing(statements, notes))


def _keys_above_values(rows: list[list[str]]) -> dict[str, str]:
    """Settings in two rows, such as ``Start,Increment`` above ``0,5e-4``, each as a statement."""
    return {
        f"line {number}, cell {column}": f"{key} = {value}"
        for number, (keys, values) in enumerate(pairwise(rows), start=2)
        if len(keys) == len(values) and values and is_number(values[0]) and not is_number(keys[-1])
        for column, (key, value) in enumerate(zip(keys[:20], values, strict=False), start=1)
    }


def _put_cell_units(found: Labels, units: list[str], notes: Notes) -> None:
    """What stands in the cells themselves prevails over the header."""
    for i, unit in enumerate(units):
        if unit and found.units[i] and parse_unit(unit) != parse_unit(found.units[i]):
            notes.warn(
                "unit-conflict",
                f'The cells of "{found.names[i]}" are in "{unit}", which was used, not '
                f'"{found.units[i]}".',
            )
        if unit:
            found.units[i], found.sources[i] = unit, "its cells"


def _join_wrapped_cells(lines: Sequence[str]) -> list[str]:
    """A spreadsheet quotes a title that wraps within its cell. Its further lines become blank."""
    joined = list(lines)
    for i, line in enumerate(joined):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            end = next((j for j in range(i + 1, len(lines)) if lines[j].count('"') % 2), i)
            if all('"' in part for part in lines[i:end]):
                joined[i : end + 1] = [" ".join(lines[i : end + 1])] + [""] * (end - i)
    return joined


def _kind(cell: str, numbers: NumberStyle) -> Kind:
    if cell.lower() in MISSING:
        return "empty"
    if numbers.read(cell) is not None or is_number(cell):
        return "number"
    return "stamp" if is_stamp(cell) else "text"


def _column_kinds(rows: list[list[str]], numbers: NumberStyle) -> list[Kind]:
    """What most cells of each column hold, in the last rows that are mostly values."""
    require_size(0, max(map(len, rows), default=0))
    marked = [[_kind(cell, numbers) for cell in row] for row in rows[-100:]]
    body = [row for row in marked if "number" in row and row.count("text") <= 0.7 * len(row)]
    # Lines of a title block or a footer begin with a word.
    unlabelled = [row for row in body[-60:] if row[0] != "text"]
    body = unlabelled if len(unlabelled) > 2 else body
    body = body[len(body) // 2 :] if len(body) > 6 else body
    if not body:
        raise NotARecordError("It holds no table of numbers.")
    widths = Counter(map(len, body))
    width = max(widths, key=lambda width: (widths[width], width))
    kinds: list[Kind] = []
    for column in zip(*(row for row in body if len(row) == width), strict=True):
        count = Counter(column)
        filled: tuple[Kind, ...] = ("number", "stamp", "text")
        kinds.append(
            "empty" if count["empty"] == len(column) else max(filled, key=count.__getitem__)
        )
    return kinds


def _first_data_row(rows: list[list[str]], kinds: list[Kind], numbers: NumberStyle) -> int:
    """The first row of values, except for a few such rows that stand in a title block."""
    read = [i for i, kind in enumerate(kinds) if kind in ("number", "stamp")]
    if not read:
        raise NotARecordError("It holds no table of numbers.")

    def fits(row: list[str]) -> list[bool]:
        found = [_kind(row[i], numbers) if i < len(row) else "text" for i in read]
        return [kind == kinds[i] for i, kind in zip(read, found, strict=True) if kind != "empty"]

    first, run = None, 0
    for number, row in enumerate(rows):
        if not (cells := fits(row)) or not any(row):
            continue
        if all(cells) or (cells[0] and len(row) >= len(kinds) > 1 and is_number(row[0])):
            first, run = number if first is None else first, run + 1
        elif not any(cells) or not cells[0]:
            first, run = None, 0
        if run == 4:
            break
    if first is None:
        raise NotARecordError("It holds no table of numbers.")
    return first


def _first_after_labels(
    rows: list[list[str]], labelled: tuple[int | None, ...], width: int, notes: Notes
) -> int:
    """Where the table begins if its first rows are faulty, and so looked like a title block."""
    last = max((row for row in labelled if row is not None), default=-1)
    for number, row in enumerate(rows[last + 1 :], start=last + 1):
        if not row or not re.search(r"\d", row[0]) or not any(map(is_number, row[width > 1 :])):
            continue
        if last >= 0 and (is_number(row[0]) or is_stamp(row[0])):
            return number
        notes.warn(
            "header-guessed",
            f"The numbers in line {number + 1} were taken as part of the title block.",
        )
        break
    return len(rows)


def _is_row_of_numbered_names(rows: list[list[str]]) -> bool:
    """Whether distinct, rising whole numbers stand above rows of fractions, as pandas writes."""
    cells = [cell for cell in rows[0] if cell]
    if len(cells) < 2 or len(rows) < 4 or not all(re.fullmatch(r"[0-9]{1,9}", c) for c in cells):
        return False
    numbers = list(map(int, cells))
    below = [row[-len(cells) :] for row in rows[1:] if any(row)]
    fractions = all(re.search(r"[.,]", cell) for row in below for cell in row if cell)
    return fractions and numbers == sorted(set(numbers))


def _fit_row(line: str, separator: str, kinds: list[Kind]) -> list[str] | None:
    """The line as one cell a column, however it is separated, or None where it is no such row."""
    line = re.sub(r"^\s*(#+|%+|//)(?![\t,;|])", "", line)
    needed = 1 + max(i for i, kind in enumerate(kinds) if kind in ("number", "stamp"))
    if separator == " " or len(kinds) > 1:
        tries = [split(line, mark) for mark in (separator, *SEPARATORS[:-1])]
    else:
        tries = [split(line, separator)]
    if separator == " ":
        words = re.findall(r"[^\s\[(]+(?: ?[\[(][^\])]*[\])])?|\S+", line)
        tries = [*tries[1:], re.split(r"\s{2,}", line.strip()), tries[0] if '"' in line else words]
        tries = [[line.strip()]] if len(kinds) == 1 else tries
    for cells in tries:
        while len(cells) > needed and (not cells[-1] or labels.is_comment_name(cells[-1])):
            if len(cells) <= len(kinds):
                break
            cells = cells[:-1]
        if separator == " " and kinds[:2] == ["text", "stamp"] and len(cells) == len(kinds) - 1:
            cells = ["date", *cells]
        if needed <= len(cells) <= len(kinds) and any(re.search(r"[^-=_*\s]", c) for c in cells):
            return cells + [""] * (len(kinds) - len(cells))
    return None
