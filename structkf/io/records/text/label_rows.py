"""Which of the rows above a table's numbers hold its names, and which its units."""

import re

from structkf.errors import InputError
from structkf.io.records import labels
from structkf.io.records.options import ReadOptions
from structkf.io.records.statements import stated_timing
from structkf.io.records.table import Notes
from structkf.io.records.text.cells import is_date, is_number, is_stamp
from structkf.io.records.text.dialect import Dialect
from structkf.units import factor_for, parse_unit

NAME_KEY = re.compile(r"(ch|channel|signal)?(names?|no|title|label|id)|channels?")
UNIT_KEY = re.compile(r"(y|vertical|eng|engineering)?(units?|einheit)(label)?")


def label_rows(rows: dict[int, list[str]], options: ReadOptions) -> tuple[int | None, int | None]:
    """The rows of names and of units, among the rows above the numbers."""
    name_row = options.header_row - 1 if options.header_row else None
    unit_row = options.unit_row - 1 if options.unit_row else None
    if options.unit_row is None:
        found = [i for i in rows if i != name_row and _is_unit_row(rows[i], alone=len(rows) == 1)]
        unit_row = found[-1] if found else None
    if options.header_row is None:
        named = [i for i in rows if i != unit_row and _could_be_names(rows[i], i + 1 == unit_row)]

        def rank(i: int) -> tuple[bool, ...]:
            key = labels.split_label(rows[i][0])[0]
            return (
                all(rows[i][1:]) or sum(map(bool, rows[i])) > max(1, len(rows[i]) / 2),
                labels.begins_with_time(key) and len(set(rows[i])) > 1,
                bool(re.fullmatch(r"(ch|channel|signal)?names?", labels.letters(key))),
                bool(NAME_KEY.fullmatch(labels.letters(key))),
                unit_row is not None and i < unit_row,
                len(set(rows[i][1:])) > 1 or len(set(rows[i])) == len(rows[i]),
            )

        name_row = max(reversed(named), key=rank, default=None)
    return name_row, unit_row


def _is_unit_row(row: list[str], *, alone: bool) -> bool:
    if UNIT_KEY.fullmatch(labels.letters(row[0])):
        return True
    cells = [cell for cell in row if labels.bare_unit(cell)]
    if not cells or (labels.is_time_name(row[0]) and not factor_for(row[0], "time")):
        return False
    known = [bool(_is_unit(c, alone) or re.fullmatch(r"\[.*\]", c)) for c in cells]
    # Names such as g1 and s2 read as powers of units.
    known = [k and not re.fullmatch(r"[a-zA-Z]+\d", c) for k, c in zip(known, cells, strict=True)]
    if alone or row[0].lower() == "count":  # which is a unit, but more often names a counter
        return all(known) and len(row) > 1
    return sum(known) >= len(cells) / 2 or bool(known[0] and factor_for(row[0], "time"))


def _is_unit(cell: str, alone: bool) -> bool:
    """Letters such as A, C and K are as likely names, and so do not count."""
    unit = labels.bare_unit(cell)
    return bool(parse_unit(unit)) or (not alone and len(unit) > 1 and labels.looks_like_unit(unit))


def _could_be_names(row: list[str], above_units: bool) -> bool:
    """Rows such as ``Date,2024-05-01`` and ``Range,10,10`` belong to a title block."""
    rest = [cell for cell in row[1:] if cell]
    if len(row) > 1 and (not rest or row[0].endswith((":", "="))):
        return False
    if (
        any(is_stamp(cell) or is_date(cell) for cell in row)
        or stated_timing({"": ",".join(row)}, Notes()).rate
    ):
        return False
    if any(is_number(cell) and not cell.isdigit() for cell in rest) and not labels.is_time_name(
        row[0]
    ):
        return False
    is_axis = labels.is_time_name(labels.split_label(row[0])[0])
    is_key = not row[0] or bool(NAME_KEY.fullmatch(labels.letters(row[0])))
    if above_units and len(set(row)) == len(row):
        return True
    return is_axis or is_key or not all(map(is_number, rest or row)) or all(map(str.isdigit, row))


def doubt_missing_names(
    rows: list[list[str]], fitting: dict[int, list[str]], width: int, dialect: Dialect, notes: Notes
) -> None:
    """A last line of words that does not fit the columns suggests that they are split wrongly."""
    last = max((i for i, row in enumerate(rows) if any(row)), default=None)
    if last is None or last in fitting:
        return
    cells = [cell for cell in rows[last] if cell]
    if len(cells) < 2 or any(map(is_number, cells)):
        return
    problem = f"Line {last + 1} has {len(cells)} names, but the rows below have {width} cells."
    if dialect.separator != " " and (labels.mentions_time(cells[0]) or width == 2 * len(cells)):
        raise InputError(
            f"{problem} If commas mark both decimals and columns, export it with semicolons. "
            "Otherwise mend that line, or give header_row = false and the names."
        )
    notes.warn("header-guessed", f"{problem} The channels go by their numbers.")


def doubt_missing_units(
    rows: list[list[str]], fitting: dict[int, list[str]], name_row: int | None, notes: Notes
) -> None:
    """Readings without a unit pass as SI, so a row that may hold their units must not go unsaid."""
    last = max((i for i, row in enumerate(rows) if any(row)), default=None)
    if last is None or last == name_row or any(map(is_number, rows[last][:1])):
        return
    has_words = last in fitting and not any(map(is_number, rows[last]))
    if (has_words and name_row is not None) or any(map(parse_unit, rows[last][1:])):
        notes.warn(
            "unit-assumed",
            f"Line {last + 1} was not read as units. If it holds them, give the units.",
        )
