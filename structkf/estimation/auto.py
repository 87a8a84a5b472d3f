"""The tuning-free estimate: one inference in one model, as a result."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from structkf._values import Array
from structkf.channels import (
    UNKNOWN,
    Channel,
    Direction,
    Load,
    Sensor,
    is_unknown,
    require_distinct_names,
    unit_vector,
)
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError, StructkfWarning
from structkf.estimation.inference.calibrated import CalibratedModel, strangers
from structkf.estimation.inference.findings import Stage
from structkf.estimation.inference.forward.between import CalibratedArea, calibrated_area
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.integration import derivatives
from structkf.estimation.inference.posterior import Posterior, usable
from structkf.estimation.inference.reading import explanation
from structkf.estimation.inference.reading.diagnostics import diagnostics_of, faulty_sensor
from structkf.estimation.inference.reading.learned import learned_of
from structkf.estimation.inference.reading.loads import forces_of, parts_of, total_of
from structkf.estimation.inference.survey import shifted
from structkf.estimation.inference.systems import Setup, Tension, discrete_system, modal_systems
from structkf.estimation.priors.steady import Prior, require_prior
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.result import ForceHistory, ModalMotion, ResponseHistory, Result
from structkf.estimation.screening.memory import require_memory
from structkf.estimation.virtual import channel_error, histories
from structkf.fem.structure import Structure, derivative_of
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model
from structkf.record import Record
from structkf.statespace.build import Model, state_space

if TYPE_CHECKING:
    from structkf.filters.base import Progress

# A measured model was calibrated through the same channels, so only their drift is in doubt.
_CALIBRATED = {"gain": 0.01, "delay": 0.0}


@dataclass(frozen=True, eq=False)
class Inference:
    """A ``posterior``, with the ``names`` of its tracks and the ``record`` that it came from."""

    model: ModalModel | MeasuredModel
    record: Record
    posterior: Posterior
    names: Sequence[str]
    diagnostics: Sequence[Diagnostic]
    left_out: Sensor | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        sensors: Sequence[Sensor],
        record: Record,
        loads: Sequence[Load] = (),
        *,
        tolerances: Tolerances | None = None,
        prior: Prior | None = None,
        direction: Direction | None = None,
        max_forces: int = 8,
        search: bool = True,
        locate: bool = False,
        stage: Stage | None = None,
        tensions: Mapping[Tension, Array] | None = None,
        calibrating: bool = False,
        heard: Sequence[int] = (),
        _left_out: Sensor | None = None,
    ) -> Self:
        """Loads marked ``known`` are read from the record. With no other, forces are sought.

        ``tensions`` are the histories of a chain's non-linear forces. With ``locate``, forces
        are sought between the unknown loads of a measured model. If hits were ``heard`` to begin
        at some samples, no others are listened for.
        """
        _check(sensors, loads, tolerances, prior, max_forces)
        if direction is not None:
            direction = (
                UNKNOWN if is_unknown(direction) else unit_vector(direction, "The force to locate")
            )
        model = modal_model(model) if isinstance(model, Structure) else model
        known, readings = [load for load in loads if load.known], record.readings(sensors)
        require_memory(
            record.samples,
            sensors=len(sensors),
            states=2 * len(model.frequencies),
            loads=len(loads),
        )
        used, found = usable(readings, [sensor.title for sensor in sensors])
        sensors = [sensors[i] for i in used]
        if isinstance(model, CalibratedModel) and not calibrating:
            found += strangers(model.calibration, sensors)
        setup = Setup(
            sensors=sensors,
            loads=[*loads, *(tensions or {})],
            tolerances=tolerances or Tolerances(),
            direction=direction,
            search=search,
            blends=prior is None,
            calibrating=calibrating,
        )
        if isinstance(model, ModalModel):
            top = (
                model.frequencies.max()
                if model.body.continuous or model.mode_count < model.body.dof_count
                else np.inf
            )
            systems = partial(modal_systems, model, setup)
        else:
            setup = setup if tolerances else replace(setup, tolerances=Tolerances(**_CALIBRATED))
            system = state_space(model, sensors, loads, 1 / record.step)
            area = _area(model, loads, required=locate)
            found += area.diagnostics if area and locate else []
            top = max(transfer.band[1] for transfer in model.transfers)
            setup = replace(setup, known_error=_calibration_error(model), limit=top)

            def systems(survey: Any) -> list[Any]:  # type: ignore[misc]
                return [discrete_system(system, setup, survey, area=area, locate=locate)]

        inputs = record.readings(known) if known else readings[:, :0]
        inputs = np.column_stack([inputs, *(tensions or {}).values()])
        posterior = Posterior.of(
            systems,
            setup,
            readings[:, used],
            inputs,
            record.step,
            top=top or np.inf,
            steady=prior,
            heard=heard,
            stage=stage,
        )
        if fault := faulty_sensor(posterior):
            found.append(fault[1])
            if len(sensors) > max(len(posterior.tracks), 1) + 1 and not _left_out:
                others = [sensor for i, sensor in enumerate(sensors) if i != fault[0]]
                settings: dict[str, Any] = {
                    "tolerances": tolerances,
                    "prior": prior,
                    "direction": direction,
                    "max_forces": max_forces,
                    "search": search,
                    "locate": locate,
                    "tensions": tensions,
                    "calibrating": calibrating,
                    "heard": heard,
                }
                again = cls.of(
                    model,
                    others,
                    record,
                    loads,
                    stage=stage,
                    _left_out=sensors[fault[0]],
                    **settings,
                )
                return replace(
                    again, diagnostics=[*found, *again.diagnostics], left_out=sensors[fault[0]]
                )
        if len(posterior.tracks) > max_forces and posterior.tracks[0].spots:
            message = (
                f"Forces acted at {len(posterior.tracks)} places, and only the strongest "
                f"{max_forces} are reported. Raise max_forces to see the rest."
            )
            found.append(Diagnostic.of("too-many-forces", message))
        free = _free_names([*sensors, *known])
        names = [
            t.source.place.load.name if t.source.place.load else next(free)
            for t in posterior.tracks
        ]
        found += diagnostics_of(posterior, names)
        return cls(
            model,
            record,
            posterior,
            names[: max_forces if locate or all(load.known for load in loads) else None],
            found,
        )

    @property
    def learned_model(self) -> ModalModel | MeasuredModel:
        """The model as the record shows it."""
        if isinstance(self.model, ModalModel):
            return self.posterior.model[0]
        places = self.posterior.system.places
        if places.listed or places.surface is None:
            return self.model
        return replace(self.model, mesh=places.surface.skin.body.mesh)

    @property
    def choices(self) -> tuple[str, ...]:
        """What was decided, in plain words."""
        without = [f"{self.left_out.title} was left out."] if self.left_out else []
        return (*without, *explanation.choices_of(self.posterior, self.names, self.record.start))

    def forces(self) -> list[ForceHistory]:
        """Those that acted, strongest first, and then the listed loads that did not."""
        error = _calibration_error(self.model)
        return forces_of(self.posterior, self.names, self.record.time, error)

    def result(self, virtual: Sequence[Sensor] = ()) -> Result:
        """With the motion, and what the ``virtual`` sensors would have read."""
        posterior, sensors, record = self.posterior, self.posterior.setup.sensors, self.record
        lags = np.array([sensor.delay or 0.0 for sensor in sensors]) / record.step
        given, found = explanation.frequencies_of(posterior)
        forces = tuple(self.forces())
        settings = {
            "active": tuple(force.name for force in forces if force.values.any()),
            "noise": explanation.noise_of(posterior),
            "starts_at_rest": explanation.starts_at_rest(posterior),
            "model_misfit": posterior.misfit,
            "frequencies_given": given,
            "frequencies_corrected": found,
            "log_likelihood": posterior.found.evidence,
            **self._channel_doubt,
        }
        fitted = posterior.motion.fitted
        late = shifted(fitted, lags)
        return Result(
            method="auto",
            time=record.time,
            forces=forces,
            total=total_of(posterior, record.time, 0.0),
            model=self.learned_model,
            sensors=tuple(sensors),
            measured=record.readings(sensors),
            fitted=np.where(np.isnan(late), fitted, late),
            motion=self._modal_motion(),
            virtual=self._virtual(virtual),
            diagnostics=tuple(self.diagnostics),
            choices=self.choices,
            settings=settings,
            learned=tuple(learned_of(posterior)),
        )

    def _modal_motion(self) -> ModalMotion | None:
        """The modes above those that were fitted follow the loads statically."""
        if not isinstance(self.model, ModalModel):
            return None
        (model, frame), motion = self.posterior.model, self.posterior.motion
        q, v, a = (motion.read(frame, order) for order in range(3))
        above = ~frame.any(axis=1)
        for load, values in zip(*self._acting(), strict=True) if above.any() else ():
            static = model.load_shapes([load])[0, above] / model.angular_frequencies[above] ** 2
            for x, rate in zip((q, v, a), derivatives(values, self.record.step), strict=True):
                x[:, above] += np.outer(rate, static)
        factors = [motion.error_factor(frame, order) for order in range(3)]
        return ModalMotion(
            displacement=q, velocity=v, acceleration=a, error_factor=np.array(factors)
        )

    @cached_property
    def _parts(self) -> tuple[list[Load], Array]:
        """The loads that reach sensors past the fitted modes, and their (loads, drives) sizes.

        A spread load drives no short wave.
        """
        places = [drive.source.place for drive in self.posterior.motion.drives]
        parts = [
            (load, size * unit)
            for place, unit in zip(places, np.eye(len(places)), strict=True)
            for load, size in parts_of(place)
            if not isinstance(place.form, Spread)
        ]
        return [load for load, _ in parts], np.reshape(
            [x for _, x in parts], (len(parts), len(places))
        )

    def _acting(self) -> tuple[list[Load], Array]:
        """The same loads, and their (loads, samples) histories."""
        (loads, parts), drives = self._parts, self.posterior.motion.drives
        return loads, parts @ np.reshape(
            [d.values for d in drives], (len(drives), self.record.samples)
        )

    def _virtual(self, virtual: Sequence[Sensor]) -> tuple[ResponseHistory, ...]:
        if not virtual:
            return ()
        motion, parts, (loads, forces) = self.posterior.motion, self._parts[1], self._acting()
        quasi_static: Array | float = 0.0
        if isinstance(self.model, MeasuredModel):
            with warnings.catch_warnings(action="ignore", category=StructkfWarning):  # said already
                probes = state_space(
                    self.model, virtual, self.posterior.setup.loads, 1 / self.record.step
                )
            rows, orders = probes.C, [0] * len(virtual)
            direct = (
                probes.D
                @ np.reshape([d.source.place.shape for d in motion.drives], (len(loads), -1)).T
                if loads
                else probes.D[:, :0]
            )
        else:
            model, frame = self.posterior.model
            shapes, orders = (
                model.sensor_shapes(virtual),
                [derivative_of(s.quantity) for s in virtual],
            )
            rows, direct, above = (
                shapes @ frame,
                model.feedthrough(virtual, loads),
                ~frame.any(axis=1),
            )
            static = (
                shapes[:, above]
                / model.angular_frequencies[above] ** 2
                @ model.load_shapes(loads)[:, above].T
            )
            rates = np.array([derivatives(x, self.record.step) for x in forces]).reshape(
                len(loads), 3, self.record.samples
            )
            quasi_static = np.einsum("ij,jik->ki", static, rates[:, orders])
        reads = [
            (motion.read(row[None], order), motion.std(row[None], order, past[None]))
            for row, order, past in zip(rows, orders, direct @ parts, strict=True)
        ]
        values, std = map(np.hstack, zip(*reads, strict=True))
        values += forces.T @ direct.T + quasi_static
        return histories(
            virtual,
            self.record.time,
            values,
            np.hypot(std, channel_error(virtual, values, self.record.step, self._channel_doubt)),
        )

    @property
    def _channel_doubt(self) -> dict[str, float]:
        """A real sensor's, in gain and in delay, where the record shows a rig not as drawn."""
        posterior, tolerances = self.posterior, self.posterior.setup.tolerances
        delay = tolerances.delay / (posterior.survey.band or 1 / self.record.step)
        return {"gain_doubt": tolerances.gain, "delay_doubt": delay} if posterior.is_changed else {}


