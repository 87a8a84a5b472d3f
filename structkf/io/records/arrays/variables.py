"""A record from named arrays, as MAT, HDF5 and NumPy files hold them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records import labels
from structkf.io.records.arrays.selection import (
    Variable,
    choose,
    is_time,
    is_within,
    leaf_of,
    length_of,
    parent_of,
    size_text,
    time_beside,
)
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_size, row_ranges
from structkf.io.records.timebase.alignment import Signal, align

_NAMES = re.compile(r"(channel|chan|ch|column|col|signal|sensor)?(names|labels)|channels|columns")
_UNITS = re.compile(r"(channel|chan|ch)?units?")


def table_of_variables(found: Mapping[str, Variable], options: ReadOptions, notes: Notes) -> Table:
    """The record's arrays side by side, with the names, units and rate that stand near them."""
    chosen = choose(found, options)
    notes.guesses["variable"] = chosen[0] if len(chosen) == 1 else list(chosen)
    require_size(0, len(chosen))
    contexts = {group: _context(found, group) for group in set(map(parent_of, chosen))}
    rates = {path: found[path].rate(notes, contexts[parent_of(path)]) for path in chosen}
    lengths = {path: length_of(found[path], options) for path in chosen}
    is_mixed = all(rates.values()) and len({(rates[p], lengths[p]) for p in chosen}) > 1
    samples, rate = lengths[chosen[0]], rates[chosen[0]]
    if options.time_column is not False and not is_mixed:
        chosen = time_beside(found, chosen, samples, options, notes) + chosen
    axes, titles, units = {}, [], []
    for path in chosen:
        shape, length = found[path].shape, lengths[path] if is_mixed else samples
        if length not in shape:
            raise InputError(f'"{path}" is {size_text(shape)}, but others have {length} samples.')
        axes[path] = (
            len(shape) - 1 if options.transpose and shape[-1] == length else shape.index(length)
        )
        if axes[path]:
            notes.guesses["transpose"] = True
        width = math.prod(shape) // length
        require_size(length, width, in_memory=False)
        context = {} if is_time(path) else contexts.get(parent_of(path), {})
        titles += _titles(path, chosen, width, found[path].attributes, context)
        own = found[path].attributes
        stated = _texts(own, _UNITS, width, 1) or _texts(context, _UNITS, width, 1)
        if not stated and options.units is None:
            _doubt_unused_units(path, width, {**context, **own}, notes)
        units += stated or [""] * width
    names, units = labels.names_and_units(titles, units, notes)
    if is_mixed:
        require_size(max(lengths.values()), len(names))
        columns = [(c, rates[p]) for p in chosen for c in found[p].rows(slice(None), axes[p]).T]
        return align(
            [Signal(n, u, *c) for n, u, c in zip(names, units, columns, strict=True)], notes
        )

    def blocks() -> Iterator[Array]:
        for rows in row_ranges(samples, len(names)):
            yield np.hstack([found[path].rows(rows, axes[path]) for path in chosen])

    return Table(blocks, names, units, rate)


def _titles(
    path: str, chosen: list[str], width: int, own: Mapping[str, Any], context: Mapping[str, Any]
) -> list[str]:
    """Stated names if there are any. Otherwise the columns of a lone matrix go by their numbers."""
    is_alone = sum(not is_time(other) for other in chosen) == 1
    if stated := _texts(own, _NAMES, width) or _texts(context if is_alone else {}, _NAMES, width):
        return stated
    name = leaf_of(path) if sum(leaf_of(p) == leaf_of(path) for p in chosen) == 1 else path
    return [name] if width == 1 else ["" if is_alone else f"{name}_{i}" for i in range(width)]


def _doubt_unused_units(path: str, width: int, values: Mapping[str, Any], notes: Notes) -> None:
    """Readings without a unit pass as SI, so units that do not fit must not go unsaid."""
    for name, value in values.items():
        if (count := np.size(value)) and any(_texts({name: value}, _UNITS, count)):
            notes.warn(
                "unit-assumed",
                f'"{name}" lists {count} units, but "{path}" has {width} column(s), so they were '
                "not used. Give the units.",
            )


def _context(found: Mapping[str, Variable], group: str) -> dict[str, Any]:
    """The small values and attributes in a group and those above it; the nearest prevail."""
    context: dict[str, Any] = {}
    for other in sorted(found, key=lambda other: other.count("/")):
        if is_within(group, parent_of(other)):
            variable = found[other]
            if other.endswith("/"):
                context.update(variable.attributes)
            elif math.prod(variable.shape) <= (1 if variable.data.dtype.kind in "fiuc" else 10_000):
                context[leaf_of(other)] = variable.data[()]
    return context


def _texts(values: Mapping[str, Any], key: re.Pattern[str], *counts: int) -> list[str]:
    """The first list of texts under such a key that has one of these lengths, as ``counts[0]``."""
    for name, value in values.items():
        if key.fullmatch(labels.letters(name)):
            items = np.ravel(value).tolist()
            if len(items) in counts and all(isinstance(item, str | bytes) for item in items):
                texts = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
                return [text.strip() for text in texts] * (counts[0] // len(texts))
    return []
