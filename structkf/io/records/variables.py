"""A record among named arrays, as MAT, HDF5 and NumPy files hold them."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.io.records import labels
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_size, row_ranges

_FEWEST_SAMPLES = 8
_NAMES = re.compile(r"(channel|chan|ch|column|col|signal|sensor)?(names|labels)|channels|columns")
_UNITS = re.compile(r"(channel|chan|ch)?units?")


@dataclass(frozen=True)
class Variable:
    """An array that is read by slicing ``data``. MATLAB stores its arrays ``reversed``."""

    data: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    reversed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as its author saw it, without axes of length 1."""
        return tuple(n for n in self.data.shape[:: -1 if self.reversed else 1] if n != 1)

    @property
    def is_series(self) -> bool:
        """Whether it is a real vector or matrix."""
        return self.data.dtype.kind in "fiub" and len(self.shape) in (1, 2) and min(self.shape) > 0

    def rows(self, rows: slice, axis: int) -> Array:
        """A range along one axis of ``shape``, as (samples, columns)."""
        long = [i for i, n in enumerate(self.data.shape) if n != 1]
        along = long[:: -1 if self.reversed else 1][axis]
        key = tuple(rows if i == along else slice(None) for i in range(len(self.data.shape)))
        values = np.moveaxis(np.asarray(self.data[key], dtype=np.float64), along, 0)
        return values.reshape(len(values), -1)


def table_of_variables(found: Mapping[str, Variable], options: ReadOptions, notes: Notes) -> Table:
    """Choose the arrays that form the record. Names are paths such as ``run/data``."""
    chosen = _chosen(found, options) if options.chosen else _guessed(found, options)
    notes.guesses["variable"] = chosen[0] if len(chosen) == 1 else list(chosen)
    first = found[chosen[0]]
    samples = _length(first, options)
    if options.time_column is not False:
        chosen = _time_beside(found, chosen, samples, options) + chosen
    context = _context(found, chosen[-1])
    axes, titles, units = [], [], []
    for path in chosen:
        shape = found[path].shape
        if samples not in shape:
            raise InputError(f'"{path}" is {_size(shape)}, but the others have {samples} samples.')
        axes.append(
            len(shape) - 1 if options.transpose and shape[-1] == samples else shape.index(samples)
        )
        width = math.prod(shape) // samples
        require_size(samples, width, in_memory=False)
        own = dict(found[path].attributes)
        beside = {} if _is_time(path) else context
        alone = sum(not _is_time(other) for other in chosen) == 1
        plain = (
            [_leaf(path)]
            if width == 1
            else [f"{_leaf(path)}_{i}" * (not alone) for i in range(width)]
        )
        titles += _texts(own, _NAMES, width) or (alone and _texts(beside, _NAMES, width)) or plain
        units += _texts(own, _UNITS, width, 1) or _texts(beside, _UNITS, width, 1) or [""] * width
        if axes[-1] and width > 1:
            notes.guesses["transpose"] = True

    def blocks() -> Iterator[Array]:
        for rows in row_ranges(samples, len(titles)):
            yield np.hstack([found[p].rows(rows, a) for p, a in zip(chosen, axes, strict=True)])

    scalars = {**context, **first.attributes}
    lines = [
        f"{key} = {value!r}" for key, v in scalars.items() if (value := _scalar(v)) is not None
    ]
    names, units = labels.names_and_units(titles, units, notes)
    return Table(blocks, names, units, labels.stated_rate(lines, notes))


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]


def _parent(path: str) -> str:
    return path.rpartition("/")[0]


def _is_within(path: str, group: str) -> bool:
    return not group or f"{path}/".startswith(f"{group}/")


def _is_time(path: str) -> bool:
    return labels.is_time_name(labels.split_label(_leaf(path))[0])


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape or (1,)))


def _listing(found: Mapping[str, Variable]) -> str:
    listed = [f'"{path}" ({_size(v.shape)})' for path, v in found.items() if not path.endswith("/")]
    return ", ".join(listed[:12]) + ", ..." * (len(listed) > 12) or "no arrays"


def _length(variable: Variable, options: ReadOptions) -> int:
    if options.transpose is None:
        return max(variable.shape)
    return variable.shape[-1 if options.transpose else 0]


