"""Running one method on one problem: find the place if need be, then the history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from structkf._values import settle
from structkf.channels import Sensor
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError, suggest
from structkf.estimation.frf.refusals import FILTER_SETTINGS, FRF_INVERSION, refuse_inapplicable
from structkf.estimation.priors.tolerances import in_force
from structkf.estimation.problem import Problem
from structkf.estimation.result import Result
from structkf.fem.chain.chain import Chain
from structkf.fem.structure import Structure
from structkf.filters.registry import METHODS, NONLINEAR_METHODS, filter_class
from structkf.modal.defaults import reduced_for
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.statespace.build import Discretization, is_nonlinear

if TYPE_CHECKING:
    from structkf.filters.base import Progress

_OF_LOCATE = ("direction", "max_forces", "tolerances")
_SEARCH_OPTIONS = (*_OF_LOCATE, "locate")
_AUTO_OPTIONS = ("prior", "moving")
_DUAL_DRIFT = Diagnostic.of(
    "virtual-sensors-doubtful",
    "On a non-linear chain the DKF's states can drift far outside their bands, so the virtual "
    'sensors are doubtful. Use "akf" or "gdf".',
)


def method_name(method: str) -> str:
    """The name of a method as the registry spells it."""
    name = str(method).strip().lower().replace("_", "-")
    if name not in (names := ["auto", FRF_INVERSION, *METHODS]):
        raise InputError(f'There is no method "{method}". {suggest(name, names)}')
    return name


def method_options(method: str, *, linear: bool = True) -> list[str]:
    """The names that a method's ``options`` may hold."""
    name = method_name(method)
    if name == FRF_INVERSION:
        return [*_SEARCH_OPTIONS]
    own = _AUTO_OPTIONS if name == "auto" else filter_class(name, linear=linear).options()
    return [*_SEARCH_OPTIONS, *own]


