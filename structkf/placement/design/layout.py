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
        counts: Numbers of sensors.
        errors: ``errors[k]`` is the objective for the first ``counts[k]`` sensors.
        error_label: The objective in words.
        candidates: The points that were allowed, in m.
        excluded: The points that were kept out, in m.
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
        names = ("objective", "robust", "fixed_count", "error", "error_label", "counts", "errors")
        return {
            "sensors": [_entry(sensor) for sensor in self.sensors],
            **{name: plain(getattr(self, name)) for name in names},
            "check": self.check.as_dict(),
        }

    def __str__(self) -> str:
        rows = zip(self.counts, self.errors, strict=True)
        table = [f"sensors  {self.error_label}", *(f"{n:>7}  {error:.3g}" for n, error in rows)]
        return "\n".join([self.to_toml(), *table, "", str(self.check)])


def _entry(sensor: Sensor) -> dict[str, Any]:
    return {key: plain(value) for key in _KEYS if (value := getattr(sensor, key)) is not None}


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's, but for characters that do not print."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