def _path(name: str | int, found: Mapping[str, Variable]) -> str:
    """MATLAB users write ``run.data`` for ``run/data``."""
    path = str(name).strip("/")
    return path if any(_is_within(other, path) for other in found) else path.replace(".", "/")


def _chosen(found: Mapping[str, Variable], options: ReadOptions) -> list[str]:
    chosen = []
    for name in options.chosen:
        path = _path(f"{options.group}/{name}" if options.group else name, found)
        if path not in found:
            inner = {p: v for p, v in found.items() if _is_within(p, path)}
            if not inner:
                raise InputError(f'It has no variable "{name}". ' + suggest(path, found))
            chosen += _guessed(inner, options)
        elif found[path].is_series:
            chosen.append(path)
        else:
            raise InputError(f'"{name}" is no vector or matrix of real numbers.')
    return chosen


def _guessed(found: Mapping[str, Variable], options: ReadOptions) -> list[str]:
    """The arrays of one length in one group, where no other set could be meant."""
    group = _path(options.group or "", found)
    if not any(_is_within(path, group) for path in found) and group:
        raise InputError(f'It has no group "{group}". ' + suggest(group, set(map(_parent, found))))
    sets: dict[tuple[str, int], list[str]] = {}
    for path, variable in found.items():
        if _is_within(path, group) and variable.is_series and not _is_time(path):
            length = _length(variable, options)
            if length >= _FEWEST_SAMPLES and variable.shape != (length, length):
                sets.setdefault((_parent(path), length), []).append(path)
    if not sets:
        raise NotARecordError(
            f"It holds {_listing(found)}, but no real vector or oblong matrix of {_FEWEST_SAMPLES} "
            "samples or more. To read one all the same, name it as the variable."
        )
    longest = max(length for _, length in sets)
    rivals = [key for key in sets if key[1] > longest / 10]
    timed = [
        (parent, length)
        for parent, length in rivals
        if any(
            _parent(path) == parent and v.shape == (length,) and labels.mentions_time(_leaf(path))
            for path, v in found.items()
        )
    ]
    if len(timed or rivals) == 1:
        chosen = sets[(timed or rivals)[0]]
        if len(chosen) == 1 or timed or all(len(found[path].shape) == 1 for path in chosen):
            return chosen
    candidates = {path: found[path] for key in rivals for path in sets[key]}
    raise NotARecordError(
        f"It holds several arrays that could be the record: {_listing(candidates)}. Name the "
        "variable or the group."
    )


def _time_beside(
    found: Mapping[str, Variable], chosen: list[str], samples: int, options: ReadOptions
) -> list[str]:
    """The time vector in the arrays' own group, or in the nearest group above."""
    wanted = options.time_column
    beside = [
        path
        for path, variable in found.items()
        if variable.is_series
        and _is_within(chosen[0], _parent(path))
        and (wanted in (path, _leaf(path)) if isinstance(wanted, str) else _is_time(path))
    ]
    fitting = [path for path in beside if found[path].shape == (samples,)]
    if not fitting or set(fitting) & set(chosen):
        return []
    return [max(fitting, key=lambda path: (path.count("/"), _leaf(path) != "T"))]


def _context(found: Mapping[str, Variable], path: str) -> dict[str, Any]:
    """The small values and attributes in the groups around ``path``; the nearest prevail."""
    context: dict[str, Any] = {}
    for other in sorted(found, key=lambda other: other.count("/")):
        if _is_within(path, _parent(other)):
            variable = found[other]
            if other.endswith("/"):
                context.update(variable.attributes)
            elif math.prod(variable.shape) <= (1 if variable.data.dtype.kind in "fiuc" else 10_000):
                context[_leaf(other)] = variable.data[()]
    return context


def _scalar(value: Any) -> float | None:
    array = np.asarray(value)
    return float(str(array.ravel()[0])) if array.size == 1 and array.dtype.kind in "fiu" else None


def _texts(values: Mapping[str, Any], key: re.Pattern[str], *counts: int) -> list[str]:
    """The first list of texts under such a key that has one of these lengths, as ``counts[0]``."""
    for name, value in values.items():
        if key.fullmatch(labels.letters(name)):
            items = np.ravel(value).tolist()
            if len(items) in counts and all(isinstance(item, str | bytes) for item in items):
                texts = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
                return [text.strip() for text in texts] * (counts[0] // len(texts))
    return []
