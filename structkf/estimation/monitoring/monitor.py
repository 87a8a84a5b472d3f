"""The monitor: chunks in, hits out, and all that it must remember to go on after a restart."""

import hashlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Direction, Load, Sensor
from structkf.diagnostics import Diagnostic, collected_warnings
from structkf.errors import EstimationError, InputError, StructkfError
from structkf.estimation.calibration.run import with_band
from structkf.estimation.inference.posterior import LEAST_SAMPLES
from structkf.estimation.monitoring.cuts import BRIEF, Cut, Cutter
from structkf.estimation.monitoring.following import Follower
from structkf.estimation.monitoring.hits import Hit
from structkf.estimation.monitoring.sensors import SensorHealth
from structkf.estimation.priors.tolerances import Tolerances, in_force
from structkf.estimation.problem import Problem, check_arguments
from structkf.estimation.screening.plausibility import require_movable
from structkf.fem.structure import Structure
from structkf.modal.defaults import reduced_for
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Model, is_nonlinear

_OVERSAMPLING = 3.0  # rows of the detector in a period of the highest mode
_BRIDGED = BRIEF // 4  # rows of a gap that the estimator takes as missing readings
_SAME_RATE = 1e-3  # the share by which two statements of one clock's rate may differ
_SAME_TIME = 1e-3  # s within which a notice is not repeated
_OPENING = 64  # samples by which a stream is known when it is read again
_MARKS, _NOTICES = 256, 1000  # cuts and notices that are remembered

Notice = tuple[float, Diagnostic]


@dataclass(frozen=True)
class News:
    """What one step of the work found. The monitor's state after it accounts for all of that."""

    hits: Sequence[Hit] = ()
    notices: Sequence[Notice] = ()
    is_last: bool = False