def every_option() -> set[str]:
    """The names that the ``options`` of some method may hold."""
    names = [option for name in ("auto", *METHODS) for option in method_options(name)]
    return {*names, *(o for name in NONLINEAR_METHODS for o in method_options(name, linear=False))}


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """A method's name with the settings of ``estimate``."""

    name: str
    virtual: Sequence[Sensor]
    discretization: Discretization | None
    correct_model: bool
    smooth: bool
    tuning: str | None
    options: Mapping[str, Any]
    progress: "Progress | None"

    def __post_init__(self) -> None:
        settle(self, name=method_name(self.name))
        moving = self.options.get("moving", False)
        if not isinstance(moving, bool | np.bool_):
            raise InputError(f"moving must be true or false, not {moving!r}.")
        if not moving:
            settle(self, options={k: v for k, v in self.options.items() if k != "moving"})
        elif self.name != "auto":
            raise InputError(
                f'Only the method "auto" follows moving loads. "{self.name}" takes every load to '
                'stay in one place. Use "auto", or leave moving out.'
            )
        if self.name != "auto":
            return
        for option in [*self.options, *(["tuning"] if self.tuning else [])]:
            if option not in method_options("auto"):
                raise InputError(
                    f'The method "auto" sets its own variances, and has no option "{option}". '
                    'Leave it out, or name a filter such as "akf".'
                )

    def solve(self, problem: Problem) -> Result:
        """The result, before any diagnosis."""
        model, loads = problem.model, problem.loads
        self._check_locate(problem)
        if self.options.get("moving"):
            from structkf.estimation.inference.moving.result import axles_result

            return axles_result(problem, self.virtual, **self._of_auto)
        if self.name == "auto" and not is_nonlinear(model):
            from structkf.estimation.auto import Inference
            from structkf.estimation.calibration.model_error import with_model_error
            from structkf.estimation.locating import require_cycles

            if isinstance(model, ModalModel) and all(load.known for load in loads):
                require_cycles(model, problem.record)
            settings = {**self._of_auto, "locate": bool(self.options.get("locate"))}
            found = Inference.of(model, problem.sensors, problem.record, loads, **settings)
            result = found.result(self.virtual)
            return with_model_error(found, result) if self.correct_model else result
        if self.name == FRF_INVERSION:
            given = [name for name in FILTER_SETTINGS if getattr(self, name)]
            refuse_inapplicable(model, [*given, *sorted({*self.options} - {*_SEARCH_OPTIONS})])
        if all(load.known for load in loads):
            return self._locate(problem)
        return self._history(problem)

    def _check_locate(self, problem: Problem) -> None:
        """Other models than measured ones are searched anyway, unless loads are listed."""
        if not isinstance(locate := self.options.get("locate", False), bool | np.bool_):
            raise InputError(f"locate must be true or false, not {locate!r}.")
        measured = isinstance(problem.model, MeasuredModel)
        if locate and measured and self.name != "auto":
            raise InputError(
                f'Only the method "auto" locates between calibrated points, and "{self.name}" does '
                "not. Leave out the method, or locate."
            )
        listed = [load for load in problem.loads if not load.known]
        if locate and not measured and listed:
            raise InputError(
                f"locate asks for a search of the whole structure, but {listed[0].title} is "
                "listed. Leave out the unknown loads, or locate."
            )

    @property
    def _of_auto(self) -> dict[str, Any]:
        from structkf.estimation.auto import staged

        tolerances = in_force(self.options.get("tolerances"), correct=self.correct_model)
        options = {key: value for key, value in self.options.items() if key != "locate"}
        return {**options, "tolerances": tolerances, "stage": staged(self.progress)}

    def _locate(self, problem: Problem) -> Result:
        from structkf.estimation.locating import locate

        model = problem.model
        # The place of a force on a non-linear chain is sought with the chain's small motion.
        linear = reduced_for(model, None) if isinstance(model, Structure) else model
        found = locate(
            linear,  # type: ignore[arg-type]
            problem.sensors,
            problem.record,
            known=problem.loads,
            correct=self.correct_model,
            **{key: value for key, value in self.options.items() if key in _OF_LOCATE},
        )
        if not found.forces:
            driven = problem.loads and problem.record.readings(problem.loads).any()
            solve = self._history if driven and self.name == FRF_INVERSION else self._nothing
            return _after(found, solve(problem))
        model = model if is_nonlinear(model) else found.model
        result = self._history(replace(problem, model=model, loads=(*found.forces, *problem.loads)))
        places = {f.name: place for f, place in zip(found.forces, found.locations, strict=True)}
        forces = tuple(replace(force, location=places[force.name]) for force in result.forces)
        return _after(found, replace(result, forces=forces))

    def _history(self, problem: Problem) -> Result:
        if self.name == "auto" and isinstance(problem.model, Chain):
            from structkf.estimation.nonlinear.method import smoothed

            settings = self.virtual, self.discretization, self.progress
            return smoothed(problem, *settings, **self._of_auto)
        if self.name == FRF_INVERSION:
            from structkf.estimation.frf.method import invert

            return invert(
                problem, self.virtual, exact=not self.correct_model, progress=self.progress
            )
        model, sensors, loads, record = (
            problem.model,
            problem.sensors,
            problem.loads,
            problem.record,
        )
        options = {key: value for key, value in self.options.items() if key not in _SEARCH_OPTIONS}
        from structkf.estimation.named.named_filter import NamedFilter

        named = NamedFilter.of(
            self.name,
            model,
            sensors,
            loads,
            1 / record.step,
            discretization=self.discretization,
            virtual=self.virtual,
            options=options,
        ).tuned(record, self.tuning)
        result = named.run(record, smooth=self.smooth, progress=self.progress)
        if self.name == "dkf" and is_nonlinear(model) and self.virtual:
            result = replace(result, diagnostics=(*result.diagnostics, _DUAL_DRIFT))
        return replace(result, method=self.name)

    def _nothing(self, problem: Problem) -> Result:
        measured = problem.record.readings(problem.sensors)
        skipped = [
            Diagnostic.of(
                "virtual-sensors-skipped",
                "With no force found, the virtual sensors were not estimated.",
            )
        ]
        return Result(
            method=self.name,
            time=problem.record.time,
            forces=(),
            model=problem.model,
            sensors=problem.sensors,
            measured=measured,
            fitted=np.tile(np.nanmean(measured, axis=0), (len(measured), 1)),
            diagnostics=skipped if self.virtual else (),
        )


def _after(step: Any, result: Result) -> Result:
    """The result, with what an earlier step chose and doubted in front of its own."""
    return replace(
        result,
        diagnostics=(*step.diagnostics, *result.diagnostics),
        choices=(*step.choices, *result.choices),
    )