def staged(progress: "Progress | None") -> Stage | None:
    """A user's callback is told the stage too, if it takes an argument of that name."""
    if progress is None:
        return None
    try:
        named = "stage" in inspect.signature(progress).parameters
    except (TypeError, ValueError):
        named = False
    return lambda stage, done, total: progress(done, total, **({"stage": stage} if named else {}))


def _check(
    sensors: Sequence[Sensor],
    loads: Sequence[Load],
    tolerances: object,
    prior: object,
    max_forces: object,
) -> None:
    if not sensors:
        raise InputError("An estimate needs at least one sensor.")
    require_distinct_names([*sensors, *loads])
    if not isinstance(max_forces, Integral) or max_forces < 1:
        raise InputError(f"max_forces must be a whole number from 1 up, not {max_forces!r}.")
    if not isinstance(tolerances, Tolerances | None):
        raise InputError(f"tolerances must be a Tolerances(...) value, not {tolerances!r}.")
    require_prior(prior)


def _area(model: MeasuredModel, loads: Sequence[Load], *, required: bool) -> CalibratedArea | None:
    """What the unknown loads span, if their points allow that."""
    try:
        return calibrated_area(model, tuple(load.name for load in loads if not load.known))
    except InputError:
        if required:
            raise
        return None


def _calibration_error(model: Model) -> float:
    """A measured model's misfit to its own calibration, which no later record need show."""
    if not isinstance(model, MeasuredModel):
        return 0.0
    return float(np.mean([transfer.errors for transfer in model.transfers]))


def _free_names(channels: Sequence[Channel]) -> Iterator[str]:
    """The names force, force2, force3, ..., less those that are taken."""
    taken = {channel.name for channel in channels}
    return (name for i in count(1) if (name := f"force{i if i > 1 else ''}") not in taken)
