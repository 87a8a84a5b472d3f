"""Time records in universal files, as datasets 58 and 58b."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from structkf.io.records.formats.uff_functions import Measure, measure, read_functions
from structkf.io.records.labels import bare_unit, split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import FrequencyResponsesError, NotARecordError, Notes, Table
from structkf.io.records.text.encoding import choose_encoding, first_bytes
from structkf.io.records.timebase.alignment import Signal, align, on_times
from structkf.io.records.timebase.fit import rate_of_step
from structkf.io.uff.functions import FREQUENCY_RESPONSE, TIME_RESPONSE, Function
from structkf.units import factor_for, parse_unit

_GENERAL, _TIME_AXIS = 0, 17


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Each function of time is a channel."""
    if b"58b" not in first_bytes(path).lower():
        choose_encoding(path, options.encoding, notes)
    functions = read_functions(path, options, notes)
    timed = [function for function in functions if _is_over_time(function)]
    if not timed:
        if any(function.kind == FREQUENCY_RESPONSE for function in functions):
            raise FrequencyResponsesError("It holds frequency response functions, not records.")
        raise NotARecordError("It is a universal file with no function of time (dataset 58).")
    if len(timed) < len(functions):
        notes.warn(
            "content-skipped",
            f"{len(functions) - len(timed)} function(s) are not over time and were left out.",
        )
    notes.guesses["dataset"] = [function.number for function in timed]
    named = zip(timed, _names(timed), strict=True)
    return align([_signal(function, name, options, notes) for function, name in named], notes)


def _is_over_time(function: Function) -> bool:
    kind, axis = function.kind, function.abscissa.data_type
    is_real = not np.iscomplexobj(function.values)
    return is_real and (kind == TIME_RESPONSE or (kind, axis) == (_GENERAL, _TIME_AXIS))


def _names(functions: list[Function]) -> list[str]:
    """The first kind of name that tells all the channels apart."""
    kinds = [
        [split_label(function.title)[0] for function in functions],
        [function.response.label for function in functions],
        [function.response.entity for function in functions],
        [function.ordinate.label for function in functions],
    ]
    named = [names for names in kinds if all(names)]
    return max(named, key=lambda names: len(set(names)), default=[""] * len(functions))


def _signal(function: Function, name: str, options: ReadOptions, notes: Notes) -> Signal:
    stated = measure(function.ordinate, function.response, function.units, notes)
    unit, factor, source = stated.unit, stated.factor, stated.source
    if not function.ordinate.unit:  # a unit may stand in a label instead, as in "a1 [g]"
        within = (split_label(text)[1] for text in (function.ordinate.label, function.title))
        if written := next(filter(parse_unit, within), ""):
            unit, factor, source = _written_unit(written, stated, notes)
    values = function.values.real * factor
    signal = Signal(name, unit, values, None, unit_source=f"{source}, dataset {function.number}")
    seconds = _seconds(function, options, notes)
    place = f"dataset {function.number}"
    if function.step is None:
        return on_times(signal, function.x * seconds, notes, f"the times in {place}")
    rate, start = rate_of_step(function.step * seconds, notes), function.x[0] * seconds
    return replace(signal, rate=rate, start=start, rate_source=f"the increment of {place}")


def _written_unit(written: str, stated: Measure, notes: Notes) -> tuple[str, float, str]:
    """The unit, factor and source. The title's unit serves where the function has no other."""
    if not stated.source:
        return written, 1.0, "its title"
    factor = factor_for(written, stated.quantity) if stated.quantity else None
    if factor and not math.isclose(factor, stated.factor, rel_tol=1e-4):
        notes.warn(
            "unit-conflict",
            f'A function is titled with "{written}", but has no unit label, so the file\'s system '
            "of units was used. If the title is right, give the units.",
        )
    return stated.unit, stated.factor, stated.source


def _seconds(function: Function, options: ReadOptions, notes: Notes) -> float:
    label = options.time_unit or bare_unit(function.abscissa.unit)
    if label and not factor_for(label, "time"):
        notes.warn(
            "time-unit-assumed",
            f'The time is in "{label}", which was taken as seconds. If not, give time_unit.',
        )
    return factor_for(label, "time") or 1.0
