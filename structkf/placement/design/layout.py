"""A chosen layout of sensors."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from structkf._json import plain
from structkf._values import Array, IndexArray
from structkf.channels import AS_BUILT, Load, Sensor
from structkf.modal.model import ModalModel
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.node_sample import length_unit
from structkf.placement.wording import distance, percent, tabulated

_KEYS = (
    "name",
    "quantity",
    "at",
    "direction",
    "noise",
    "channel",
    "unit",
    "sensitivity",
    *AS_BUILT,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The ``fixed_count`` sensors that were given, then the new ones from most to least useful.

    Attributes:
        sensors: The layout.
        model: The model that it was chosen on.
        loads: The loads that it was chosen for.
        virtual: The virtual sensors that it was chosen for.
        check: Its feasibility.
        objective: What was minimised.
        fixed_count: How many sensors were given.
        robust: Whether the errors are those after the worst loss of one sensor.
        counts: Numbers of sensors. A triaxial one counts once, and is three of ``sensors``.
        errors: ``errors[k]`` is the error with the first ``counts[k]`` sensors: for hits a median.
        error_label: The objective in words.
        candidates: The points that were allowed, in m.
        excluded: The points that were kept out or take no sensor, in m.
        margins: What 19 of 20 hits stay within, for each count. None if hits were not judged.
        accuracy: What the last of the margins was required to meet, if anything.
        size: A new sensor's diameter, in m.
        margin: Its distance from edges, holes, supports and other sensors, in m.
    """

    sensors: Sequence[Sensor]
    model: ModalModel
    loads: Sequence[Load]
    virtual: Sequence[Sensor]
    check: Feasibility
    objective: str
    fixed_count: int
    robust: bool
    counts: IndexArray
    errors: Array
    error_label: str
    candidates: Array
    excluded: Array
    margins: Array | None = None
    accuracy: float | None = None
    size: float = 0.0
    margin: float = 0.0

    @property
    def error(self) -> float:
        """The objective for the whole layout."""
        return float(self.errors[-1])

    def to_toml(self) -> str:
        """The ``[[sensors]]`` entries of a case file."""
        entries = (
            "".join(f"{key} = {_toml(value)}\n" for key, value in _entry(sensor).items())
            for sensor in self.sensors
        )
        return "\n".join(f"[[sensors]]\n{entry}" for entry in entries)

    def as_dict(self) -> dict[str, Any]:
        """The sensors, the errors and the check as JSON values."""
        names = ["objective", "robust", "fixed_count", "error", "error_label", "counts", "errors"]
        names += ("margins", "accuracy", "size", "margin")
        return {
            "sensors": [_entry(sensor) for sensor in self.sensors],
            **{name: plain(getattr(self, name)) for name in names},
            "check": self.check.as_dict(),
        }

    @property
    def headline(self) -> str:
        """How many sensors, and what they achieve."""
        count = f"{self.counts[-1]} sensor{'s' * int(self.counts[-1] != 1)}"
        if self.accuracy is None or self.margins is None:
            return f"{count}. {self.check.headline}"
        lost = ", even with one lost" * self.robust
        return (
            f"{count} for {self.in_words(self.accuracy)}: 19 of 20 hits are expected within "
            f"{self.in_words(self.margins[-1])}{lost}."
        )

    def in_words(self, error: float) -> str:
        """One of ``errors`` or ``margins``, in mm or per cent."""
        if self.objective == "location":
            return distance(error, length_unit(self.model.body))
        return f"{error:.3g}" if self.objective == "independence" else percent(error)

    def table(self) -> list[tuple[str, ...]]:
        """The error against the number of sensors in words, under a row of headings."""
        columns = {self.error_label.removesuffix(", m"): self.errors, "19 of 20": self.margins}
        given = {name: values for name, values in columns.items() if values is not None}
        rows = zip(self.counts, *given.values(), strict=True)
        return [("sensors", *given), *((str(n), *map(self.in_words, rest)) for n, *rest in rows)]

    def __str__(self) -> str:
        said = self.check.headline * (self.accuracy is None)
        parts = [self.to_toml().rstrip(), f"{self.headline}\n{tabulated(self.table())}"]
        if self.size or self.margin:
            parts[1] += (
                f"\nEach new sensor is {distance(self.size)} across, and {distance(self.margin)} "
                "clear of edges, holes, supports and the others."
            )
        return "\n\n".join([*parts[::-1], str(self.check).removeprefix(f"{said}\n")])


def _entry(sensor: Sensor) -> dict[str, Any]:
    return {key: plain(value) for key in _KEYS if (value := getattr(sensor, key)) is not None}


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's, but for characters that do not print."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
