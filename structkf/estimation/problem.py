"""What an estimator is given, after the record has been looked over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import IndexArray
from structkf.channels import Channel, Load, Sensor, require_distinct_names
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.screening.faults import screen
from structkf.estimation.screening.plausibility import (
    motionless,
    require_movable,
    require_time_scale,
)
from structkf.estimation.screening.preprocessing import band_limit
from structkf.fem.structure import Structure
from structkf.filters.noise import noise_variance
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record, column_of
from structkf.statespace.build import Model

_LEAST_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Problem:
    """``record`` holds the sensors' readings and the known loads', in SI and in that order."""

    model: Model
    sensors: tuple[Sensor, ...]
    loads: tuple[Load, ...]
    record: Record
    diagnostics: tuple[Diagnostic, ...] = ()
    choices: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, model: Model, sensors: Sequence[Sensor], record: Record, loads: Sequence[Load]
    ) -> "Problem":
        """Take from ``record`` what an estimator may see, which is never an unknown force."""
        channels = [*sensors, *(load for load in loads if load.known)]
        readings = record.readings(channels)
        _require_own_columns(record, channels)
        own = Record(readings, 1 / record.step, start=record.start)
        own = replace(own, sample_rate=record.sample_rate)
        column = {channel.title: i for i, channel in enumerate(channels)}

        def wired(channel: Sensor | Load) -> Sensor | Load:
            if channel.title not in column:
                return channel
            return replace(channel, channel=column[channel.title], unit=None, sensitivity=None)

        return cls(model, tuple(map(wired, sensors)), tuple(map(wired, loads)), own)  # type: ignore[arg-type]

    def screened(self, samples: IndexArray | None = None, length: int = 0) -> "Problem":
        """Without sensors that are dead or on a support, and with clipped readings missing.

        If the record stands for a longer one, ``length`` is that one's number of samples, and
        ``samples`` gives each reading's place in it.
        """
        model, values = self.model, self.record.values.copy()
        body = model.body if isinstance(model, ModalModel) else model
        if isinstance(model, ModalModel):
            require_time_scale(model, (length or self.record.samples) * self.record.step)
            require_movable(model, self.loads)
        to_scale = not isinstance(body, MeasuredModel) and body.continuous
        readings = values[:, : len(self.sensors)]
        extent = body.mesh.extent if to_scale else None  # type: ignore[union-attr]
        found = screen(readings, self.sensors, extent, samples)
        if found.dead.all():
            raise InputError(
                "Every sensor is dead: its readings are missing or never change. Check that the "
                "sensors name the right channels."
            )
        readings[found.clipped] = np.nan
        choices = ["Clipped readings were treated as missing."] * bool(found.clipped.any())
        problem = replace(
            self,
            record=replace(self.record, values=values),
            diagnostics=(*self.diagnostics, *found.diagnostics),
            choices=(*self.choices, *choices),
        )
        for i in np.flatnonzero(found.dead)[::-1]:
            problem = problem.without(int(i))
        return problem._off_the_supports()

    def _off_the_supports(self) -> "Problem":
        problem, model = self, self.model
        held = motionless(model, self.sensors, self.loads) if isinstance(model, ModalModel) else []
        for i in held[::-1]:
            fault = Diagnostic.of(
                "sensor-on-support",
                f"{self.sensors[i].title} sits on a support, or points along an axis that the "
                "model lacks, so it has no motion to read. Check its place and direction.",
            )
            if len(problem.sensors) == 1:
                raise InputError(fault.message)
            problem = problem.without(i, fault)
        return problem

    def with_diagnostics(self, *found: Diagnostic) -> "Problem":
        """With more diagnostics."""
        return replace(self, diagnostics=(*self.diagnostics, *found))

    def without(self, index: int, *reasons: Diagnostic) -> "Problem":
        """With one sensor left out."""
        return replace(
            self,
            sensors=self.sensors[:index] + self.sensors[index + 1 :],
            diagnostics=(*self.diagnostics, *reasons),
            choices=(*self.choices, f"{self.sensors[index].title} was left out."),
        )

    def band_limited(self, bandwidth: float) -> "Problem":
        """Low-passed. The noise is read off beforehand, while its floor can still be seen."""
        noise = np.sqrt(noise_variance(self.record.readings(self.sensors), self.sensors))
        lowest = self.model.frequencies.min() if isinstance(self.model, ModalModel) else 0.0
        too_low = Diagnostic.of(
            "bandwidth-too-low",
            f"The bandwidth of {bandwidth:g} Hz lies below the first mode, at {lowest:.4g} Hz, so "
            "little of the vibration is left. Is it in Hz?",
        )
        return replace(
            self.with_diagnostics(too_low) if bandwidth < lowest / 2 else self,
            sensors=tuple(replace(s, noise=n) for s, n in zip(self.sensors, noise, strict=True)),
            record=band_limit(self.record, bandwidth),
            choices=(*self.choices, f"The force was cut at {bandwidth:g} Hz."),
        )


def _require_own_columns(record: Record, channels: Sequence[Channel]) -> None:
    readers: dict[int, Channel] = {}
    for channel in channels:
        first = readers.setdefault(column := column_of(record, channel), channel)
        # A sensor on the ground may measure the known base acceleration too.
        if first is not channel and isinstance(channel, Sensor):
            raise InputError(
                f'{first.title} and "{channel.name}" both read the channel '
                f'"{record.names[column]}". Give each its own.'
            )


def check_arguments(
    model: Model,
    sensors: Sequence[Sensor],
    record: Record,
    loads: Sequence[Load],
    virtual: Sequence[Sensor],
) -> None:
    """Refuse arguments of the wrong kind, before any long work."""
    if not isinstance(model, ModalModel | MeasuredModel | Structure):
        raise InputError(
            f"The model must be a structure or its modes, not a {type(model).__name__}."
        )
    if not isinstance(record, Record):
        raise InputError(
            f"The record must be a Record, not a {type(record).__name__}. Pass it to read_record."
        )
    for name, group, kind in [
        ("sensors", sensors, Sensor),
        ("loads", loads, Load),
        ("virtual", virtual, Sensor),
    ]:
        if not isinstance(group, Sequence) or not all(isinstance(item, kind) for item in group):
            example = "Force" if kind is Load else "Accelerometer"
            raise InputError(f"{name} must be a list of values such as {example}(...).")
        require_distinct_names(group)
    if not sensors:
        raise InputError("An estimate needs at least one sensor.")
    if record.samples < _LEAST_SAMPLES:
        raise InputError(
            f"An estimate needs {_LEAST_SAMPLES} samples or more, not {record.samples}."
        )
