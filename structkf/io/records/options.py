"""The overrides for everything that a reader would otherwise guess."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from structkf._values import positive, settle
from structkf.errors import InputError, suggest
from structkf.units import factor_for

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a record. Whatever is None is worked out from the file.

    ``start`` is the time of the first sample in seconds.
    ``header_row`` and ``unit_row`` are line numbers from 1, or False where there is no such row.
    ``time_column`` is a name, a column of the file from 0, or False. ``names`` and ``units``
    have one entry a channel, and time is no channel. ``variable``, ``dataset``, ``group`` and
    ``sheet`` choose a part of a file that holds several. ``transpose`` says whether each row of
    an array is a channel.
    """

    sample_rate: float | None = None
    start: float | None = None
    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    header_row: int | bool | None = None
    unit_row: int | bool | None = None
    time_column: str | int | bool | None = None
    time_unit: str | None = None
    names: Sequence[str] | None = None
    units: str | Sequence[str] | None = None
    variable: str | Sequence[str] | None = None
    dataset: str | int | Sequence[str | int] | None = None
    group: str | None = None
    sheet: str | int | None = None
    transpose: bool | None = None

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            settle(self, sample_rate=positive(self.sample_rate, "The sample rate"))
        if isinstance(self.separator, str):
            settle(self, separator=_SEPARATOR_NAMES.get(self.separator, self.separator))
        for name, value in self.given.items():
            is_valid, wanted = _RULES[name]
            if not is_valid(value):
                raise InputError(f"The option {name} must be {wanted}, not {value!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """The options for these keywords. An unknown one is refused with a suggestion."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise InputError(f'A record has no option "{name}". ' + suggest(name, known))
        return cls(**options)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def chosen(self) -> list[str | int]:
        """The variables or datasets that were asked for."""
        return [*_listed(self.variable), *_listed(self.dataset)]


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 10**9


def _is_key(value: Any) -> bool:
    return _is_text(value) or _is_count(value)


def _is_encoding(value: Any) -> bool:
    try:
        return isinstance(codecs.encode("a", value), bytes)
    except (LookupError, TypeError, ValueError):
        return False


_ROW = (lambda v: v is False or (_is_count(v) and v > 0), "a line number from 1, or false")
_TEXTS = (lambda v: all(map(_is_text, _listed(v))), "text or a list of texts")
_RULES: dict[str, tuple[Any, str]] = {
    "sample_rate": (lambda v: v > 0, "positive"),
    "start": (lambda v: isinstance(v, int | float) and abs(v) < 1e100, "a time in seconds"),
    "format": (_is_text, "the name of a format"),
    "encoding": (_is_encoding, 'an encoding such as "utf-8" or "cp1252"'),
    "separator": (
        lambda v: _is_text(v) and len(v) == 1 and v.isascii() and v not in '"\r\n\0',
        'one character, "tab" or "space"',
    ),
    "decimal": (lambda v: v in (".", ","), '"." or ","'),
    "skip_rows": (_is_count, "a number of lines"),
    "header_row": _ROW,
    "unit_row": _ROW,
    "time_column": (lambda v: v is False or _is_key(v), "a name, a column from 0, or false"),
    "time_unit": (lambda v: _is_text(v) and factor_for(v, "time"), 'a unit such as "s" or "ms"'),
    "names": (lambda v: isinstance(v, list | tuple) and all(map(_is_text, v)), "a list of texts"),
    "units": _TEXTS,
    "variable": _TEXTS,
    "dataset": (lambda v: all(map(_is_key, _listed(v))), "a name, a number or a list of them"),
    "group": (_is_text, "a name"),
    "sheet": (_is_key, "a name, or a number from 0"),
    "transpose": (lambda v: isinstance(v, bool), "true or false"),
}
