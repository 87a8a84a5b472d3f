"""Measured frequency response functions, from dataset 58 of a universal file."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.diagnostics import DERIVED, Diagnosed, Diagnostic
from structkf.errors import InputError
from structkf.io.records.errors import existing_file, reading
from structkf.io.records.formats.registry import recognise
from structkf.io.records.formats.uff_functions import FREQUENCY_RESPONSE, Function, read_functions
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes
from structkf.units import factor_for, parse_unit


@dataclass(frozen=True, eq=False)
class FrequencyResponse(Diagnosed):
    """The complex ratio of a response to a reference, in SI, at ``frequencies`` in Hz.

    ``response`` and ``reference`` are labels such as ``"101Z+"``, and ``name`` is the function's
    title. A quantity is "" where the file does not state it.
    """

    frequencies: Array
    values: ComplexArray
    response: str
    reference: str
    response_quantity: str
    reference_quantity: str
    name: str = ""
    warnings: Sequence[str] = DERIVED
    diagnostics: Sequence[Diagnostic] = DERIVED


def read_frequency_responses(
    path: str | os.PathLike[str],
    *,
    dataset: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
) -> tuple[FrequencyResponse, ...]:
    """The frequency response functions in a universal file, or those that ``dataset`` numbers."""
    file, options = existing_file(path), ReadOptions(dataset=dataset, encoding=encoding)
    with reading(str(file)):
        functions = read_functions(file, options, Notes()) if recognise(file) == "uff" else []
        found = [f for f in functions if f.fields["func_type"] == FREQUENCY_RESPONSE]
        if not found:
            raise NotARecordError("It holds no frequency response (dataset 58, function type 4).")
        return tuple(map(_response, found))


def _response(function: Function) -> FrequencyResponse:
    notes, title = Notes(), f"Dataset {function.number}"
    if not np.iscomplexobj(function.fields["data"]):
        raise InputError(f"{title} is a frequency response without phase. Export it as complex.")
    above, below = function.unit("ordinate", notes), function.unit("orddenom", notes)
    # The whole ratio is often written as the response's unit, as in g/N.
    numerator, _, denominator = above[0].rpartition("/")
    if factor_for(denominator, "force") or factor_for(denominator, "moment"):
        above, below = (numerator, 1.0), (denominator, 1.0)
    response, scale = _in_si(function, "ordinate", *above, notes)
    reference, divisor = _in_si(function, "orddenom", *below, notes)
    axis = function.text("abscissa_axis_units_lab")
    hertz = 1 / math.tau if axis.startswith("rad") else factor_for(axis, "frequency") or 1.0
    frequencies, values = function.fields["x"] * hertz, function.fields["data"] * (scale / divisor)
    if not (np.diff(frequencies) > 0).all():
        raise InputError(f"The frequencies of {title.lower()} do not rise.")
    if not (known := np.isfinite(values)).any():
        raise InputError(f"{title} has no finite value.")
    if not known.all():
        notes.warn(
            "content-skipped",
            f"{title} has no value at {np.sum(~known)} frequencies, which were left out.",
        )
    frequencies, values = frequencies[known], values[known]
    frequencies.flags.writeable = values.flags.writeable = False
    labels = function.label("rsp"), function.label("ref")
    return FrequencyResponse(
        frequencies,
        values,
        *labels,
        response,
        reference,
        function.text("id1"),
        diagnostics=notes.diagnostics,
    )


def _in_si(
    function: Function, axis: str, label: str, factor: float, notes: Notes
) -> tuple[str, float]:
    """The quantity of one side of the ratio, and its factor to SI."""
    side = f"The {'response' if axis == 'ordinate' else 'reference'} of dataset {function.number}"
    quantity, unit = function.quantity(axis), parse_unit(label)
    if not label:
        notes.warn("unit-assumed", f"{side} has neither quantity nor unit, and was taken as SI.")
        return quantity, factor
    if unit is None or unit.measures("raw signal"):
        raise InputError(f'{side} is in "{label}". Export it in calibrated units, such as g and N.')
    if quantity and not unit.measures(quantity):
        raise InputError(f'{side} is {quantity}, which "{label}" is no unit of. Export it again.')
    return quantity or unit.quantity or "", factor * unit.factor
