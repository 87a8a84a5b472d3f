"""Calibrating: ``auto`` on one record after another, each posterior the prior of the next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from structkf._values import Array
from structkf.channels import Channel, Direction, Force, Load, Sensor
from structkf.diagnostics import Diagnostic, collected_warnings
from structkf.errors import EstimationError, InputError
from structkf.estimation.auto import Inference, staged
from structkf.estimation.calibration.advice import next_tap
from structkf.estimation.calibration.model_error import is_coherent, spectra_of
from structkf.estimation.calibration.scale import scaled
from structkf.estimation.inference.calibrated import CalibratedModel, Calibration, labelled_unknowns
from structkf.estimation.inference.cross_spectra import pooled
from structkf.estimation.inference.findings import Stage
from structkf.estimation.inference.forward.modes import ModalDynamics
from structkf.estimation.inference.reading.explanation import loads_told
from structkf.estimation.inference.reading.learned import learned_of, pole_spreads
from structkf.estimation.inference.selection import NEGLIGIBLE
from structkf.estimation.locating import require_cycles, require_modal
from structkf.estimation.priors.discrepancy import MISFIT_SHARE
from structkf.estimation.priors.structure import DRIFT
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.problem import Problem, check_arguments
from structkf.estimation.summaries.spectrum import lasts
from structkf.fem.structure import Structure
from structkf.modal.defaults import reduced_for
from structkf.modal.model import ModalModel
from structkf.modal.reduction import with_next_modes
from structkf.record import Record, column_of
from structkf.statespace.build import is_nonlinear

if TYPE_CHECKING:
    from structkf.filters.base import Progress

_SOFTER = 1.1  # a mode as drawn over the same as built, so that it may come into the band
WEATHER = 10 * DRIFT["stiffness"] / 2  # of the frequencies: more than any weather shifts them
_WORSE = 2.0  # times the misfit that a record leaves alone: more, and the others contradict it

_GROSS = 3.0  # times the allowed shift: what even a record's rough fit alone can vouch for


def calibrate(
    model: ModalModel | Structure,
    sensors: Sequence[Sensor],
    records: Record | Sequence[Record] | Mapping[str, Record],
    loads: Sequence[Load] = (),
    virtual: Sequence[Sensor] = (),
    *,
    tolerances: Tolerances | None = None,
    progress: "Progress | None" = None,
) -> CalibratedModel:
    """Learn a structure and its sensors as built from some records, for all later estimates.

    Args:
        model: The structure as drawn, its modes, or a calibrated model to go on from.
        sensors: The sensors as drawn, each of which names a channel of every record.
        records: Taps, or stretches of a lasting load. A mapping gives them names for messages.
        loads: Given or candidate loads. With none, each record's are searched for. One whose
            channel a record holds is taken as measured there. A hammer may leave out ``at``.
        virtual: Temporary sensors, which are used in the records that hold their channels.
        tolerances: How far the structure and the sensors may be from their drawing. A calibrated
            model keeps its own.
        progress: Called with the work done and its total.

    Returns:
        A model that ``estimate`` takes and ``save`` stores. Its ``calibration`` says what was
        learned, which records were left out, and where a further tap would teach most.

    Raises:
        InputError: If the model is measured or non-linear, or a record lacks a sensor's channel.
        EstimationError: If no record shows a load that the model explains.

    Examples:
        >>> calibrated = skf.calibrate(model, sensors, [record])
        >>> calibrated.calibration.records
        1
    """
    named = _named(records)
    for record in named.values():
        check_arguments(model, sensors, record, loads, virtual)
    if is_nonlinear(model):
        raise InputError(
            "A non-linear chain cannot be calibrated. Each estimate learns its springs."
        )
    rate = max(1 / record.step for record in named.values())
    if isinstance(model, Structure):
        model = reduced_for(model, rate)
    require_modal(model, "Calibrating")
    model = with_band(model, rate)
    temporary = {sensor.name for sensor in virtual} - {sensor.name for sensor in sensors}
    with collected_warnings() as raised:
        tests = [_Test.of(name, model, sensors, x, loads, virtual) for name, x in named.items()]
        stage, alone = staged(progress) or (lambda *_: None), dict[_Test, Inference]()
        for number, test in enumerate(tests):
            stage("Fitting each record alone", number, 2 * len(tests))
            alone[test] = test.fitted(_as_drawn(model), _tolerances(model, tolerances))
        useful = _useful(model, alone, temporary)
        if not useful:
            said = " ".join(found.message for found in alone[tests[0]].diagnostics)
            raise EstimationError(f"No record shows a load that the model explains. {said}".strip())
        chain = _Chain.of(model, useful, alone, stage)
        if len(chain.refused) > len(chain.used) and not isinstance(model, CalibratedModel):
            chain = max(
                chain,
                _Chain.of(model, [*chain.refused, *chain.used], alone, stage),
                key=lambda c: len(c.used),
            )
    if not isinstance(chain.model, CalibratedModel) or not chain.used:
        raise EstimationError(
            f"No record agrees with the calibration. {' '.join(chain.refused.values())}"
        )
    reasons = {
        t: f"{t.name} was left out, as it shows no load that the model explains."
        for t in tests
        if t not in useful
    }
    found = [Diagnostic.of("record-left-out", why) for why in (reasons | chain.refused).values()]
    found += [
        replace(d, message=f"{t.name}: {d.message}")
        for t in chain.used
        for d in (*t.problem.diagnostics, *alone[t].diagnostics)
    ]
    calibration = chain.model.calibration
    spectra = spectra_of([alone[test] for test in chain.used], temporary)
    calibration = replace(
        calibration,
        sensors=tuple(sensor for sensor in calibration.sensors if sensor.name not in temporary),
        diagnostics=(*found, *dict.fromkeys(raised)),
        spectra=pooled([*calibration.spectra, *spectra]),
    )
    return replace(chain.model, calibration=calibration)


def with_band(model: ModalModel, rate: float) -> ModalModel:
    """With the further modes that, as built, may lie in the band of records at this rate."""
    if isinstance(model, CalibratedModel) or rate / 4 >= model.frequencies.max():
        return model
    return with_next_modes(model, _SOFTER * rate / 2)


@dataclass(frozen=True, eq=False)
class _Test:
    """One record as a ``problem``. A ``hammer``'s reading is kept from it, and fixes the scale."""

    name: str
    problem: Problem
    hammer: Array | None
    direction: Direction | None

    @classmethod
    def of(
        cls,
        name: str,
        model: ModalModel,
        sensors: Sequence[Sensor],
        record: Record,
        loads: Sequence[Load],
        virtual: Sequence[Sensor],
    ) -> Self:
        hammer, direction, given = None, None, list[Load]()
        try:
            for load in loads:
                values = _measured(record, load)
                if (
                    values is not None
                    and isinstance(load, Force)
                    and not lasts(values - np.nanmedian(values))
                ):
                    hammer = values if hammer is None or np.ptp(values) > np.ptp(hammer) else hammer
                    load, values = replace(load, known=False), None
                if values is not None or not isinstance(load, Force) or load.at is not None:
                    given.append(replace(load, known=load.known or values is not None))
                else:
                    direction = direction or load.direction
            names = {sensor.name for sensor in sensors}
            more = [s for s in virtual if s.name not in names and _measured(record, s) is not None]
            require_cycles(model, record)
            problem = Problem.of(model, [*sensors, *more], record, given).screened()
            return cls(name, problem.with_diagnostics(*record.diagnostics), hammer, direction)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def fitted(self, model: ModalModel, tolerances: Tolerances | None = None) -> Inference:
        problem = self.problem
        search = not any(load.known for load in problem.loads)
        return Inference.of(
            model,
            problem.sensors,
            problem.record,
            problem.loads,
            tolerances=tolerances,
            direction=self.direction,
            search=search,
            calibrating=True,
        )


