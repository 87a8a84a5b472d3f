"""Single cells of a text export: numbers, marks for a missing value, and date-time stamps."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

MISSING = frozenset(
    {"", "-", "--", "---", "?", "na", "n/a", "nan", "-nan", "+nan", "null", "none", "<na>", "nat"}
    | {"#n/a", "#nv", "#num!", "#value!", "#div/0!", "1.#qnan", "-1.#ind", "\u2013", "\u2014"}
)
_INFINITE = re.compile(r"[-+]?(inf|infinity|1\.#inf|over|overload|overflow|ovl|ol)")
_STAMP = re.compile(
    r"(?:(?P<date>.{5,30}?)(?:T|[,_ -]+))??(?:(?P<hours>\d{1,3}):)?(?P<minutes>\d{1,2}):"
    r"(?P<seconds>\d\d(?:[.,]\d+|:\d{3})?) ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_DAY = 86400


@dataclass(frozen=True)
class NumberStyle:
    """A decimal mark, and whether the other mark has been seen to group thousands."""

    decimal: str = "."
    grouped: bool = False

    def read(self, cell: str) -> float | None:
        """The number in a stripped cell, NaN where it is marked as missing, or None for text."""
        plain, grouped = _number_patterns(self.decimal)
        if plain.fullmatch(cell):
            return float(cell.replace(",", "."))
        cell = (
            cell.translate(_FULL_WIDTH)
            .lower()
            .replace("\u2212", "-")
            .replace("d", "e", cell[-1:].isdigit())
        )
        if cell in MISSING:
            return math.nan
        if _INFINITE.fullmatch(cell):
            return -math.inf if cell.startswith("-") else math.inf
        if (found := grouped.fullmatch(cell)) and (
            self.grouped or self.decimal in cell or found[1] not in ".,"
        ):
            cell = cell.replace(found[1], "")
        return float(cell.replace(",", ".")) if plain.fullmatch(cell) else None


@functools.cache
def _number_patterns(decimal: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    mark, other = (r"\.", ",") if decimal == "." else (",", ".")
    whole = r"\d+\.?" if decimal == "." else r"\d+"
    return (
        re.compile(rf"[-+]?(?:\d*{mark}\d+|{whole})(?:[eE][-+]?\d+)?", re.ASCII),
        re.compile(
            rf"[-+]?[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f])\d{{3}}(?:\1\d{{3}})*"
            rf"(?:{mark}\d+)?"
        ),
    )


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number with either decimal mark."""
    values = (NumberStyle(mark).read(cell) for mark in ".,")
    return any(value is not None and math.isfinite(value) for value in values)


def is_stamp(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    found = _STAMP.fullmatch(cell)
    return bool(found and (not found["date"] or re.search(r"\d", found["date"])))


def is_date(cell: str) -> bool:
    """Whether the cell is a date alone."""
    return bool(_DATE.fullmatch(cell))


class Clock:
    """Turns successive stamps into seconds since the first."""

    def __init__(self) -> None:
        self._origin: tuple[int, float] | None = None
        self._date, self._day, self._last = "", 0, 0
        self._first_days: set[int] = set()

    def read(self, cell: str) -> float | None:
        """Seconds since the first stamp, NaN where it is missing, or None for other text."""
        found = _STAMP.fullmatch(cell)
        if found is None:
            return math.nan if cell.lower() in MISSING else None
        seconds, _, decimals = re.sub("[,:]", ".", found["seconds"]).partition(".")
        hours = int(found["hours"] or 0)
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"].upper() == "PM")
        whole = 3600 * hours + 60 * int(found["minutes"]) + int(seconds)
        if found["sign"]:
            zone = 3600 * int(found["zone_hours"]) + 60 * int(found["zone_minutes"] or 0)
            whole -= zone if found["sign"] == "+" else -zone
        if not found["date"]:
            self._day += self._last - whole > _DAY - 3600
        elif found["date"] != self._date and not self._turn_to(found["date"]):
            return None
        self._last = whole
        whole, fraction = whole + _DAY * self._day, float(f"0.{decimals}")
        self._origin = self._origin or (whole, fraction)
        return whole - self._origin[0] + (fraction - self._origin[1])

    def _turn_to(self, text: str) -> bool:
        """Count the days since the first date. 01/02 is read the way that makes them fewest."""
        days = set(_day_numbers(text))
        if not days:
            return False
        self._first_days = self._first_days or days
        self._day = min((day - first for day in days for first in self._first_days), key=abs)
        self._date = text
        return True


def _day_numbers(text: str) -> Iterable[int]:
    from dateutil import parser

    if elapsed := re.fullmatch(r"(\d{1,6}) days?", text):
        yield int(elapsed[1])
        return
    for day_first in (False, True) if not re.match(r"\d{4}", text) else (False,):
        try:
            yield date.toordinal(parser.parse(text, dayfirst=day_first, ignoretz=True))
        except (ValueError, OverflowError, ArithmeticError):
            continue
