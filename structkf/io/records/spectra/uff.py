"""Frequency responses in dataset 58 of a universal file."""

import re
from pathlib import Path

import numpy as np

from structkf.errors import InputError
from structkf.io.records.formats.uff_functions import Measure, measure, read_functions
from structkf.io.records.options import ReadOptions
from structkf.io.records.spectra.response import (
    FrequencyResponse,
    Ratio,
    frequency_response,
    hertz_in,
    ratio_of,
)
from structkf.io.records.table import Notes
from structkf.io.uff.functions import FREQUENCY_RESPONSE, Function, Point
from structkf.units import parse_unit


def uff_responses(path: Path, options: ReadOptions) -> list[FrequencyResponse]:
    """The functions of type 4."""
    functions = read_functions(path, options, Notes())
    return [_response(function) for function in functions if function.kind == FREQUENCY_RESPONSE]


def _response(function: Function) -> FrequencyResponse:
    notes, title = Notes(), f"Dataset {function.number}"
    if not np.iscomplexobj(function.values):
        raise InputError(f"{title} is a frequency response without phase. Export it as complex.")
    frequencies = function.x * hertz_in(function.abscissa.unit, title)
    labels = function.response.label, function.reference.label, function.title
    values = function.values.astype(complex)
    return frequency_response(frequencies, values, _ratio(function, notes), labels, title, notes)


def _ratio(function: Function, notes: Notes) -> Ratio:
    above = measure(function.ordinate, function.response, function.units, notes)
    below = measure(function.denominator, function.reference, function.units, notes)
    sides = (f"The {side} of dataset {function.number}" for side in ("response", "reference"))
    label, angle = _as_length(above.unit, function.response)
    load = "moment" if function.reference.is_rotation else below.quantity
    # The whole ratio is often written as the response's unit, as in g/N.
    if whole := ratio_of(label, load):
        stated = {above.quantity or whole.response, whole.response}
        if len(stated) > 1 and stated != {"stress", "pressure"}:
            raise _misfit(next(sides), above)
        return Ratio(above.quantity or whole.response, whole.reference, whole.factor * angle)
    response, scale = _in_si(next(sides), above, function.response, notes)
    reference, divisor = _in_si(next(sides), below, function.reference, notes)
    return Ratio(response, reference, scale / divisor)


def _as_length(label: str, point: Point) -> tuple[str, float]:
    """A rotation has the quantity of a translation, so its radian stands for the metre."""
    if not point.is_rotation:
        return label, 1.0
    label, degrees = re.subn(r"\bdeg\b|\u00b0", "m", label)
    return re.sub(r"\brad\b", "m", label), np.pi / 180 if degrees else 1.0


def _in_si(side: str, stated: Measure, point: Point, notes: Notes) -> tuple[str, float]:
    """The quantity of one side of the ratio, and its factor to SI."""
    if not stated.unit:
        if not stated.source:
            notes.warn(
                "unit-assumed", f"{side} has neither quantity nor unit, and was taken as SI."
            )
        return stated.quantity, stated.factor
    label, angle = _as_length(stated.unit, point)
    unit = parse_unit(label)
    if unit is None or unit.measures("raw signal") or unit.dimension[3]:
        raise InputError(
            f'{side} is in "{stated.unit}". Export it in calibrated units, such as g and N.'
        )
    if stated.quantity and not unit.measures(stated.quantity):
        raise _misfit(side, stated)
    return stated.quantity or unit.quantity or "", stated.factor * unit.factor * angle


def _misfit(side: str, stated: Measure) -> InputError:
    return InputError(
        f'{side} is {stated.quantity}, which "{stated.unit}" is no unit of. Export it again.'
    )
