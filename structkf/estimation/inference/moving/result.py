"""The axles that crossed a beam, as a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from structkf._values import Array, with_margin
from structkf.channels import Force, Sensor
from structkf.diagnostics import Diagnostic
from structkf.estimation.inference.budget import budget_of
from structkf.estimation.inference.findings import Stage
from structkf.estimation.inference.forward.modes import ModalDynamics
from structkf.estimation.inference.moving.declaration import require_gauge
from structkf.estimation.inference.moving.diagnostics import diagnostics_of
from structkf.estimation.inference.moving.motion import SMALL, Run
from structkf.estimation.inference.moving.posterior import Crossed
from structkf.estimation.inference.reading import explanation
from structkf.estimation.inference.reading.diagnostics import faulty_sensor
from structkf.estimation.inference.reading.learned import learned_of
from structkf.estimation.inference.survey import shifted
from structkf.estimation.priors.discrepancy import MISFIT_SHARE
from structkf.estimation.priors.moving import RESIDUAL_ERROR
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.problem import Problem
from structkf.estimation.result import Axle, ForceHistory, ModalMotion, ResponseHistory, Result
from structkf.estimation.virtual import histories, widest_factor
from structkf.fem.structure import derivative_of
from structkf.modal.influence import residual_lines
from structkf.modal.model import ModalModel
from structkf.record import Record


def axles_result(
    problem: Problem,
    virtual: Sequence[Sensor],
    *,
    tolerances: Tolerances | None,
    stage: Stage | None,
    max_forces: int = 8,
    **_: Any,
) -> Result:
    """A sensor that the others contradict is left out, once."""
    assert isinstance(problem.model, ModalModel)
    model, record, most = problem.model, problem.record, int(max_forces)
    require_gauge(problem.sensors)

    def crossed(sensors: Sequence[Sensor]) -> Crossed | None:
        settings = tolerances or Tolerances(), most, stage or (lambda *_: None)
        return Crossed.of(model, sensors, record.readings(sensors), record.step, *settings)

    with threadpool_limits(1, "blas"), np.errstate(over="ignore", under="ignore"):
        sensors, faults, choices = list(problem.sensors), [], []
        if (found := crossed(sensors)) and (fault := faulty_sensor(found.posterior)):
            faults, others = [fault[1]], sensors[: fault[0]] + sensors[fault[0] + 1 :]
            if sum(not derivative_of(sensor.quantity) for sensor in others) > 1:
                found, choices = crossed(others), [f"{sensors[fault[0]].title} was left out."]
        result = _Reading(found, record).result(virtual, most) if found else _nothing(problem)
    return replace(
        result, diagnostics=(*faults, *result.diagnostics), choices=(*choices, *result.choices)
    )


def _nothing(problem: Problem) -> Result:
    measured = problem.record.readings(problem.sensors)
    message = "No moving load stands out from the noise of the gauges."
    return Result(
        method="auto",
        time=problem.record.time,
        forces=(),
        model=problem.model,
        sensors=problem.sensors,
        measured=measured,
        fitted=np.tile(np.nanmean(measured, axis=0), (len(measured), 1)),
        diagnostics=[Diagnostic.of("no-force", message)],
        settings={"active": (), "model_misfit": 0.0},
    )


@dataclass(frozen=True, eq=False)
class _Reading:
    """The best account on the time base of the ``record``. Nothing moves before its stretch."""

    crossed: Crossed
    record: Record

    def result(self, virtual: Sequence[Sensor], most: int) -> Result:
        posterior, record, forces = self.crossed.posterior, self.record, list(self._forces())
        sensors, (given, found) = posterior.setup.sensors, explanation.frequencies_of(posterior)
        fitted = self._whole(self._run.readings())
        stretch = self.crossed.passage.stretch
        fitted += np.nanmean((posterior.readings - fitted)[stretch], axis=0)
        late = shifted(fitted, np.array([s.delay or 0.0 for s in sensors]) / record.step)
        axles = {force.name: force.axle for force in forces if force.axle}
        return Result(
            method="auto",
            time=record.time,
            forces=tuple(sorted(forces, key=lambda force: -abs(force.peak))),
            model=self._model[0],
            sensors=tuple(sensors),
            measured=record.readings(sensors),
            fitted=np.where(np.isnan(late), fitted, late),
            motion=self._motion(),
            virtual=self._virtual(virtual),
            diagnostics=diagnostics_of(self.crossed, axles, most),
            choices=(
                *self._choices(list(axles.values())),
                *explanation.choices_of(posterior, [], 0),
            ),
            settings={
                "active": tuple(axles),
                "noise": explanation.noise_of(posterior),
                "starts_at_rest": explanation.starts_at_rest(posterior),
                "model_misfit": posterior.misfit,
                "frequencies_given": given,
                "frequencies_corrected": found,
                "log_likelihood": posterior.found.evidence,
            },
            learned=tuple(learned_of(posterior)),
        )

    def _choices(self, axles: Sequence[Axle]) -> Iterator[str]:
        first, count, model = axles[0], len(axles), self._model[0]
        end = "left" if self.crossed.best.hypothesis.travel.velocity > 0 else "right"
        yield (
            f"{count} axle{'s' * (count > 1)} crossed from the {end} end, at "
            f"{with_margin(first.speed, 1.96 * first.speed_std)} m/s. Two that are nearer than "
            f"{explanation.length(max(axle.resolution for axle in axles))} may be taken for one."
        )
        yield f"The modes above {model.frequencies[-1]:.4g} Hz follow the axles statically."

    def _forces(self) -> Iterator[ForceHistory]:
        """From the front of the vehicle. A load's ``at`` is the middle of its path."""
        fit, run, order = self.crossed.best, self._run, self.crossed.order
        h, n = fit.hypothesis, fit.count
        travel = fit.travel_spread
        amplitudes = h.root[: h.loaded] @ fit.spread[n:]
        for number, k in enumerate(order):
            on = np.flatnonzero(np.isfinite(run.paths[k]))
            if not len(on):
                continue
            waves, own = h.vehicle.waves(on.astype(float) * run.step), amplitudes[k :: h.axles]
            values, std = np.zeros((2, run.samples))
            values[on] = run.loads[k, on]
            variance = np.sum(own @ own.T @ waves * waves, axis=0)
            std[on] = self._widened(values[on], variance)
            peak = int(np.abs(values[on]).argmax())
            row = np.append(np.zeros(n), waves[:, peak] @ h.root[k : h.loaded : h.axles])
            since = on.mean() * run.step - h.travel.middle
            ahead, weight = order[number - 1], float(fit.axle_weights[k])
            gap, gap_spread = (x[ahead] - x[k] for x in (h.travel.places, travel[2:]))
            axle = Axle(
                path=self._whole(run.paths[k], np.nan),
                speed=float(abs(h.travel.velocity + since * h.travel.acceleration)),
                speed_std=float(np.linalg.norm(travel[0] + since * travel[1])),
                weight=weight,
                weight_std=float(self._widened(weight, own[0] @ own[0])),
                spacing=float(abs(gap)) if number else None,
                spacing_std=float(np.linalg.norm(gap_spread)) if number else None,
                resolution=float(self.crossed.resolution[k]),
            )
            yield ForceHistory(
                time=self.record.time,
                values=self._whole(values),
                std=self._whole(std),
                load=Force(f"axle{number + 1}", run.paths[k, on[len(on) // 2]]),
                budget=budget_of(fit, row, std[on[peak]] ** 2),
                axle=axle,
            )

    def _widened(self, values: Array | float, variance: Array | float) -> Array:
        """A standard deviation, with the model error that looks like a load."""
        return np.sqrt(variance + (MISFIT_SHARE * self.crossed.posterior.misfit * values) ** 2)

    @cached_property
    def _model(self) -> tuple[ModalModel, Array]:
        instance = self.crossed.best.hypothesis.instance
        dynamics = instance.system.dynamics
        assert isinstance(dynamics, ModalDynamics)
        return dynamics.updated(instance.u[: dynamics.size])

    @cached_property
    def _run(self) -> Run:
        h, samples = self.crossed.best.hypothesis, self.record.samples - self._start
        return Run(h, h.amplitudes, self.record.step, samples)

    @cached_property
    def _draws(self) -> tuple[Run, list[Run]]:
        """The run over the stretch that was fitted, at the working rate, and its neighbours."""
        window = self.crossed.best.hypothesis.window
        run = replace(self._run, step=window.survey.step, samples=window.stop)
        return run, list(run.nudged(self.crossed.best))

    def _motion(self) -> ModalMotion:
        (run, draws), frame, factors = self._draws, self._model[1], []
        errors = np.array([draw.coordinates - run.coordinates for draw in draws]) @ frame.T
        errors /= SMALL * np.sqrt(len(draws))
        for order in range(3):
            k = np.sum(errors[:, order] ** 2, axis=(0, 2)).argmax()
            missed = np.diag(self._widened(np.abs(run.coordinates[order] @ frame.T).max(axis=0), 0))
            both = np.vstack([errors[:, order, k], missed])
            factors.append(widest_factor((both.T @ both)[None]))
        q, v, a = (self._whole(x @ frame.T) for x in self._run.coordinates)
        return ModalMotion(
            displacement=q, velocity=v, acceleration=a, error_factor=np.array(factors)
        )

    def _virtual(self, virtual: Sequence[Sensor]) -> tuple[ResponseHistory, ...]:
        """After the stretch that was fitted, the doubt stays that of its end."""
        if not virtual:
            return ()
        (model, frame), (run, draws) = self._model, self._draws
        rows, road = model.sensor_shapes(virtual) @ frame, run.hypothesis.roadway
        orders = [derivative_of(sensor.quantity) for sensor in virtual]
        lines = residual_lines(model, virtual, np.clip(road.places, 0, road.length))
        lines[[0, -1]] = 0

        def read(run: Run) -> Array:
            return np.einsum("ikc,ic->ki", run.coordinates[orders], rows) + run.past(lines)

        variance = np.mean([(read(draw) - read(run)) ** 2 for draw in draws], axis=0) / SMALL**2
        std = self._widened(read(run), variance + (RESIDUAL_ERROR * run.past(lines)) ** 2)
        time = np.arange(self.record.samples) - self._start
        known = np.arange(run.samples) * run.step / self.record.step
        std = np.transpose([np.interp(time, known, column) for column in std.T])
        return histories(virtual, self.record.time, self._whole(read(self._run)), std)

    @property
    def _start(self) -> int:
        return int(self.crossed.passage.stretch.start)

    def _whole(self, values: Array, before: float = 0.0) -> Array:
        return np.concatenate([np.full((self._start, *values.shape[1:]), before), values])
