"""Time records in universal files, as datasets 58 and 58b."""

from pathlib import Path

import numpy as np

from structkf.io.records.formats.uff_functions import (
    FREQUENCY_RESPONSE,
    TIME_RESPONSE,
    Function,
    read_functions,
)
from structkf.io.records.labels import split_label
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import FrequencyResponsesError, NotARecordError, Notes, Table
from structkf.io.records.timebase.alignment import Signal, align, timed_signal
from structkf.io.records.timebase.fit import rate_of_step
from structkf.units import factor_for

_GENERAL, _TIME_AXIS = 0, 17


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Each function of time is a channel."""
    functions = read_functions(path, options, notes)
    timed = [function for function in functions if _is_over_time(function)]
    if not timed:
        if any(function.fields["func_type"] == FREQUENCY_RESPONSE for function in functions):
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
    kind, axis = function.fields["func_type"], function.fields["abscissa_spec_data_type"]
    is_real = not np.iscomplexobj(function.fields["data"])
    return is_real and (kind == TIME_RESPONSE or (kind, axis) == (_GENERAL, _TIME_AXIS))


def _names(functions: list[Function]) -> list[str]:
    """The first kind of name that tells all the channels apart."""
    kinds = [
        [split_label(function.text("id1"))[0] for function in functions],
        [function.label("rsp") for function in functions],
        [function.text("rsp_ent_name") for function in functions],
        [function.text("ordinate_axis_lab") for function in functions],
    ]
    named = [names for names in kinds if all(names)]
    return max(named, key=lambda names: len(set(names)), default=[""] * len(functions))


def _signal(function: Function, name: str, options: ReadOptions, notes: Notes) -> Signal:
    fields = function.fields
    unit, factor = function.unit("ordinate", notes)
    values = fields["data"] * factor
    seconds = factor_for(options.time_unit or function.text("abscissa_axis_units_lab"), "time") or 1
    if not fields["abscissa_spacing"]:
        return timed_signal(name, unit, values, fields["x"] * seconds, notes)
    rate = rate_of_step(fields["abscissa_inc"] * seconds, notes)
    return Signal(name, unit, values, rate, fields["abscissa_min"] * seconds)
