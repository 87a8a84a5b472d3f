"""The separator and decimal mark of a text export: those under which most cells are numbers."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from structkf.errors import InputError
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError
from structkf.io.records.text.cells import NumberStyle, is_date, is_number, is_stamp

SEPARATORS = ("\t", ";", ",", "|", " ")
"""A space stands for any run of blanks."""

_FULL_FIELD = re.compile(r"(\.\d+(?:[eEdD][-+]?\d+)?)(?=-\d*\.\d)")
"""In columns of fixed width, a minus sign may take the place of the only blank."""


@dataclass(frozen=True)
class Dialect:
    """How the lines of a file are written."""

    separator: str
    numbers: NumberStyle


def split(line: str, separator: str) -> list[str]:
    """The stripped cells of a line."""
    line = line.strip("\0\x1a\ufeff\n")
    if '"' in line:
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif separator == " ":
        cells = _FULL_FIELD.sub(r"\1 ", line).split()
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def guess_dialect(lines: Sequence[str], options: ReadOptions) -> Dialect:
    """Judge by the last lines of the file's beginning, which lie past any title block."""
    declared = re.fullmatch(r'"?sep=([\t -~])"?\s*', lines[0]) if lines else None
    body = [line for line in lines if re.search(r"\d", line)][-60:]
    separator = options.separator or (declared and declared[1]) or _separator(lines, body, options)
    cells = [cell for line in lines[-300:] for cell in split(line, separator)][-2000:]
    return Dialect(separator, _number_style(cells, options.decimal))


def _separator(lines: Sequence[str], body: list[str], options: ReadOptions) -> str:
    """The first of the usual separators that does about as well as any."""
    sample = [line[:2000].strip(" ") for line in body]
    sample = [s for s in sample if _digits(s) > sum(map(str.isalpha, s))] or sample
    text = "\n".join(sample)
    unusual = sorted(set(re.findall(r"\d([!$&*@^~\\])[-+\d]", text)))
    marks = [mark for mark in (*SEPARATORS, *unusual) if mark in text]
    scores = {mark: _digits_in_values(sample, mark) for mark in (*marks, " ")}
    if not any(scores.values()):
        raise NotARecordError("It is text with no table of numbers.")
    separator = next(mark for mark in scores if scores[mark] >= 0.95 * max(scores.values()))
    return " " if separator == "," and _is_one_column(lines, body, options.decimal) else separator


def _digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def _digits_in_values(lines: list[str], separator: str) -> int:
    cells = (cell for line in lines for cell in split(line, separator))
    return sum(_digits(c) for c in cells if is_number(c) or is_stamp(c) or is_date(c))


def _is_one_column(lines: Sequence[str], body: list[str], decimal: str | None) -> bool:
    """Whether lines such as ``12,5`` hold one number with a decimal comma, or two integers."""
    numeric = [line.strip() for line in body if not re.search(r"[a-df-zA-DF-Z]", line)]
    if not numeric or not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", n) for n in numeric):
        return False
    if decimal is not None:
        return decimal == ","
    if any(re.search(r"^-0,|,0\d|^[^,]*$", line) for line in numeric):
        return True
    if headings := [line for line in lines if re.search(r"[a-df-zA-DF-Z]", line)]:
        return "," not in headings[-1]
    raise InputError(
        f'The line "{numeric[0]}" could be one number or two. Give decimal = "," '
        'or separator = ",".'
    )


def _number_style(cells: list[str], decimal: str | None) -> NumberStyle:
    """Only cells that one mark can explain, and the other cannot, count as evidence."""
    readable = {
        mark: {cell for cell in cells if NumberStyle(mark, grouped=True).read(cell) is not None}
        for mark in ".,"
    }
    points, commas = readable["."] - readable[","], readable[","] - readable["."]
    if decimal is None:
        both = readable["."] & readable[","]
        doubtful = sorted(cell for cell in both if "," in cell)
        if doubtful and not points and not commas and any(c.lstrip("-").isdigit() for c in both):
            raise InputError(
                f'The comma in "{doubtful[0]}" could mark decimals or thousands. '
                'Give decimal = "," or ".".'
            )
        decimal = "," if len(commas) > len(points) or (doubtful and not points) else "."
        sure = commas if decimal == "," else points
        return NumberStyle(decimal, any("." in cell and "," in cell for cell in sure))
    return NumberStyle(decimal, grouped=not (commas if decimal == "." else points))
