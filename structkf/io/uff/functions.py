"""Dataset 58, a function at a degree of freedom: eleven lines of fixed fields, and its values."""

import contextlib
from dataclasses import dataclass
from itertools import accumulate, cycle, pairwise

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.io._reading import FormatError, numbers, real
from structkf.io.uff.datasets import Dataset
from structkf.io.uff.floats import binary_table
from structkf.io.unit_systems import UnitSystem

TIME_RESPONSE, FREQUENCY_RESPONSE = 1, 4

_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_SINGLE, _DOUBLE, _COMPLEX_SINGLE, _COMPLEX_DOUBLE = 2, 4, 5, 6
_MOST_FILLING = 5
"""Some writers fill the last line with zeros, and a line has up to six values."""


@dataclass(frozen=True)
class Point:
    """Where a function was measured. ``direction`` is 0 for a scalar, else 1 to 6 with a sign."""

    entity: str
    node: int
    direction: int

    @property
    def label(self) -> str:
        """Such as ``101Z+``."""
        if not (point := str(self.node) if self.node else self.entity) or not self.direction:
            return point
        return f"{point}{_DIRECTIONS[abs(self.direction)]}{'+' if self.direction > 0 else '-'}"

    @property
    def is_rotation(self) -> bool:
        """Whether it is about an axis."""
        return abs(self.direction) > 3


@dataclass(frozen=True)
class Axis:
    """The format's code for a quantity, the stated powers of length and force, and the labels."""

    data_type: int
    exponents: tuple[int, int]
    label: str
    unit: str


@dataclass(frozen=True, eq=False)
class Function:
    """Dataset ``number`` of its file, from 0. A text is "" where the file says NONE.

    ``step`` is None where each value has its own abscissa ``x``.
    """

    number: int
    title: str
    kind: int
    response: Point
    reference: Point
    abscissa: Axis
    ordinate: Axis
    denominator: Axis
    step: float | None
    x: Array
    values: Array | ComplexArray
    units: UnitSystem | None


def read_function(dataset: Dataset, number: int) -> Function:
    """The function in a dataset 58 or 58b."""
    try:
        title, _, _, _, _, place, form, *axes, _, body = dataset.text.split("\n", 11)
        kind, _, _, _, *points = _fields(place, 5, 10, 5, 10, 11, 10, 4, 11, 10, 4)
        function_type, response, reference = _whole(kind), _point(*points[:3]), _point(*points[3:])
        *counts, start, step = _fields(form, 10, 10, 10, 13, 13)
        precision, count, is_even = map(_whole, counts)
        first, increment = real(start or "0"), real(step or "0")
        abscissa, ordinate, denominator = map(_axis, axes)
        table = _table(dataset, body, precision, count, bool(is_even))
    except FormatError:
        raise
    except ValueError as error:
        raise FormatError(
            f"its dataset {number} does not follow the layout of dataset 58."
        ) from error
    if not 0 < count <= len(table) <= count + _MOST_FILLING:
        raise FormatError(
            f"its dataset {number} states {count:,} values, but holds {len(table):,}."
        )
    table = table[:count]
    is_complex = precision in (_COMPLEX_SINGLE, _COMPLEX_DOUBLE)
    return Function(
        number,
        _text(title),
        function_type,
        response,
        reference,
        abscissa,
        ordinate,
        denominator,
        step=increment if is_even else None,
        x=first + increment * np.arange(count) if is_even else table[:, 0],
        values=table[:, -2] + 1j * table[:, -1] if is_complex else table[:, -1],
        units=dataset.units,
    )


def _fields(line: str, *widths: int) -> list[str]:
    return [line[a:b].strip() for a, b in pairwise(accumulate(widths, initial=0))]


def _whole(field: str) -> int:
    """Fortran reads a blank field as zero."""
    return int(field or 0)


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _point(entity: str, node: str, direction: str) -> Point:
    if abs(_whole(direction)) >= len(_DIRECTIONS):
        raise ValueError(direction)
    return Point(_text(entity), _whole(node), _whole(direction))


def _axis(line: str) -> Axis:
    data_type, length, force, _, label, unit = _fields(line, 10, 5, 5, 5, 21, 34)
    return Axis(_whole(data_type), (_whole(length), _whole(force)), _text(label), _text(unit))


def _table(dataset: Dataset, body: str, precision: int, count: int, is_even: bool) -> Array:
    """One row a value: its abscissa if that is stored, its real part, and any imaginary part."""
    if precision not in (_SINGLE, _DOUBLE, _COMPLEX_SINGLE, _COMPLEX_DOUBLE):
        raise ValueError(precision)
    size = 8 if precision in (_DOUBLE, _COMPLEX_DOUBLE) else 4
    sizes = [4] * (not is_even) + [size] * (1 + (precision > _DOUBLE))
    if dataset.binary:
        # The abscissa is in single precision by the rules, but some writers double it too.
        is_doubled = len(dataset.binary.data) >= count * size * len(sizes)
        return binary_table(dataset.binary, [size] * len(sizes) if is_doubled else sizes)
    values = _text_values(body, [13 if s == 4 else 20 for s in sizes], count * len(sizes))
    return values[: len(values) - len(values) % len(sizes)].reshape(-1, len(sizes))


def _text_values(body: str, widths: list[int], count: int) -> Array:
    """Numbers between blanks, or else by their columns, where fields are full or blank."""
    values = None
    with contextlib.suppress(FormatError):
        values = numbers(body)
    if values is not None and len(values) >= count:
        return values
    fields, next_width = [], cycle(widths).__next__
    for line in map(str.rstrip, body.split("\n")):
        while line:
            width = next_width()
            fields.append(line[:width].strip() or "0")
            line = line[width:]
    try:
        return np.array([real(field) for field in fields])
    except FormatError:
        if values is None:
            raise
        return values