class Monitor:
    """Finds, locates and sizes the hits in a stream of any length, as its chunks arrive.

    A detector cuts out the stretch about each sudden change, and ``auto`` estimates it. The first
    hits calibrate a model that is not calibrated, and later ones keep it up to date.

    Args:
        model: Best a calibrated model. Else a structure, its modes, or a measured model.
        sensors: The sensors, each of which names a channel of the chunks.
        loads: Given or candidate loads. With no unknown one, each hit is searched for.
        direction: That of the hits that are searched for, or ``"unknown"``.
        tolerances: How far the structure and the sensors may be from their drawing.
        correct_model: False takes the model as exact, and follows no change.

    Raises:
        InputError: If the model is a non-linear chain, or there is no sensor.

    Examples:
        >>> monitor = skf.Monitor(model, sensors)
        >>> (hit,) = monitor.push(record) + monitor.finish()
        >>> print(f"{hit.peak:.0f} N at {hit.at[0]:.2f} m")
        20 N at 0.30 m
    """

    def __init__(
        self,
        model: Model,
        sensors: Sequence[Sensor],
        loads: Sequence[Load] = (),
        *,
        direction: Direction | None = None,
        tolerances: Tolerances | None = None,
        correct_model: bool = True,
    ) -> None:
        check_arguments(model, sensors, Record(np.zeros(LEAST_SAMPLES)), loads, ())
        if is_nonlinear(model):
            raise InputError("A non-linear chain cannot be monitored. Estimate each record of it.")
        if isinstance(model, MeasuredModel) and all(load.known for load in loads):
            given = {load.name for load in loads}
            loads = [*loads, *(load for load in model.forces if load.name not in given)]
        self._given, self._sensors, self._loads = model, tuple(sensors), tuple(loads)
        self._settings = in_force(tolerances, correct=correct_model), direction
        self._follower: Follower | None = None
        self._cutter: Cutter | None = None
        self._wired: Sequence[Sensor] = ()
        self._health, self._learned = SensorHealth(), (0.0, 0.0)
        self._marks: deque[tuple[float, float]] = deque(maxlen=_MARKS)
        self._notices: deque[Notice] = deque(maxlen=_NOTICES)
        self._said: Sequence[Diagnostic] = ()
        self._opening: list[Record | Diagnostic] | None = []
        self._stream = ""
        # In samples: how many came, before which all hits are told, and all notices.
        self._count = self._settled = self._told = 0
        self._next = self._due = 0.0  # the times after the last sample taken, and given

    @property
    def model(self) -> Model:
        """The model as the hits so far have shown it."""
        return self._follower.model if self._follower else self._given

    @property
    def notices(self) -> list[Notice]:
        """The last 1000 findings that belong to no one hit, each as its time and a diagnostic."""
        return list(self._notices)

    def push(self, chunk: Record) -> list[Hit]:
        """Take the next chunk.

        Args:
            chunk: Of any length. Its ``start`` places it, so a gap or another rate is noticed. If
                it is left at 0, the chunk follows the last.

        Returns:
            The hits that it completes. A hit is complete about 1200 samples after it began.

        Raises:
            InputError: If the chunk lacks a sensor's channel or a sample rate.
        """
        if not isinstance(chunk, Record):
            raise InputError(f"A chunk must be a Record, not a {type(chunk).__name__}.")
        chunk = chunk if chunk.start else replace(chunk, start=self._due)
        return [hit for news in self.steps(chunk) for hit in news.hits]

    def finish(self) -> list[Hit]:
        """End the stream, and return the hits in its last samples."""
        return [hit for news in self.last_steps() for hit in news.hits]

    # The rest serves the command, and is not part of the public interface.

    def steps(self, item: Record | Diagnostic) -> Iterator[News]:
        """``push``, one piece of news at a time. A reader's diagnostic becomes a notice."""
        if isinstance(item, Record):
            if self._follower is None:
                self._prepare(item)
            self._due = item.start + item.samples * item.step
        if self._opening is None:
            yield from self._take(item) if isinstance(item, Record) else [self._noted(item)]
            return
        self._opening.append(item)
        if sum(held.samples for held in self._opening if isinstance(held, Record)) >= _OPENING:
            yield from self._open()

    def last_steps(self) -> Iterator[News]:
        """``finish``, in the same way."""
        if self._opening and self._follower:
            yield from self._open()
        yield from self._end_run()
        yield News(is_last=True)

    def state(self) -> dict[str, Any]:
        """All but the model that ``resume`` needs, as plain values."""
        follower = self._follower
        return {
            "stream": self._stream,
            "settled": self._settled,
            "told": max(self._count, self._told),
            "marks": list(self._marks),
            "faults": dict(self._health.faults),
            "learned": (follower.usual, follower.shift) if follower else self._learned,
            "notices": [(time, d.code, d.message) for time, d in self.notices[-16:]],
        }

    def resume(self, state: Mapping[str, Any]) -> None:
        """Go on from a state. The stream may begin again, go on, or overlap what was read."""
        self._stream, self._settled = str(state["stream"]), int(state["settled"])
        self._told, (usual, shift) = int(state["told"]), state["learned"]
        self._marks.extend((float(time), float(size)) for time, size in state["marks"])
        self._health = SensorHealth({name: int(n) for name, n in dict(state["faults"]).items()})
        self._learned = float(usual), float(shift)
        self._notices.extend((float(t), Diagnostic.of(*said)) for t, *said in state["notices"])

    def _prepare(self, chunk: Record) -> None:
        model, rate = self._given, 1 / chunk.step
        problem = Problem.of(model, self._sensors, chunk, self._loads)
        with collected_warnings() as raised:
            if isinstance(model, Structure):
                model = reduced_for(model, rate)
            if isinstance(model, ModalModel):
                require_movable(model, self._loads)
                model.sensor_shapes(self._sensors)  # refuses a misplaced one before any hit
                model = with_band(model, rate)
        self._wired, self._opening = problem.sensors, [*(self._opening or ()), *raised]
        self._follower = Follower(model, problem.loads, *self._settings, *self._learned)

    def _open(self) -> Iterator[News]:
        items, self._opening = self._opening or [], None
        chunks = [item for item in items if isinstance(item, Record)]
        first = np.vstack([self._readings(chunk)[:_OPENING] for chunk in chunks])[:_OPENING]
        stream = hashlib.sha256(np.append(first, chunks[0].start).tobytes()).hexdigest()
        # Readings that never change could open any stream.
        if stream != self._stream or not (first != first[0]).any():
            self._stream, self._settled, self._told = stream, 0, 0
        self._next = chunks[0].start
        for item in items:
            yield from self.steps(item)

    def _readings(self, chunk: Record) -> Array:
        return chunk.readings([*self._sensors, *(load for load in self._loads if load.known)])

    def _take(self, chunk: Record) -> Iterator[News]:
        readings, step, start = self._readings(chunk), chunk.step, chunk.start
        missing = round((start - self._next) / step)
        if new := [found for found in chunk.diagnostics if found not in self._said]:
            yield self._noted(*new)
        self._said = chunk.diagnostics
        if (cutter := self._cutter) and abs(cutter.rate * step - 1) > _SAME_RATE:
            yield from self._end_run()
            message = f"The sample rate changed from {cutter.rate:g} to {1 / step:g} Hz."
            yield self._noted(Diagnostic.of("sample-rate-changed", message))
        elif cutter and 0 < missing <= _BRIDGED * cutter.every:
            yield self._noted(_gap(self._next, start))
            readings = np.vstack([np.full((missing, readings.shape[1]), np.nan), readings])
            start -= missing * step
        elif cutter and missing:
            yield from self._end_run()
            yield self._noted(_gap(self._next, start))
        cutter = self._cutter = self._cutter or self._new_run(1 / step)
        self._count, self._next = self._count + len(readings), start + len(readings) * step
        time = start + np.arange(len(readings)) * step
        for cut in cutter.push(np.column_stack([time, readings])):
            yield from self._size(cut)
        self._settled = max(self._settled, cutter.settled)
        yield News()

    def _new_run(self, rate: float) -> Cutter:
        assert self._follower is not None
        frequencies = self._follower.model.frequencies
        every = max(int(rate / (_OVERSAMPLING * (frequencies.max() or rate))), 1)
        return Cutter(len(self._sensors), len(frequencies), rate, every, self._count, self._settled)

    def _end_run(self) -> Iterator[News]:
        cutter, self._cutter = self._cutter, None
        for cut in cutter.finish() if cutter else ():
            yield from self._size(cut)

    def _size(self, cut: Cut) -> Iterator[News]:
        if any(cut.holds(*mark) for mark in self._marks):
            return
        follower, since = self._follower, cut.rows[0, 0] + (self._settled - cut.first) / cut.rate
        assert follower is not None
        try:
            if len(cut.rows) < cut.onset + LEAST_SAMPLES:
                raise EstimationError("The readings end too soon after it.")
            sizing = follower.sized(cut, self._health.heard(self._wired))
        except StructkfError as error:
            yield self._found(cut, [_unexplained(cut, str(error))])
            return
        hits = [hit for hit in sizing.hits if hit.time >= since]
        self._settled = max(self._settled, cut.first + sizing.samples)
        self._marks.append(cut.mark)
        if sizing.hits:
            said = list(self._health.after(self._wired, sizing.diagnostics))
        else:
            codes = "signal-unexplained", "poor-fit"
            said = [_unexplained(cut, d.message) for d in sizing.diagnostics if d.code in codes][:1]
        yield replace(self._found(cut, said), hits=hits)
        # The hit has been told by now, so the slow work of learning does not delay it.
        before = follower.model
        try:
            said = list(follower.after(sizing))
        except StructkfError as error:
            said = [Diagnostic.of("record-left-out", f"The model learned nothing here. {error}")]
        if said or follower.model is not before:
            yield self._found(cut, said)

    def _noted(self, *found: Diagnostic) -> News:
        """Notices about the stream, less those that were told before a restart."""
        told = [said for time, said in self._notices if abs(time - self._next) < _SAME_TIME]
        new = [(self._next, d) for d in found if d not in told and self._count >= self._told]
        self._notices.extend(new)
        return News(notices=new)

    def _found(self, cut: Cut, said: Sequence[Diagnostic]) -> News:
        notices = [(cut.time, each) for each in said if (cut.time, each) not in self._notices]
        self._notices.extend(notices)
        return News(notices=notices)


def _unexplained(cut: Cut, reason: str) -> Diagnostic:
    return Diagnostic.of(
        "signal-unexplained", f"What began at {cut.time:.3f} s gave no hit. {reason}"
    )


def _gap(end: float, start: float) -> Diagnostic:
    how = "A hit in the gap is lost." if start > end else "Later hits are on the new clock."
    return Diagnostic.of("time-gap", f"The time jumps from {end:.6f} to {start:.6f} s. {how}")
