"""A compiled scanner for rows of plain numbers, each rounded exactly as ``float`` rounds it.

A number is ``w * 10**q`` with a whole ``w``. Where both factors are exact doubles, one
multiplication or division rounds correctly (Clinger). Otherwise the leading 64 bits of ``w`` and
of ``10**q`` are multiplied as integers, which settles all but near ties (Eisel and Lemire). Those,
and all cells that are no plain numbers, are listed for the caller to read.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numba import njit, uint64
from numba.cpython.unsafe.numbers import leading_zeros

from structkf._values import Array, IndexArray

SKIP, NOTHING = -1, -2
"""In place of a column of the result: a cell of any content, and a cell that must be empty."""

_NEWLINE, _TAB, _SPACE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _E = b'\n\t "+-.0e'
_compiled = njit(cache=True, nogil=True, error_model="numpy", forceinline=True, _nrt=False)
_REACH = 250
_EXACT = np.array([float(10**q) for q in range(23)])
_HALVES = 0.5 ** np.arange(64)
_SHIFTS = {q: math.floor(q * math.log2(10)) - 63 for q in range(-_REACH, _REACH + 1)}
_LEADING = np.array([int(Fraction(10) ** q / Fraction(2) ** s) for q, s in _SHIFTS.items()], "u8")
_SCALES = np.array([math.ldexp(1, shift + 64) for shift in _SHIFTS.values()])


@dataclass(frozen=True)
class Scan:
    """The ``values`` in so many ``lines``, of which line ``blank``, from 0, is the first blank one.

    Each row of ``unread`` is a row and column of ``values`` and a range of bytes in ``text``.
    """

    text: bytes
    values: Array
    unread: IndexArray
    lines: int
    blank: int | None


def scan(text: str, separator: str, decimal: str, targets: list[int]) -> Scan | None:
    """Put cell i of each row in column ``targets[i]``. None if any row has another shape."""
    data = text.encode() if text.endswith("\n") else f"{text}\n".encode()
    codes = np.frombuffer(data, np.uint8)
    lines = int(np.count_nonzero(codes == _NEWLINE))
    values = np.empty((min(lines, len(data) // len(targets) + 1), max(targets) + 1))
    unread = np.empty((values.size, 4), np.int32)
    rows, count, blank = _scan(
        codes, ord(separator), ord(decimal), np.array(targets), values, unread
    )
    if rows < 0:
        return None
    return Scan(
        data, values[:rows], unread[:count].astype(np.int64), lines, blank if blank >= 0 else None
    )


@_compiled
def _scan(
    codes: Any, separator: int, decimal: int, targets: Any, values: Any, unread: Any
) -> tuple[int, int, int]:
    """Every loop stops at a newline, and ``codes`` ends in one, so no read passes its end."""
    by_blanks = separator == _SPACE
    other = _TAB if by_blanks else separator
    row, count, blank, at, one = 0, 0, -1, uint64(0), uint64(1)
    while at < uint64(len(codes)):
        if codes[at] == _NEWLINE:
            blank, at = row if blank < 0 else blank, at + one
            continue
        if row == len(values):
            return -1, 0, 0
        for cell in range(len(targets)):
            target = targets[cell]
            while codes[at] == _SPACE or (by_blanks and codes[at] == _TAB):
                at += one
            if codes[at] == _NEWLINE and (by_blanks or cell == 0):
                return -1, 0, 0
            quoted = codes[at] == _QUOTE
            begin = at + uint64(quoted)
            value, at = _number(codes, begin, decimal if quoted or decimal != separator else -1)
            end = at
            while codes[at] != _NEWLINE and (
                codes[at] != _QUOTE if quoted else codes[at] != separator and codes[at] != other
            ):
                at += one
            if target >= 0:
                values[row, target] = value
                if at != end or (value != value and at != begin):
                    unread[count, 0], unread[count, 1] = row, target
                    unread[count, 2], unread[count, 3] = begin, at
                    count += 1
            elif target == NOTHING and at != begin:
                return -1, 0, 0
            if quoted:
                if codes[at] != _QUOTE:
                    return -1, 0, 0
                at += one
            if cell + 1 < len(targets):
                if codes[at] != separator and codes[at] != other:
                    return -1, 0, 0
                at += one
        while by_blanks and (codes[at] == _SPACE or codes[at] == _TAB):
            at += one
        if codes[at] != _NEWLINE:
            return -1, 0, 0
        row, at = row + 1, at + one
    return row, count, blank


@_compiled
def _digits(codes: Any, at: Any, whole: Any) -> tuple[Any, Any]:
    """``whole`` with the digits that begin here appended, and where they end."""
    while _ZERO <= codes[at] <= _ZERO + 9:
        whole, at = whole * uint64(10) + uint64(codes[at] - _ZERO), at + uint64(1)
    return whole, at


@_compiled
def _number(codes: Any, at: Any, decimal: int) -> tuple[float, Any]:
    """The number that begins here, or NaN where it cannot be settled, and where it ends."""
    one, negative = uint64(1), codes[at] == _MINUS
    first = at + uint64(negative | (codes[at] == _PLUS))
    whole, at = _digits(codes, first, uint64(0))
    digits, power = np.int64(at - first), np.int64(0)
    if codes[at] == decimal:
        mark = at + one
        whole, at = _digits(codes, mark, whole)
        power = -np.int64(at - mark)
        digits = digits - power if power else digits * (decimal == _POINT)
    if digits and codes[at] | 32 == _E:
        is_small = codes[at + one] == _MINUS
        mark = at + one + uint64(is_small | (codes[at + one] == _PLUS))
        exponent, at = _digits(codes, mark, uint64(0))
        power += np.int64(exponent) * (1 - 2 * np.int64(is_small))
        digits = digits if 0 < np.int64(at - mark) < 5 else np.int64(0)
    while digits > 19 and (codes[first] == _ZERO or codes[first] == decimal):
        digits, first = digits - np.int64(codes[first] == _ZERO), first + one
    value = _product(whole, power) if 0 < digits <= 19 and abs(power) <= _REACH else np.nan
    return value * (1 - 2 * np.int64(negative)), at


@_compiled
def _product(whole: Any, power: int) -> float:
    if whole < uint64(2**53) and abs(power) < len(_EXACT):
        exact = float(np.int64(whole))
        return exact / _EXACT[-power] if power < 0 else exact * _EXACT[power]
    if not whole:
        return 0.0
    zeros, half, mask = leading_zeros(whole), uint64(32), uint64(2**32 - 1)
    a, b = whole << zeros, _LEADING[power + _REACH]
    high = (a >> half) * (b >> half)
    high += ((a >> half) * (b & mask) >> half) + ((a & mask) * (b >> half) >> half)
    # The true product exceeds this by less than 4: three dropped parts, and the cut of 10**q.
    if float(high) != float(high + uint64(4)):
        return np.nan
    return float(high) * _SCALES[power + _REACH] * _HALVES[zeros]
