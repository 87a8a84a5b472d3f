"""Named arrays, and which of them form the record. Names are paths such as ``run/data``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.errors import InputError, suggest
from structkf.io.records import labels
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes

_FEWEST_SAMPLES = 8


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
        if self.attributes.keys() & {"scale_factor", "add_offset"}:
            # Integers packed by the convention of netCDF.
            values = values * self.attributes.get("scale_factor", 1)
            values += self.attributes.get("add_offset", 0)
        return values.reshape(len(values), -1)

    def rate(self, notes: Notes, context: Mapping[str, Any] | None = None) -> float | None:
        """The sample rate in its own attributes, or else among the values around it."""
        for values in (self.attributes, context or {}):
            arrays = {key: np.ravel(value) for key, value in values.items()}
            lines = [f"{k} = {a[0]!s}" for k, a in arrays.items() if a.size == 1]
            if rate := labels.stated_rate(lines, notes):
                return rate
        return None


def leaf_of(path: str) -> str:
    """The last part of a path."""
    return path.rpartition("/")[2]


def parent_of(path: str) -> str:
    """The group that holds a path, which is "" at the top."""
    return path.rpartition("/")[0]


def is_within(path: str, group: str) -> bool:
    """Whether a path is this group or lies in it."""
    return not group or f"{path}/".startswith(f"{group}/")


def is_time(path: str) -> bool:
    """Whether the name can only mean time."""
    return labels.is_time_name(labels.split_label(leaf_of(path))[0])


def size_text(shape: tuple[int, ...]) -> str:
    """A shape as messages write it."""
    return "no plain array" if 0 in shape else " x ".join(map(str, shape or (1,)))


def _listing(found: Mapping[str, Variable]) -> str:
    listed = [
        f'"{path}" ({size_text(v.shape)})' for path, v in found.items() if not path.endswith("/")
    ]
    return ", ".join(listed[:12]) + ", ..." * (len(listed) > 12) or "no arrays"


def length_of(variable: Variable, options: ReadOptions) -> int:
    """The number of samples, which lie along the longer axis unless told otherwise."""
    if options.transpose is None:
        return max(variable.shape)
    return variable.shape[-1 if options.transpose else 0]


def _path(name: str | int, found: Mapping[str, Variable]) -> str:
    """MATLAB users write ``run.data`` for ``run/data``."""
    path = str(name).strip("/")
    return path if any(is_within(other, path) for other in found) else path.replace(".", "/")


def choose(found: Mapping[str, Variable], options: ReadOptions) -> list[str]:
    """The paths of the arrays that were asked for, or else of those that form the record."""
    return _chosen(found, options) if options.chosen else _guessed(found, options)


def _chosen(found: Mapping[str, Variable], options: ReadOptions) -> list[str]:
    chosen = []
    for name in options.chosen:
        path = _path(f"{options.group}/{name}" if options.group else name, found)
        if path not in found:
            inner = {p: v for p, v in found.items() if is_within(p, path)}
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
    if not any(is_within(path, group) for path in found) and group:
        raise InputError(
            f'It has no group "{group}". ' + suggest(group, set(map(parent_of, found)))
        )
    sets: dict[tuple[str, int], list[str]] = {}
    for path, variable in found.items():
        if is_within(path, group) and variable.is_series and not is_time(path):
            length = length_of(variable, options)
            if length >= _FEWEST_SAMPLES and variable.shape != (length, length):
                sets.setdefault((parent_of(path), length), []).append(path)
    if not sets:
        raise NotARecordError(
            f"It holds {_listing(found)}, but no real vector or oblong matrix of {_FEWEST_SAMPLES} "
            "samples or more. Name the variable to read a smaller one. MATLAB tables and other "
            "objects must be saved as arrays."
        )
    series = sorted((path for paths in sets.values() for path in paths), key=list(found).index)
    if len(set(map(parent_of, series))) == 1 and all(found[p].rate(Notes()) for p in series):
        return series
    longest = max(length for _, length in sets)
    rivals = [key for key in sets if key[1] > longest / 10]
    timed = [
        (parent, length)
        for parent, length in rivals
        if any(
            parent_of(path) == parent
            and v.shape == (length,)
            and labels.mentions_time(leaf_of(path))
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


def time_beside(
    found: Mapping[str, Variable],
    chosen: list[str],
    samples: int,
    options: ReadOptions,
    notes: Notes,
) -> list[str]:
    """The time vector in the arrays' own group, or in the nearest group above."""
    wanted = options.time_column
    beside = [
        path
        for path, variable in found.items()
        if variable.is_series
        and is_within(chosen[0], parent_of(path))
        and (wanted in (path, leaf_of(path)) if isinstance(wanted, str) else is_time(path))
    ]
    fitting = [path for path in beside if found[path].shape == (samples,)]
    for path in beside[: not fitting]:
        size = size_text(found[path].shape)
        notes.warn(
            "time-column-guessed",
            f'"{path}" has {size} values for {samples} samples, and was not used as time.',
        )
    if not fitting or set(fitting) & set(chosen):
        return []
    return [max(fitting, key=lambda path: (path.count("/"), leaf_of(path) != "T"))]
