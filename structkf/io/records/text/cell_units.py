"""Cells that carry their unit, such as ``0.5 ms`` or ``0.10%``, perhaps with changing prefixes."""

import re
from collections import Counter
from decimal import Decimal
from functools import lru_cache

from structkf.io.records.labels import looks_like_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.text.cells import is_number
from structkf.io.records.text.dialect import Dialect, guess_dialect, split
from structkf.io.records.text.source import Text
from structkf.units import parse_unit

_UNIT = r"(?![eEdD][-+]?\d)(?:[^\W\d_]|[%\u00b0])[^\s,;|\"]{0,15}"
_AFTER_NUMBER = re.compile(rf"(?<=\d)[ \u00a0]?({_UNIT})(?=\s*(?:[,;|\"\t]|$)| +[-+.\d])")
_CELL = re.compile(rf"(.*\d\.?)[ \u00a0]?({_UNIT})")
_ROW = re.compile(r"[\s\"]*[-+.,;\d]")
_LINES_JUDGED = 40


def without_cell_units(
    text: Text, options: ReadOptions
) -> tuple[Text, dict[int, str], Dialect | None]:
    """The text with plain numbers, the unit of each column by its number, and the dialect.

    A column's unit is that of its first cell. Text with no such cells comes back as it is.
    """
    values = [line[:2000] for line in text.head[-_LINES_JUDGED:] if _ROW.match(line)]
    if sum(_bare(line) != line for line in values) <= max(len(values) / 2, 1):
        return text, {}, None
    dialect = guess_dialect([_bare(line) for line in text.head if line], options)
    mark = dialect.separator

    def cells(line: str) -> list[str]:
        return split(_AFTER_NUMBER.sub(_joined, line), mark)

    units: dict[int, str] = {}
    [(width, _)] = Counter(len(cells(line)) for line in values).most_common(1)
    for row in map(cells, filter(_ROW.match, text.head)):
        for column, cell in enumerate(row if len(row) == width else ()):
            if (found := _CELL.fullmatch(cell)) and is_number(found[1]) and _is_unit(found[2]):
                units.setdefault(column, found[2])

    def rewrite(line: str) -> str:
        if not _ROW.match(line):
            return line
        plain = (_in_unit(c, units.get(i), dialect) for i, c in enumerate(cells(line)))
        return mark.join(f'"{cell}"' if mark in cell else cell for cell in plain)

    return text.rewritten(rewrite), units, dialect


@lru_cache(maxsize=256)
def _is_unit(word: str) -> bool:
    return looks_like_unit(word)


def _bare(line: str) -> str:
    return _AFTER_NUMBER.sub(lambda found: "" if _is_unit(found[1]) else found[0], line)


def _joined(found: re.Match[str]) -> str:
    return found[1] if _is_unit(found[1]) else found[0]


@lru_cache(maxsize=256)
def _factor(own: str, wanted: str) -> Decimal | None:
    given, target = parse_unit(own), parse_unit(wanted)
    if not (given and target and given.dimension == target.dimension):
        return None
    return Decimal(f"{given.factor / target.factor:.15g}")


def _in_unit(cell: str, unit: str | None, dialect: Dialect) -> str:
    """A cell that cannot be had in its column's unit stays as it is, to be refused by its line."""
    if unit is None or not (found := _CELL.fullmatch(cell)):
        return cell
    if found[2] == unit:
        return found[1]
    factor, number = _factor(found[2], unit), dialect.numbers.read(found[1])
    if factor is None or number is None:
        return cell
    return repr(float(Decimal(repr(number)) * factor)).replace(".", dialect.numbers.decimal)
