"""A named filter, run on a record and dressed as a result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structkf._values import Array
from structkf.channels import Load, Sensor
from structkf.diagnostics import Diagnostic
from structkf.estimation.named.filter_setup import build_filter, default_discretization
from structkf.estimation.named.hold import with_time_offset
from structkf.estimation.named.tuning import tune
from structkf.estimation.result import ForceHistory, ResponseHistory, Result
from structkf.estimation.virtual import (
    fitted_response,
    histories,
    modal_motion_of,
    virtual_histories,
)
from structkf.filters.base import Estimator, Progress
from structkf.filters.estimate import Estimate, TuningCurve
from structkf.record import Record
from structkf.statespace.build import Discretization, Model, is_nonlinear

# Past this many values of state, a result keeps the forces and the fit but not the motion.
_MOST_STATE_VALUES = 10**7


@dataclass(frozen=True, eq=False)
class NamedFilter:
    """A filter with the model behind it, which turns its states into responses."""

    method: str
    model: Model
    estimator: Estimator
    discretization: Discretization
    virtual: Sequence[Sensor] = ()
    curve: TuningCurve | None = None
    choices: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        method: str,
        model: Model,
        sensors: Sequence[Sensor],
        loads: Sequence[Load],
        sample_rate: float,
        *,
        discretization: Discretization | None,
        virtual: Sequence[Sensor],
        options: Mapping[str, Any],
    ) -> "NamedFilter":
        """The filter called ``method``, on a linear model or a non-linear chain."""
        if discretization is None:
            discretization = default_discretization(sensors)
        options = {**options, "keep_states": True}
        estimator = build_filter(
            method, model, sensors, loads, sample_rate, discretization, **options
        )
        return cls(method, model, estimator, discretization, virtual)

    def tuned(self, record: Record, criterion: str | None = None) -> "NamedFilter":
        """With every missing variance taken from ``record``, the force's by ``criterion``."""
        estimator, curve, choices = self.estimator, None, []
        if missing := estimator.missing_variances:
            choices.append(f"Estimated from the record: {', '.join(missing)}.")
        if criterion:
            estimator, curve = tune(estimator, *self.readings(record), criterion=criterion)
            choices.append(f'The force variance was chosen by the criterion "{criterion}".')
        estimator = estimator.tuned(*self.readings(record))
        return replace(self, estimator=estimator, curve=curve, choices=choices)

    def readings(self, record: Record) -> tuple[Array, Array | None]:
        """The record's readings of the sensors, and of the known loads."""
        system = self.estimator.system
        known = [load for load in system.loads if load.known]
        return record.readings(system.sensors), record.readings(known) if known else None

    def run(self, record: Record, *, smooth: bool, progress: Progress | None) -> Result:
        """Filter or smooth a whole record."""
        estimator, (y, known) = self.estimator, self.readings(record)
        choices = [f"{estimator.title} {'smoothed' if smooth else 'filtered'} the record."]
        if smooth or len(y) * estimator.system.state_count <= _MOST_STATE_VALUES:
            whole = (estimator.smooth if smooth else estimator.run)(y, known, progress=progress)
            result = self.result(record, [whole])
        else:
            result = self.result(record, self._streamed(y, known, progress), judge=True)
            choices.append("The record is long, so the structure's motion was not kept.")
        result = with_time_offset(result, estimator, self.discretization, smooth=smooth)
        return replace(
            result,
            choices=(*choices, *result.choices),
            settings={**result.settings, "smooth": smooth},
        )

    def result(self, record: Record, parts: Iterable[Estimate], *, judge: bool = False) -> Result:
        """The result for consecutive estimates that cover ``record``.

        ``judge`` adds the warnings that ``run`` gives for a whole record, and a stream cannot.
        """
        system, time, (y, known) = self.estimator.system, record.time, self.readings(record)
        fitted, probes = np.empty_like(y), np.empty((2, len(y), len(self.virtual)))
        light, motion, rows = [], None, slice(0, 0)
        for part in filter(len, parts):
            rows = slice(rows.stop, rows.stop + len(part))
            inputs = None if known is None else known[rows]
            fitted[rows], responses = self.responses(part, time[rows], inputs)
            for j, probe in enumerate(responses):
                probes[:, rows, j] = probe.values, probe.std
            light.append(replace(part, states=None, state_std=None, covariances=None))
            if len(part) == len(y):
                motion = modal_motion_of(self.model, system, part, inputs)
        estimate = Estimate.join(light)
        if judge:
            estimate = self.estimator._judged(estimate, *self.estimator._record(y, known))
        columns = zip(system.unknown_inputs, estimate.forces.T, estimate.force_std.T, strict=True)
        forces = [
            ForceHistory(time=time, values=values.copy(), std=std.copy(), load=system.loads[j])
            for j, values, std in columns
        ]
        variances = {name: v for name, v in self.estimator.variances.items() if np.ndim(v) < 2}
        return Result(
            method=self.method,
            time=time,
            forces=tuple(sorted(forces, key=lambda force: -abs(force.peak))),
            model=self.model,
            sensors=system.sensors,
            measured=y,
            fitted=fitted,
            motion=motion,
            virtual=histories(self.virtual, time, *probes),
            tuning=self.curve,
            diagnostics=estimate.diagnostics,
            choices=tuple(self.choices),
            settings={"discretization": str(self.discretization), **variances},
        )

    def forward_check(self, pieces: Sequence[Record], forces: Array) -> Sequence[Diagnostic]:
        """The check that ``run`` makes, for the first pieces of a streamed record."""
        start = replace(pieces[0], values=np.vstack([piece.values for piece in pieces]))
        y, known = self.estimator._record(*self.readings(start))
        return self.estimator._forward_check(y, forces, known)

    def responses(
        self, part: Estimate, time: Array, known: Array | None
    ) -> tuple[Array, Sequence[ResponseHistory]]:
        """The fit of the real sensors, and the virtual ones."""
        system: Any = self.estimator.system
        if not is_nonlinear(self.model):
            return fitted_response(system, part, known), virtual_histories(
                self.model, system, part, self.virtual, time, known, self.discretization
            )
        from structkf.filters.nonlinear.response import estimated_response, virtual_response

        fitted = estimated_response(system, part, known)
        if not self.virtual:
            return fitted, ()
        values, std = virtual_response(system, part, self.virtual, known)
        return fitted, histories(self.virtual, time, values, std)

    def _streamed(
        self, y: Array, known: Array | None, progress: Progress | None
    ) -> Iterator[Estimate]:
        stream, size = self.estimator.stream(), self.estimator.chunk_size
        for start in range(0, len(y), size):
            rows = slice(start, start + size)
            yield stream.push(y[rows], None if known is None else known[rows])
            if progress:
                progress(min(rows.stop, len(y)), len(y))
        yield stream.finish()