@dataclass(frozen=True, eq=False)
class _Chain:
    """The ``model`` after the tests that were ``used``, and why the others were ``refused``."""

    model: ModalModel
    used: list[_Test]
    refused: dict[_Test, str]

    @classmethod
    def of(
        cls,
        model: ModalModel,
        tests: Sequence[_Test],
        alone: Mapping[_Test, Inference],
        stage: Stage,
    ) -> Self:
        used, refused = list[_Test](), dict[_Test, str]()
        for number, test in enumerate(tests):
            stage("Fitting the records together", len(tests) + number, 2 * len(tests))
            found, reason = alone[test], ""
            if isinstance(model, CalibratedModel):
                # A fit from wrong frequencies is slow, and the record alone shows a gross shift.
                reason = _shifted(found, model, found.posterior.misfit, _GROSS)
                found = found if reason else test.fitted(model)
                reason = reason or _contradiction(found, model, alone[test])
            if reason:
                refused[test] = f"{test.name} contradicts the others, and was left out. {reason}"
            else:
                model, used = taught(model, found, test.name, test.hammer), [*used, test]
        return cls(model, used, refused)


def _useful(
    model: ModalModel, alone: Mapping[_Test, Inference], temporary: set[str]
) -> list[_Test]:
    """The records that the model explains, the best first.

    A real building may lie outside its model's family. Then a record that is missed no worse than
    the rest still teaches how its channels go together.
    """
    misfits = [found.posterior.misfit for found in alone.values() if _teaches(found)]
    misfits += [model.calibration.misfit] if isinstance(model, CalibratedModel) else []
    usual = _WORSE * min(misfits, default=np.inf)
    useful = (
        test
        for test, found in alone.items()
        if _teaches(found) or (found.posterior.misfit < usual and is_coherent(found, temporary))
    )
    return sorted(useful, key=lambda test: alone[test].posterior.misfit)


