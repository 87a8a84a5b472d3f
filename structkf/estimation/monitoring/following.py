"""Sizing the hits of a cut, with a model that follows the structure from hit to hit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from structkf.channels import Direction, Load, Sensor
from structkf.diagnostics import Diagnostic, collected_warnings
from structkf.errors import EstimationError
from structkf.estimation.auto import Inference
from structkf.estimation.calibration.run import WEATHER, frequency_shift, is_worse, taught
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.estimation.inference.reading.diagnostics import POOR_FIT
from structkf.estimation.monitoring.cuts import Cut
from structkf.estimation.monitoring.hits import Hit, hits_of
from structkf.estimation.priors.structure import DRIFT
from structkf.estimation.priors.tolerances import EXACT, Tolerances
from structkf.estimation.problem import Problem
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel

_FIRST_HITS = 3  # that calibrate a model: more add little to a hit's own fit
_LASTING = 3  # successive hits that fit badly, which no one odd hit causes
_MOVED = 1.5 * DRIFT["stiffness"] / 2  # of the frequencies: still well within the drift's prior
_SOUND = POOR_FIT / 2  # the largest misfit of a hit that may teach
_REMEMBERED = 8  # hits over which the usual misfit is taken, and lines of a calibration's story


@dataclass(frozen=True, eq=False)
class Sizing:
    """What the estimator made of the first ``samples`` of a cut. It ``teaches`` if its posterior
    can be the next prior."""

    cut: Cut
    sensors: Sequence[Sensor]
    found: Inference
    hits: Sequence[Hit]
    diagnostics: Sequence[Diagnostic]
    samples: int
    teaches: bool

    @property
    def misfit(self) -> float:
        """The share of the response that is left, with or without a hit."""
        return max(self.found.posterior.misfit, self.found.posterior.found.unexplained)

    @property
    def is_sound(self) -> bool:
        """Whether it has hits that explain the response, by sensors that agree."""
        return bool(self.hits) and self.misfit < _SOUND and self.found.left_out is None


@dataclass(eq=False)
class Follower:
    """``usual`` is the misfit of recent hits, and ``shift`` the share by which the frequencies have
    moved since they were last learned afresh."""

    model: ModalModel | MeasuredModel
    loads: Sequence[Load]
    tolerances: Tolerances | None
    direction: Direction | None
    usual: float = 0.0
    shift: float = 0.0
    _strange: list[Sizing] = field(default_factory=list)

    def sized(self, cut: Cut, sensors: Sequence[Sensor]) -> Sizing:
        """From the brief part if that leaves no doubt, and else from the whole."""
        model = self.model
        if (
            self._learns
            and getattr(getattr(model, "calibration", None), "records", 0) < _FIRST_HITS
        ):
            return self._fitted(model, cut, sensors, whole=True, teaches=True)
        if not isinstance(model, CalibratedModel):
            return self._fitted(model, cut, sensors, whole=True)
        brief = self._fitted(model, cut, sensors, whole=False)
        codes = {found.code for found in brief.found.diagnostics}
        doubts = {code for code in codes if not code.startswith("sensor-")} - {"no-force"}
        # A second hit may have come too soon for the detector.
        fits = not is_worse(brief.misfit, self.usual) if brief.hits else "no-force" in codes
        if doubts or not fits:
            whole = self._fitted(model, cut, sensors, whole=True)
            return whole if whole.hits or not brief.hits else brief
        return brief

    def after(self, sizing: Sizing) -> Iterator[Diagnostic]:
        """Learn from a sizing if that is due, and say so."""
        model = self.model
        if not self._learns or not (sizing.hits or sizing.misfit > POOR_FIT):
            return
        if not isinstance(model, CalibratedModel):
            self._adopt(sizing)
            return
        shift = frequency_shift(sizing.found) if sizing.hits else 0.0
        if abs(shift) > WEATHER or is_worse(sizing.misfit, self._usual(model, sizing)):
            self._strange.append(sizing)
            if len(self._strange) == _LASTING:
                strange, self._strange = self._strange, []
                yield from self._afresh(model, strange)
            return
        self._strange.clear()
        if sizing.teaches:
            self._adopt(sizing)
            return
        self.usual += (sizing.misfit - self.usual) / _REMEMBERED
        if abs(shift) > _MOVED and sizing.is_sound:
            yield from self._followed(model, sizing)

    @property
    def _learns(self) -> bool:
        return isinstance(self.model, ModalModel) and self.tolerances != EXACT

    def _usual(self, model: CalibratedModel, sizing: Sizing) -> float:
        """A longer stretch shows more of what a model misses."""
        is_long = sizing.samples > sizing.cut.brief
        return max(self.usual, model.calibration.misfit * is_long)

    def _followed(self, model: CalibratedModel, sizing: Sizing) -> Iterator[Diagnostic]:
        whole = self._fitted(model, sizing.cut, sizing.sensors, whole=True, teaches=True)
        if not self._adopt(whole):
            return
        self.shift += (shift := frequency_shift(whole.found))
        yield Diagnostic.of(
            "model-followed", f"The frequencies moved by {shift:+.2%}, and the model followed."
        )
        if abs(self.shift) > WEATHER:
            yield _changed(f"Its frequencies have crept by {self.shift:+.1%} in all")
            self.shift = 0.0

    def _afresh(self, old: CalibratedModel, strange: Sequence[Sizing]) -> Iterator[Diagnostic]:
        """The structure has changed if its drawing learns to fit what its calibration cannot."""
        family, last = old.calibration.family, strange[-1]
        fresh = Follower(family.drawn, self.loads, family.tolerances, self.direction)
        for sizing in strange:
            with suppress(EstimationError):
                fresh._adopt(fresh.sized(sizing.cut, sizing.sensors))
        if isinstance(new := fresh.model, CalibratedModel):
            misfit = self._fitted(old, last.cut, last.sensors, whole=True).misfit
            count = min(old.mode_count, new.mode_count)
            before, now = old.frequencies[:count], new.frequencies[:count]
            shift = float(np.median(now[before > 0] / before[before > 0])) - 1
            if abs(shift) > WEATHER or is_worse(misfit, new.calibration.misfit):
                self.model, self.usual, self.shift = new, 0.0, 0.0
                yield _changed(
                    f"Since {strange[0].cut.time:.3f} s its model misses {misfit:.0%} of the "
                    f"response. A fresh calibration misses {new.calibration.misfit:.0%}, "
                    f"has frequencies that differ by {shift:+.1%}, and is used from now on"
                )
                return
        self.usual = min(sizing.misfit for sizing in strange)
        if self.usual > _SOUND and not isinstance(new, CalibratedModel):
            yield _changed(
                f"Since {strange[0].cut.time:.3f} s its model misses {self.usual:.0%} of the "
                "response, and no calibration of its drawing mends that. A load may last"
            )

    def _adopt(self, sizing: Sizing) -> bool:
        if not (sizing.teaches and sizing.is_sound):
            return False
        assert isinstance(self.model, ModalModel)
        model = taught(self.model, sizing.found, f"The hit at {sizing.hits[0].time:.3f} s")
        story = model.calibration.choices[-_REMEMBERED:]
        self.model = replace(model, calibration=replace(model.calibration, choices=story))
        return True

    def _fitted(
        self,
        model: ModalModel | MeasuredModel,
        cut: Cut,
        sensors: Sequence[Sensor],
        *,
        whole: bool,
        teaches: bool = False,
    ) -> Sizing:
        record = cut.record(whole=whole)
        with collected_warnings() as raised:
            problem = Problem.of(model, sensors, record, self.loads).screened()
            found = Inference.of(
                model,
                problem.sensors,
                problem.record,
                problem.loads,
                tolerances=self.tolerances,
                direction=self.direction,
                calibrating=teaches,
                heard=() if whole else cut.onsets,
            )
        said = (*problem.diagnostics, *found.diagnostics, *raised)
        return Sizing(cut, sensors, found, hits_of(found, said), said, record.samples, teaches)


def _changed(how: str) -> Diagnostic:
    return Diagnostic.of(
        "structure-changed",
        f"The structure has changed. {how}. Look for damage, a loose joint or an added mass.",
    )
