"""Where ``moving`` cannot be served, and where it was forgotten."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from structkf._values import whole_number
from structkf.channels import Load, Sensor
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.priors.tolerances import Tolerances
from structkf.estimation.problem import Problem
from structkf.fem.structure import derivative_of
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.statespace.moving import beam_of

_FOLLOWED = 0.15  # of the slow part: the most that a vehicle on the drawing leaves
_BETTER = 2.0  # times that misfit: what one fixed load must leave, though its history is free
_STATIC = 0.5  # of the gauges' rms: the least that is slow under a load that takes cycles to cross


def require_crossable(
    model: Model, sensors: Sequence[Sensor], loads: Sequence[Load], options: Mapping[str, Any]
) -> None:
    """Refuse what the solver for moving loads has no terms for."""
    if (beam := beam_of(model)) is None:
        raise InputError(
            "Moving loads are followed along a beam, and this model is none. Model the span as a "
            "beam, or leave moving out."
        )
    if beam.rigid_motions.shape[1]:
        raise InputError("A beam that is free to move cannot carry a vehicle. Check its supports.")
    if loads:
        raise InputError(
            f"{loads[0].title} is listed, but with moving the axles are found from the record, and "
            "no other load may act. List no loads, or leave moving out."
        )
    for name in {"prior", "direction"} & {k for k, v in options.items() if v is not None}:
        raise InputError(f"An axle's {name} cannot be chosen. Leave {name} or moving out.")
    whole_number(options.get("max_forces", 1), "max_forces")
    if not isinstance(tolerances := options.get("tolerances"), Tolerances | None):
        raise InputError(f"tolerances must be a Tolerances(...) value, not {tolerances!r}.")
    require_gauge(sensors)


def require_gauge(sensors: Sequence[Sensor]) -> None:
    """Refuse sensors of which none reads a weight."""
    if all(derivative_of(sensor.quantity) for sensor in sensors):
        raise InputError(
            "An axle's weight bends a beam slowly, which accelerometers and velocity sensors "
            "hardly read. Moving loads need a working strain or displacement sensor."
        )


def undeclared(problem: Problem) -> list[Diagnostic]:
    """Whether a vehicle explains the gauges' slow part, and one fixed load does not.

    A fixed load bends the beam in one shape, so what that leaves bounds its misfit from below.
    """
    model, step = problem.model, problem.record.step
    gauges = [sensor for sensor in problem.sensors if not derivative_of(sensor.quantity)]
    if not (isinstance(model, ModalModel) and beam_of(model) and model.frequencies[0]):
        return []
    if len(gauges) < 2:
        return []
    from structkf.estimation.inference.moving.scan import Passage

    readings = problem.record.readings(gauges)
    if (passage := Passage.of(model, gauges, readings, step)) is None:
        return []
    slow, whole = (np.nanstd(y[passage.stretch], axis=0) for y in (passage.slow, readings))
    shapes = np.linalg.svd(passage.pattern, compute_uv=False)
    fixed = np.linalg.norm(shapes[1:]) / np.linalg.norm(shapes)
    if np.median(slow - _STATIC * whole) < 0 or fixed < _BETTER * passage.least_misfit:
        return []
    best = next(iter(passage.sightings()), None)
    if best is None or best.misfit > min(_FOLLOWED, fixed / _BETTER):
        return []
    message = (
        f"The gauges read like a load that crosses the beam at about {abs(best.velocity):.2g} m/s, "
        "and fixed forces cannot stand for that. Set moving = true in [estimator], or give "
        'options={"moving": True}.'
    )
    return [Diagnostic.of("load-moving", message)]
