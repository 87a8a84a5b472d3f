"""Simcenter Testlab's MATLAB export: structures of ``x_values``, ``y_values`` and a description.

The values are stored in MKS. The unit's label is only the one for display, which
``unit_transformation`` leads to, so a label of "g" must not be put on the stored values.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.arrays.variable import Variable, texts_in
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import FrequencyResponsesError, NotARecordError, Notes, Table
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_signals
from structkf.io.records.timebase.fit import rate_of_step
from structkf.units import factor_for

_VALUES = "/y_values/values"


@dataclass(frozen=True, eq=False)
class Block:
    """One structure: ``values`` (samples, channels) in ``unit``, over an axis in ``axis_unit``."""

    path: str
    names: list[str]
    values: Any
    unit: str
    start: float
    increment: float
    axis_unit: str


def read(found: Mapping[str, Variable], options: ReadOptions, notes: Notes) -> Table | None:
    """The channels of all structures over time, or of those chosen by ``variable`` or ``group``."""
    if any("y_values" in str(name) for name in (*options.chosen, options.group)):
        return None  # the plain array is asked for
    if not (every := blocks(found, notes)):
        return None
    whole = [block for block in every if block.path in options.chosen]
    timed = [block for block in whole or every if _is_over_time(block)]
    if not timed:
        if any(np.iscomplexobj(block.values) for block in whole or every):
            raise FrequencyResponsesError("It holds frequency response functions, not records.")
        raise NotARecordError(f'It is a spectrum over "{every[0].axis_unit}", not a record.')
    if len(timed) < len(whole or every) and not (options.chosen or options.group):
        left = ", ".join(f'"{block.path}"' for block in every if block not in timed)
        notes.warn("content-skipped", f"Structures that are not over time were left out: {left}.")
    signals = [
        Signal(
            name,
            block.unit,
            values,
            rate_of_step(block.increment, notes),
            block.start,
            unit_source=f"{block.path}.y_values.quantity",
            rate_source=f"{block.path}.x_values.increment",
            group=block.path,
        )
        for block in timed
        for name, values in zip(block.names, block.values.T, strict=True)
    ]
    if not whole:
        chosen = choose_channels([(s.group, s.name, s.unit) for s in signals], options)
        signals = [signals[i] for i in chosen]
    return table_of_signals(signals, options, notes)


def blocks(found: Mapping[str, Variable], notes: Notes) -> list[Block]:
    """Every such structure among the variables."""
    paths = [path.removesuffix(_VALUES) for path in found if path.endswith(_VALUES)]
    return [_block(found, path, notes) for path in paths if f"{path}/x_values/increment" in found]


def _is_over_time(block: Block) -> bool:
    return not np.iscomplexobj(block.values) and bool(factor_for(block.axis_unit or "s", "time"))


def _block(found: Mapping[str, Variable], path: str, notes: Notes) -> Block:
    def number(field: str, otherwise: float) -> float:
        values = found[f"{path}/{field}"].values().ravel() if f"{path}/{field}" in found else []
        return float(values[0]) if len(values) else otherwise

    def texts(field: str) -> list[str]:
        return texts_in(found[f"{path}/{field}"].values()) if f"{path}/{field}" in found else []

    values: Array = np.atleast_1d(found[path + _VALUES].values().squeeze())
    count = int(number("x_values/number_of_values", len(values)))
    if count not in values.shape or values.ndim > 2:
        raise InputError(f'"{path}" states {count:,} values, but holds {values.shape}.')
    values = (values if len(values) == count else values.T).reshape(count, -1)
    unit = "".join(texts("y_values/quantity/label"))
    factor = number("y_values/quantity/unit_transformation/factor", np.nan)
    is_mks = "MKS" in "".join(texts("y_values/quantity/info") or ["MKS"])
    if unit.lower().startswith("db"):
        unit = ""
    elif is_mks and np.isfinite(factor):
        values = values * factor + number("y_values/quantity/unit_transformation/offset", 0.0)
    elif unit:
        notes.warn(
            "unit-assumed",
            f'"{path}" does not say that it is stored in MKS, so its label "{unit}" was used.',
        )
    width = values.shape[1]
    listed = (texts(f"function_record/{field}") for field in ("name", "primary_channel/label"))
    names = next((names for names in listed if len(set(names)) == width), [""] * width)
    start, increment = number("x_values/start_value", 0.0), number("x_values/increment", 0.0)
    axis_unit = "".join(texts("x_values/quantity/label"))
    return Block(path, names, values, unit, start, increment, axis_unit)
