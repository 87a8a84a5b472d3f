"""The small values around an array, which give its names, units and time base."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from structkf.io.records.arrays.variable import Variable, is_within, leaf_of, parent_of, texts_in
from structkf.io.records.labels import letters, unit_word_in
from structkf.io.records.statements import note_unused_rate, stated_timing
from structkf.io.records.table import Notes, Timing
from structkf.units import is_blank, parse_unit

_NAMES = re.compile(r"(channel|chan|ch|column|col|signal|sensor)?(names|labels)|channels|columns")
_UNITS = re.compile(r"(channel|chan|ch|y|data|signal|eng(ineering)?)?units?(string|label)?|einheit")
_HEADER = r"(?i:(file_?)?(header|head|hdr|meta(data)?|info|setup|config|param(eter)?s?|settings))"
_SCALES = re.compile(r"scale|scaling|gain|slope|sensitivity|cal(ibration)?(factor)?|lsb")
_MOST_TEXTS = 10_000


class Entry(NamedTuple):
    """A scalar, a list of texts or an attribute, under its ``key``, and its place in the file."""

    key: str
    place: str
    value: Any


class Metadata:
    """All entries among a file's variables."""

    def __init__(self, found: Mapping[str, Variable]) -> None:
        self._found = found
        self._around: dict[str, list[Entry]] = {}

    @cached_property
    def _entries(self) -> list[Entry]:
        entries = []
        for path, variable in self._found.items():
            most = 1 if variable.data.dtype.kind in "fiucb" else _MOST_TEXTS
            if path.endswith("/"):
                attributes = variable.attributes.items()
                entries += [Entry(key, (path + key).lstrip("/"), v) for key, v in attributes]
            elif 0 < math.prod(variable.shape) <= most:
                entries.append(Entry(leaf_of(path), path, variable.data[()]))
        return entries

    def own(self, path: str) -> list[Entry]:
        """An array's attributes, and its companions such as ``acc_unit`` and ``acc_header.fs``."""
        own = [Entry(key, f"{path}/{key}", v) for key, v in self._found[path].attributes.items()]
        stem = re.sub(r"(?i)(?<=.)_(data|values)$", "", leaf_of(path))
        group, name = re.escape(f"{parent_of(path)}/".lstrip("/")), re.escape(stem)
        companion = (
            rf"{group}(?:{name}(?:_?{_HEADER}/|_|(?=Unit))(?P<key>[^/]+)"
            rf"|(?P<unit>units?)[_/]{name})"
        )
        for entry in self._entries:
            if stem in entry.place and (found := re.fullmatch(companion, entry.place)):
                own.append(entry._replace(key=found["key"] or found["unit"]))
        return own

    def around(self, path: str) -> list[Entry]:
        """What stands in its group, in those above, or in their headers. The nearest prevails."""
        group = parent_of(path)

        def nearness(entry: Entry) -> float:
            holder = parent_of(entry.place)
            if is_within(group, holder):
                return len(holder) + 0.5
            is_header = re.fullmatch(_HEADER, leaf_of(holder))
            return (
                len(parent_of(holder)) if is_header and is_within(group, parent_of(holder)) else -1
            )

        if group not in self._around:
            near = sorted((e for e in self._entries if nearness(e) >= 0), key=nearness)
            self._around[group] = list({entry.key: entry for entry in near}.values())[::-1]
        return self._around[group]

    def timing(self, path: str, notes: Notes) -> Timing:
        """The time base that is stated for an array, or else around it."""
        own = timing_of(self.own(path), notes)
        return own if own.rate else timing_of(self.around(path), notes)

    def note_unused_rate(self, notes: Notes) -> None:
        """Look through the whole file for what may be a rate, such as ``run.acc_fs``."""
        tails = [e._replace(key=e.key.rpartition("_")[2]) for e in self._entries]
        note_unused_rate(_lines(self._entries), notes)
        if not notes.if_no_rate:
            note_unused_rate(_lines(tails), notes)

    def doubt_si(self, widths: Mapping[str, int], used: set[str], notes: Notes) -> None:
        """These arrays have no unit and pass as SI, so what looks like one must not go unsaid."""
        own = []
        for path, width in widths.items():
            own += (attributes := self.own(path))
            for key, _, value in attributes + self.around(path):
                if _UNITS.fullmatch(letters(key)) and any(texts := texts_in(value)):
                    return notes.warn(
                        "unit-assumed",
                        f'"{key}" lists {len(texts)} units, but "{path}" has {width} column(s), '
                        "so they were not used. Give the units.",
                    )
        for entry in own + self._entries if widths else ():
            if entry.place not in used and (word := _unit_in(entry)):
                return notes.warn(
                    "unit-assumed",
                    f'"{entry.place}" speaks of "{word}", but channels with no unit are taken as '
                    "SI. If not, give the units.",
                )
        return None

    def doubt_scale(self, path: str, notes: Notes) -> None:
        """Integers beside a factor under another name than netCDF's may be a converter's counts."""
        variable = self._found[path]
        if variable.data.dtype.kind in "iu" and "scale_factor" not in variable.attributes:
            for key, place, _ in self.own(path):
                if _SCALES.fullmatch(letters(key)):
                    notes.warn(
                        "unit-assumed",
                        f'"{path}" holds whole numbers, and "{place}" was not applied to them.',
                    )


def timing_of(entries: Iterable[Entry], notes: Notes) -> Timing:
    """The time base that these entries state by their keys."""
    return stated_timing(_lines(entries), notes)


def names_in(entries: Iterable[Entry], width: int) -> list[str]:
    """The first list of so many names, if there is one."""
    listed = (texts_in(entry.value) for entry in entries if _NAMES.fullmatch(letters(entry.key)))
    return next((names for names in listed if len(names) == width), [])


def units_in(entries: Iterable[Entry], width: int) -> tuple[list[str], str]:
    """The first list of so many units, or one for all, and its place."""
    for key, place, value in entries:
        if _UNITS.fullmatch(letters(key)) and len(texts := texts_in(value)) in (1, width):
            # netCDF counts time from a date, as in "seconds since 2024-01-02".
            return [text.partition(" since ")[0] for text in texts] * (width // len(texts)), place
    return [], ""


def _lines(entries: Iterable[Entry]) -> dict[str, str]:
    return {
        place: f"{key} = {(texts_in(value) or list(np.ravel(value)))[0]!s}"
        for key, place, value in entries
        if np.size(value) == 1
    }


def _unit_in(entry: Entry) -> str:
    for text in texts_in(entry.value)[:100]:
        if "unit" in entry.place.lower() and not is_blank(text):
            unit = parse_unit(text)
            if unit is None or (unit.factor != 1 and not unit.measures("time")):
                return text[:40]
        if word := unit_word_in(text[:500]):
            return word
    return ""