def taught(
    before: ModalModel, found: Inference, name: str, hammer: Array | None = None
) -> CalibratedModel:
    """The model after one more record, which was fitted with ``calibrating``."""
    posterior, said = found.posterior, f"{name}: {' '.join(_told(found))}"
    best = posterior.found.best
    assert best is not None
    system, earlier = best.hypothesis.system, getattr(before, "calibration", None)
    mean, covariance = best.hypothesis.instance.u, posterior.spread @ posterior.spread.T
    if not _teaches(found):  # its parameters would only mimic an error that is not theirs
        said += " That is too much to learn the structure from."
        if isinstance(before, CalibratedModel):
            old = before.calibration
            new = replace(old, records=old.records + 1, choices=(*old.choices, said))
            return replace(before, calibration=new)
        mean, covariance = np.zeros_like(mean), np.eye(len(mean))
    elif hammer is not None and (fixed := scaled(posterior, hammer)) is not None:
        mean, covariance, ratio = fixed
        said += f" The measured force fixed the scale, which was {ratio - 1:+.1%} off."
    posterior = posterior.believing(mean, covariance)
    dynamics, read = system.dynamics, posterior.setup.sensors
    assert isinstance(dynamics, ModalDynamics) and system.family is not None
    sensors = [*read, *(earlier.unread(read) if earlier else ())]
    model = posterior.model[0]
    calibration = Calibration(
        family=system.family,
        sensors=tuple(sensors),
        labels=tuple(label for label, _, _ in labelled_unknowns(system, sensors)),
        mean=mean,
        covariance=covariance,
        records=earlier.records + 1 if earlier else 1,
        misfit=posterior.misfit,
        learned=tuple(learned_of(posterior)) if _teaches(found) else (),
        frequency_std=pole_spreads(posterior)[0] * model.frequencies,
        next_tap=next_tap(posterior.instance, covariance, system.family.points),
        choices=(*(earlier.choices if earlier else ()), said),
        spectra=earlier.spectra if earlier else (),
    )
    return CalibratedModel(**vars(model), calibration=calibration)


def _told(found: Inference) -> Iterator[str]:
    yield from loads_told(found.posterior, found.names, found.record.start)
    yield f"The model misses {found.posterior.misfit:.1%} of its response."


def _teaches(found: Inference) -> bool:
    best = found.posterior.found.best
    return best is not None and not best.hypothesis.is_unexplained


def frequency_shift(found: Inference, model: ModalModel | None = None) -> float:
    """The median share by which a record's frequencies lie above a ``model``'s, or else its own."""
    before, after = (model or found.model).frequencies, found.posterior.model[0].frequencies
    return float(np.median(after[before > 0] / before[before > 0])) - 1


def is_worse(misfit: float, usual: float) -> bool:
    """Whether one misfit is so far above another that the model is to blame."""
    return misfit >= _WORSE * usual + NEGLIGIBLE


def _shifted(found: Inference, model: ModalModel, misfit: float, times: float = 1.0) -> str:
    """Why a record is of another structure, if it lies so many ``times`` too far from a model."""
    if abs(shift := frequency_shift(found, model)) > times * (WEATHER + MISFIT_SHARE * misfit):
        return f"Its frequencies are {shift:+.1%} off theirs. Is it of another structure?"
    return ""


def _contradiction(found: Inference, model: ModalModel, alone: Inference) -> str:
    """Why a record does not fit what the others taught, or nothing if it does."""
    if found.left_out is not None:
        return f"{found.left_out.title} disagrees with the rest. Was it moved or changed?"
    misfit, own = found.posterior.misfit, alone.posterior.misfit
    if reason := _shifted(found, model, own):
        return reason
    # A record that measured its load has shown that one acted, however much of it is missed.
    measured = found.posterior.found.best and any(x.known for x in found.posterior.setup.loads)
    if (_teaches(found) or measured or not _teaches(alone)) and not is_worse(misfit, own):
        return ""
    return (
        f"Their model misses {misfit if _teaches(found) else 1:.0%} of it, and its own {own:.0%}. "
        "Was a sensor moved, or is it of another structure?"
    )


def _as_drawn(model: ModalModel) -> ModalModel:
    return model.calibration.family.drawn if isinstance(model, CalibratedModel) else model


def _tolerances(model: ModalModel, given: Tolerances | None) -> Tolerances | None:
    return model.calibration.family.tolerances if isinstance(model, CalibratedModel) else given


def _measured(record: Record, channel: Channel) -> Array | None:
    """Its readings, if the record holds any that change."""
    try:
        column_of(record, channel)
    except InputError:
        return None
    values = record.readings([channel])[:, 0]
    return values if len(np.unique(values[np.isfinite(values)])) > 1 else None


def _named(records: Record | Sequence[Record] | Mapping[str, Record]) -> dict[str, Record]:
    if isinstance(records, Mapping):
        named = {f'The record "{name}"': record for name, record in records.items()}
    else:
        listed = records if isinstance(records, Sequence) else [records]
        named = {f"Record {number}": record for number, record in enumerate(listed, start=1)}
    if not named:
        raise InputError("A calibration needs at least one record.")
    return named
