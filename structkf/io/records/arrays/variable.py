"""One named array of a file, read a slice at a time. Names are paths such as ``run/data``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structkf._values import Array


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

    @property
    def is_complex(self) -> bool:
        """Whether it is a complex vector or matrix, in NumPy's way or in that of MATLAB 7.3."""
        has_parts = self.data.dtype.kind == "c" or self.data.dtype.names == ("real", "imag")
        return has_parts and len(self.shape) in (1, 2) and min(self.shape) > 0

    def values(self) -> Any:
        """All of it, as its author saw it."""
        values = np.asarray(self.data[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.T if self.reversed else values

    def rows(self, rows: slice, axis: int) -> Array:
        """A range along one axis of ``shape``, as (samples, columns)."""
        long = [i for i, n in enumerate(self.data.shape) if n != 1]
        along = long[:: -1 if self.reversed else 1][axis]
        key = tuple(rows if i == along else slice(None) for i in range(len(self.data.shape)))
        values = np.moveaxis(np.asarray(self.data[key]), along, 0)
        return _unpacked(values.reshape(len(values), -1), self.attributes)


def _unpacked(stored: Any, attributes: Mapping[str, Any]) -> Array:
    """By the conventions of netCDF, in which fill values and limits are given as stored."""

    def listed(*keys: str) -> list[Any]:
        found = (np.ravel(attributes[key]) for key in keys if key in attributes)
        return [value for values in found if values.dtype.kind in "fiu" for value in values]

    def as_stored(value: Any) -> Any:
        return stored.dtype.type(value) if stored.dtype.kind == "f" else value

    values = np.asarray(stored, dtype=np.float64)
    lost = [stored == as_stored(value) for value in listed("_FillValue", "missing_value")]
    if texts_in(attributes.get("_Unsigned")) == ["true"] and stored.dtype.kind == "i":
        values = values % 2.0 ** (8 * stored.dtype.itemsize)
    else:
        lost += [stored < as_stored(low) for low in listed("valid_range", "valid_min")[:1]]
        lost += [stored > as_stored(high) for high in listed("valid_max", "valid_range")[-1:]]
    if lost:
        values = np.where(np.any(lost, axis=0), np.nan, values)
    if attributes.keys() & {"scale_factor", "add_offset"}:
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values


def texts_in(value: Any) -> list[str]:
    """The stripped texts of a value that holds only texts, and else none."""
    items = np.ravel(value).tolist()
    if not all(isinstance(item, str | bytes) for item in items):
        return []
    return [(i.decode(errors="replace") if isinstance(i, bytes) else i).strip() for i in items]


def leaf_of(path: str) -> str:
    """The last part of a path."""
    return path.rpartition("/")[2]


def parent_of(path: str) -> str:
    """The group that holds a path, which is "" at the top."""
    return path.rpartition("/")[0]


def is_within(path: str, group: str) -> bool:
    """Whether a path is this group or lies in it."""
    return not group or f"{path}/".startswith(f"{group}/")
